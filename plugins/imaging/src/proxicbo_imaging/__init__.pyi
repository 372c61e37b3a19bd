from ._images import load_image as load_image
from ._reconstruct import reconstruct as reconstruct
