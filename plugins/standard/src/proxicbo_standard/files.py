"""The reader of named arrays, for plugins that read files. docs/file-formats.md describes it."""

from ._files.array import read_labelled
from ._files.coordinates import labels_of
from ._files.formats import list_variables
from ._files.limits import about, check_bytes, check_file, parsing, split_variable
from ._files.text_names import ColumnNames
from ._files.variables import Variable, find, listing

__all__ = [
    "ColumnNames",
    "Variable",
    "about",
    "check_bytes",
    "check_file",
    "find",
    "labels_of",
    "list_variables",
    "listing",
    "parsing",
    "read_labelled",
    "split_variable",
]
