"""Which photons of a scan count: the range of times, and the pixels that are not masked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_positive

from .._data.detector import Detector, check_timing, choose_detector
from .._data.photons import Photons, Scan
from .._data.shape import Shape
from .._model.exposure import Periodic, gate_steps
from .._model.lags import Lags, fold_scan
from .._model.likelihood import Likelihood

# Without a stated window, background is spread over at least this many pulse widths. In a shorter
# one a return would itself look like background. It is a round figure.
_SHORTEST_WINDOW = 50


@dataclass(frozen=True)
class Window:
    """The times that count.

    Attributes:
        start, stop: Its ends, in ns.
        period: The period at which times wrap around, or 0.
        cuts: The ends are the instrument's or the user's, so a return near one loses photons.
            Otherwise they are merely the first and last time seen.
        fold: The period by which times are reduced, or 0. With a gate, they no longer wrap.
        detector: The detector, if its dead time is modelled.
    """

    start: float
    stop: float
    period: float = 0.0
    cuts: bool = False
    fold: float = 0.0
    detector: Periodic | None = None

    @property
    def blindness(self) -> Detector | None:
        return None if self.detector is None else self.detector.detector

    def admit(self, photons: Photons, mask: Array | None) -> Photons:
        """The photons that matter: of pixels that are not masked, and inside the window.

        Those outside it are kept if they blind the detector.
        """
        if self.fold:
            folded = self.start + (photons.times - self.start) % self.fold
            photons = replace(photons, times=folded)
        keep = self._inside(photons) | (self.detector is not None)
        if photons.counts is not None:
            keep &= photons.counts > 0
        if mask is not None:
            keep &= ~mask.ravel()[photons.pixel]
        return photons if keep.all() else photons.select(keep)

    def _inside(self, photons: Photons) -> Array:
        return (photons.times >= self.start) & (photons.times <= self.stop)

    def exposure(self, core: float) -> float:
        length = self.stop - self.start
        return length if self.cuts or self.period else max(length, _SHORTEST_WINDOW * core)

    def lags(self, photons: Photons, moving: bool = False) -> Lags:
        """The lags of each pixel under a flat background, for photons that were admitted."""
        ends = self.start, self.stop
        armed: Any = self.stop - self.start
        steps = gate_steps(ends if self.cuts else None)
        if self.detector is not None:
            steps, armed = self.detector.steps(photons, *ends, wraps=not self.cuts, moving=moving)
            photons = photons.select(self._inside(photons))
        lags = fold_scan(photons, armed, self.period, steps, moving)
        return replace(lags, ends=self.edges(photons.bin_width))

    def edges(self, bin_width: float | None) -> tuple[float, float]:
        """From the start of its first bin to the end of its last."""
        half = 0.0 if self.cuts else (bin_width or 0.0) / 2
        return self.start - half, self.stop + (-half if self.period else half)

    def likelihood(self, photons: Photons, pulse: Shape, max_speed: float = 0.0) -> Likelihood:
        """The likelihood of each pixel, for photons that were admitted."""
        return self.pose(self.lags(photons, max_speed > 0), pulse, max_speed)

    def pose(self, lags: Lags, pulse: Shape, max_speed: float = 0.0) -> Likelihood:
        margin = 0.0
        if not (self.cuts or self.period):
            exposure = np.full(len(lags.photons), self.exposure(pulse.core))
            margin, lags = 3 * pulse.width, replace(lags, exposure=exposure)
        return Likelihood(lags, pulse, (self.start - margin, self.stop + margin), max_speed)

    def check_pulse(self, pulse: Shape) -> None:
        if (self.cuts or self.period) and self.stop - self.start < 4 * pulse.core:
            raise InputError(
                f"The pulse ({pulse.width:g} ns RMS) is too wide for a window of "
                f"{self.stop - self.start:g} ns. Check the units of both."
            )


def with_timing(scan: Any, period: float | None, pulses: float | None) -> Any:
    """The scan, with the period and the number of pulses that the user gave."""
    given = {"period": period, "pulses": pulses}
    known = {
        name: check_positive(name, value) for name, value in given.items() if value is not None
    }
    return replace(scan, **known) if known else scan


def find_window(
    scan: Scan, gate: Any, detector: str | None = None, dead_time: float | None = None
) -> Window:
    """The window that the scan and the user's gate and detector give."""
    check_timing(detector, scan.period, scan.pulses)
    window, chosen = _find_ends(scan, gate), choose_detector(detector, dead_time)
    if chosen is None or scan.period is None or scan.pulses is None:
        return window
    origin = scan.window[0] if scan.window else -(scan.bin_width or 0.0) / 2
    return replace(window, detector=Periodic(chosen, scan.period, scan.pulses, origin))


def _find_ends(scan: Scan, gate: Any) -> Window:
    period, recorded, width = scan.period, scan.window, scan.bin_width
    whole = period and (recorded is None or np.ptp(recorded) > period - (width or 0) * 1.5)
    if period and whole and gate is None:
        return Window(0.0, period, period=period, fold=period)
    if gate is None and recorded is not None:
        return Window(*recorded, cuts=True)
    if gate is None:
        assert isinstance(scan, Photons), "a streamed cube always has a window"
        times = scan.times if len(scan.times) else np.zeros(1)
        return Window(float(times.min()), float(times.max()))
    ends = as_finite_array("gate", gate)
    if ends.shape != (2,):
        raise InputError(f"gate must be (first, last) in ns, not {gate!r}.")
    start, stop = float(ends[0]), float(ends[1])
    if width:
        # A bin is inside or outside as a whole, so the gate runs from edge to edge.
        zero = round((recorded[0] / width + 0.5) % 1, 6) % 1 if recorded else 0.0
        first, last = np.ceil(start / width - zero), np.floor(stop / width - zero)
        start, stop = (first + zero - 0.5) * width, (last + zero + 0.5) * width
    if recorded is not None and not whole:
        start, stop = max(start, recorded[0]), min(stop, recorded[1])
    if not stop > start:
        known = (
            "" if recorded is None else f" The scan covers {recorded[0]:g} to {recorded[1]:g} ns."
        )
        raise InputError(f"The gate from {ends[0]:g} to {ends[1]:g} ns is an empty range.{known}")
    if period and stop - start >= period:
        return Window(0.0, period, period=period, fold=period)
    return Window(float(start), float(stop), cuts=True, fold=period if period and whole else 0.0)
