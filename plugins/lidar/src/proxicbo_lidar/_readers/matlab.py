"""MATLAB files."""

from pathlib import Path

import numpy as np
import scipy.io

from proxicbo_core import InputError

from .._photons import Photons


def read(path: Path, bin_width: float | None = None, variable: str | None = None) -> Photons:
    cells = [name for name, _, kind in scipy.io.whosmat(path) if kind == "cell"]
    if variable is None and len(cells) != 1:
        raise InputError(f"{path} holds the cell arrays {cells}. Choose one with variable=.")
    if bin_width is None:
        raise InputError(f"{path} states no unit. Give bin_width= (--bin-width).")
    name = variable or cells[0]
    array = scipy.io.loadmat(path, variable_names=[name])[name]
    flat = [cell.ravel() for cell in array.flat]
    return Photons(
        times=np.concatenate(flat) * bin_width,
        offsets=np.cumsum([0, *map(len, flat)]),
        shape=array.shape,
        bin_width=bin_width,
    )
