from . import files as files
from . import labels as labels
from ._files.array import read_array as read_array

__version__: str
