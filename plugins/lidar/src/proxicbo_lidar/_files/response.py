"""A measured pulse response, from a file of a point measurement."""

import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_standard.files import about, check_file, split_variable

from .._data.arguments import converted
from .._data.photons import Photons
from .._data.pulse import Pulse
from .._data.trace import Trace
from .._data.units import SECOND_UNITS
from .reader_names import ARRAY_SUFFIXES
from .readers import read_photons
from .readers.arrays import read_arrays
from .readers.clock import fold
from .readers.options import Options
from .readers.stated import NoUnit

# In ns. The range is as wide as the step between two units, so just one unit fits it.
_LIKELY_WIDTHS = (0.005, 5.0)


@converted()
def read_response(path: str | os.PathLike[str], **options: Any) -> Pulse:
    """Read a measured response from a file, and fit it as ``Pulse.measured`` does.

    Parameters
    ----------
    path : str or path
        A histogram or a list of times, in any format that ``read_photons`` reads.
    **options
        ``floor`` and ``window``, as for ``Pulse.measured``; and those of ``read_photons``, such as
        ``bin_width`` in ns or ``channel``.

    Returns
    -------
    Pulse

    Examples
    --------
    >>> import numpy as np
    >>> import proxicbo_lidar as lidar
    >>> np.save("response.npy", np.round(1e4 * np.exp(-0.5 * (np.arange(-99, 99) / 10) ** 2)))
    >>> round(lidar.read_response("response.npy", bin_width=0.02).width, 2)
    0.2
    """
    return pulse_in_file(Path(path), options, None, flags=False)


def pulse_in_file(
    path: Path, options: Mapping[str, Any], bin_width: float | None, *, flags: bool = True
) -> Pulse:
    """The pulse in the file's histogram.

    ``options`` are those of ``read_photons``, and ``floor`` and ``window`` of ``Pulse.measured``.
    ``bin_width`` is that of the photons, as a fallback. With ``flags``, any advice names the flag
    that reaches a response and not the photons.
    """
    path, variable = split_variable(path)
    options, reword = {"variable": variable, **options}, _with_response_flags if flags else str
    known = {name: options.pop(name, None) for name in ("floor", "window")}
    try:
        try:
            photons = _read(path, options, reword)
        except NoUnit as unitless:
            unit = _unit(path, options, bin_width, unitless)
            photons = _read(path, {**options, "bin_width": unit}, reword)
        with about(path):
            return _as_pulse(photons, **known)
    except InputError as error:
        raise InputError(reword(str(error))) from error


def _read(path: Path, options: Mapping[str, Any], reword: Callable[[str], str] = str) -> Photons:
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        found = read_photons(path, **options)
    else:
        file = check_file(path)
        with about(path), warnings.catch_warnings(record=True) as doubts:
            read = read_arrays(file, Options(**options, response=True))
            found = fold(read) if isinstance(read, Trace) else read
        for doubt in doubts:
            warnings.warn(reword(f"{path}: {doubt.message}"), stacklevel=2)
    return found.rows(0, found.shape[0])


def _unit(
    path: Path, options: Mapping[str, Any], bin_width: float | None, unitless: NoUnit
) -> float:
    """What one unit of a file's times is in ns, where the file does not say."""
    if unitless.step in (None, 1):
        if bin_width is None:
            raise unitless
        return bin_width
    step = float(unitless.step or 0)
    for length in SECOND_UNITS.values():
        if bin_width and np.isclose(step * length, bin_width, rtol=1e-3, atol=0):
            return length
    if step.is_integer():
        raise unitless
    # Fractional times are no ticks, so they are in a unit of the second.
    width = _as_pulse(_read(path, {**options, "bin_width": 1.0})).width
    for name, length in SECOND_UNITS.items():
        if _LIKELY_WIDTHS[0] <= width * length < _LIKELY_WIDTHS[1]:
            warnings.warn(
                f"{path} states no unit. Its times are read in {name}, which makes the pulse "
                f"{width * length:.3g} ns wide (RMS). To say so or otherwise, give "
                f"--response-option columns=time_{name},counts.",
                stacklevel=2,
            )
            return length
    raise unitless


def _as_pulse(photons: Photons, **known: Any) -> Pulse:
    times, weights = photons.times, photons.counts
    if len(np.unique(times)) < 3:
        raise InputError("The file holds too few times to be a pulse response.")
    quartiles = np.quantile(times, [0.25, 0.75], weights=weights, method="inverted_cdf")
    step = photons.bin_width or float(np.diff(np.unique(times)).min())
    if weights is None and photons.bin_width is None:
        step = max(step, min(np.ptp(quartiles) / 8, np.ptp(times) / 500))
    # Empty bins at the ends count: they show whether the pulse wraps around.
    low, high = photons.window or (times.min() - step / 2, times.max() + step / 2)
    first = times.min() - step * max(0, round((times.min() - low) / step - 0.5))
    bins = max(1, round((high - first) / step + 0.5))
    if max(bins, np.ptp(times) / step) > 1e8:
        raise InputError("The times span over 100 million bins. Keep only those near the pulse.")
    counts = np.bincount(np.round((times - first) / step).astype(np.int64), weights, bins)
    return Pulse.measured(first + step * np.arange(len(counts)), counts, **known)


def _with_response_flags(message: str) -> str:
    """A reader's advice, with the flag that reaches the response and not the photons."""
    message = re.sub(r"bin_width=0\.008 or --bin-width 8ps", "bin_width=8ps", message)
    return re.sub(r"(\w+)=\S* \(--[\w-]+ ?([^)]*)\)", _as_response_option, message)


def _as_response_option(advice: re.Match[str]) -> str:
    return f"--response-option {advice[1]}={advice[2] or '...'}"
