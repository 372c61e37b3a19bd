"""Lidar results as labeled datasets, with the message that says what to make of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from proxicbo_core import InputError
from proxicbo_core.kit import Array, as_finite_array, check_positive, make_result, provenance

from .._data.detector import Detector
from .._data.light import METRES_PER_NS
from .._data.shape import Shape
from .._model.background import Curve
from .fit import Columns

_ADVICE = {
    "empty": "No photon lies in the range, so there is no estimate.",
    "masked": "The pixel is masked, so there is no estimate.",
    "hot": "The pixel counts far more background than its neighbours, and shows no return.",
    "no_return": "No surface stands out from background, so there is no depth.",
    "rough": "Nearby returns often lie off their neighbours' surface, and the pixel has too few "
    "photons to decide alone. Its error is widened; only more photons can settle it.",
    "at_limit": "The fit lies on a limit of the range, so the truth may lie beyond it. "
    "Widen max_delay, max_speed or the gate.",
    "ambiguous": "The pulses are periodic and max_delay exceeds their period, so the delay is "
    "known only up to a multiple of it. Lower max_delay.",
}
_PROFILES = {
    "capture": "The background has the profile of the capture.",
    "fitted": "The background is not flat, so its profile was fitted.",
    "abrupt": "The background is not flat, so its profile was fitted. It sets in sharply, as "
    "backscatter does, but also a decay or a pulse far longer than the one given.",
}
_REMEDIES = (
    "another pulse (pulse, --pulse-tail or --response)",
    "a detector with its dead time (detector, --detector)",
    "a gate or a capture of the background (background, --background)",
)


@dataclass(frozen=True)
class Ruler:
    """How a fitted return is reported.

    Attributes:
        offset: Metres that are added to each distance.
        reference: The point of the pulse that a delay refers to.
        min_signal: The weakest return that counts, in the units of ``signal``.
        late: Each pixel's own timing offset in ns, which is taken off its delays.
    """

    offset: float
    reference: str
    min_signal: float = 0.0
    late: Array | None = None

    @classmethod
    def checked(cls, distance_offset: float, reference: str, min_signal: float) -> "Ruler":
        if reference not in ("centroid", "peak"):
            raise InputError(f"reference must be 'centroid' or 'peak', not {reference!r}.")
        offset = as_finite_array("distance_offset", distance_offset)
        if offset.ndim:
            raise InputError(
                f"distance_offset is one distance in m, not of shape {offset.shape}. For a map of "
                "timing offsets, reconstruct takes delay_offset."
            )
        return cls(float(offset), reference, check_positive("min_signal", min_signal, zero=True))

    def shift(self, pulse: Shape) -> float:
        return pulse.summit() if self.reference == "peak" else 0.0


def to_dataset(
    columns: Columns,
    sizes: Mapping[str, int],
    pulse: Shape,
    attrs: Mapping[str, Any],
    ruler: Ruler,
    *,
    period: float = 0.0,
    per_pulse: bool,
    background: Curve | None = None,
    origin: str = "",
) -> xr.Dataset:
    """Label one entry a problem along the dimensions ``sizes``. This uses ``columns`` up.

    ``background`` is the usual shape of one that is not flat, and ``origin`` says where it is from.
    """
    units = {
        "distance": "m",
        "delay": "ns",
        "velocity": "m/s",
        "signal": "photons/pulse" if per_pulse else "photons/pixel",
        "background": "photons/ns" if per_pulse else "photons/ns/pixel",
    }
    order = [name + suffix for name in units for suffix in ("", "_stderr")]
    surfaces, shift = columns["delay"].shape[1], ruler.shift(pulse)
    _shift_delays(columns, shift if ruler.late is None else shift - ruler.late[:, None], period)
    if ruler.min_signal:
        _drop_weak(columns, ruler.min_signal)
    if surfaces > 1:
        _drop_undetected(columns)
        order.append("n_returns")
    order += ["detected", "misfit", "misfit_share", "log_likelihood_ratio", "photons"]
    order += ["objective", "status", "n_evals"]
    columns["distance"] = ruler.offset + METRES_PER_NS * columns["delay"]
    columns["distance_stderr"] = METRES_PER_NS * columns["delay_stderr"]
    variables: dict[str, Any] = {}
    layers = {"surface": surfaces} if surfaces > 1 else {}
    for name in order:
        unit = units.get(name.removesuffix("_stderr"))
        dims = {**sizes, **(layers if columns[name].ndim == 2 else {})}
        values = columns[name].reshape(tuple(dims.values()))
        variables[name] = (tuple(dims), values, {"units": unit} if unit else {})
    variables |= {dim: np.arange(size) for dim, size in {**sizes, **layers}.items()}
    if not pulse.sigma:
        times = np.linspace(pulse.start, pulse.stop, len(pulse.table) + 1)
        variables["pulse"] = ("pulse_time", pulse.density(times), {"units": "1/ns"})
        variables["pulse_time"] = ("pulse_time", times - shift, {"units": "ns"})
    if background is not None:
        variables["background_profile"] = ("background_time", background.levels[0])
        variables["background_time"] = ("background_time", background.times, {"units": "ns"})
        attrs = {**attrs, "background_profile": origin}
    attrs = {**attrs, "pulse_width": pulse.width}
    attrs |= {"distance_offset": ruler.offset, "reference": ruler.reference}
    before, after = _remarks(columns, bool(sizes), attrs)
    return make_result(variables, attrs, advice=_ADVICE, before=before, after=after)


def _shift_delays(columns: Columns, shift: Array | float, period: float) -> None:
    columns["delay"] += shift
    if period:
        columns["delay"] %= period
        if columns["delay"].shape[1] > 1:
            sort_returns(columns)


def sort_returns(columns: Columns) -> None:
    """Put the nearest return first, and absent ones last."""
    order = np.argsort(columns["delay"], axis=1)
    for name, values in columns.items():
        if values.ndim == 2:
            columns[name] = np.take_along_axis(values, order, axis=1)


def _drop_weak(columns: Columns, least: float) -> None:
    """A lone weak return keeps its estimates, as any that is not detected does."""
    weak = columns["signal"] < least
    columns["detected"] &= (columns["signal"] >= least).any(axis=1)
    if weak.shape[1] > 1:
        for values in columns.values():
            if values.ndim == 2:
                values[weak] = np.nan
        sort_returns(columns)


def _drop_undetected(columns: Columns) -> None:
    """Among several returns, only those that the evidence supports count."""
    absent = ~columns["detected"]
    for values in columns.values():
        if values.ndim == 2:
            values[absent] = np.nan
    columns["n_returns"] = np.isfinite(columns["delay"]).sum(axis=1)
    searched = np.isin(columns["status"][absent], ("converged", "at_limit", "ambiguous"))
    columns["status"][np.flatnonzero(absent)[searched]] = "no_return"


def _remarks(columns: Columns, batch: bool, attrs: Mapping[str, Any]) -> tuple[list[str], ...]:
    """What the message says before the status, and after it."""
    parts = []
    missed = np.count_nonzero(np.isfinite(columns["delay"][:, 0]) & ~columns["detected"])
    if missed:
        parts.append(
            f"{f'In {missed:,} the' if batch else 'The'} return does not stand out from "
            "background (detected is False), so its delay may be noise."
        )
    if "background_profile" in attrs:
        parts.append(_PROFILES[attrs["background_profile"]])
    misfits, rate = np.count_nonzero(columns["misfit"]), attrs["false_alarm"]
    by_chance = rate * np.count_nonzero(columns["photons"])
    if misfits > (1.5 * by_chance + 2 * math.sqrt(by_chance) if batch else 0):
        return [_describe_misfit(columns, batch, "detector" in attrs)], parts
    if misfits:
        parts.append(f"In {misfits:,} misfit is True, no more than chance would give.")
    return [], parts


def _describe_misfit(columns: Columns, batch: bool, has_detector: bool) -> str:
    misfits, further = (np.count_nonzero(columns[name]) for name in ("misfit", "further"))
    remedies = list(_REMEDIES)
    if has_detector:
        remedies[1] = "another dead_time"
    remedies.insert(0 if further > misfits / 2 else 1, "more returns (max_returns, --max-returns)")
    where = f" in {misfits:,} of {len(columns['misfit']):,}" if batch else ""
    return (
        f"Misfit{where}: the model does not explain the photons, so the estimates may be wrong. "
        f"Try {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def record(
    attrs: Mapping[str, Any],
    options: Mapping[str, Any],
    rate: float,
    detector: Detector | None,
) -> dict[str, Any]:
    """The ``attrs`` of the solve, or minimal ones if there was none, and those of the model."""
    recorded = {
        **(attrs or provenance("none", {}, 0)),
        "seed": options["seed"],
        "false_alarm": rate,
    }
    if detector is not None:
        recorded |= {"detector": detector.kind, "dead_time": detector.dead_time}
    return recorded


def per_pulse(columns: Columns, pulses: float) -> None:
    """Divide the counts of folded times by their number of pulses."""
    for name in ("signal", "signal_stderr", "background", "background_stderr"):
        columns[name] /= pulses
