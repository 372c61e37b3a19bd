"""Attempts of different kinds on a problem whose model has no test, and whether they agree."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from proxicbo_core.kit import Array, Budget, check_count, make_result

from .._model.inverse import Inverse
from .._model.penalties import OnImage
from .problem import local_problem, rugged_problem, solve_from

# The constants below are empirical, not derived.
_RESTARTS = 7
_SAME = 0.01  # of the penalty, by which the objectives of two attempts may differ
_LEAP = 30  # times that
_SEAM = 0.3  # of the largest difference between neighbours
_OFFSETS, _ACCURACY = 17, 1e-6

_SETTLED, _CUT_SHORT = ("converged", "max_steps"), ("budget", "interrupted", "stopped")


class Attempts:
    """The ends of all attempts so far, at one weight."""

    def __init__(
        self, inverse: Inverse, weight: float, budget: Budget, options: dict[str, Any]
    ) -> None:
        self.inverse, self.weight, self.budget, self._options = inverse, weight, budget, options
        restarts = _RESTARTS if options.get("restarts") is None else options["restarts"]
        others = np.random.SeedSequence(options["seed"]).generate_state(
            check_count("restarts", restarts, least=0)
        )
        self._seeds = [options["seed"], *others.tolist()]
        self._most_evals = options.get("max_evals")
        self._ends, self._spent = list[tuple[_Rank, xr.Dataset]](), {"n_evals": 0, "n_steps": 0}
        self._first = self._last = xr.Dataset()

    @property
    def best(self) -> xr.Dataset:
        return min(self._ends, key=lambda end: end[0])[1]

    @property
    def agreed(self) -> int:
        ranks = [rank for rank, _ in self._ends]
        return sum(not min(ranks).beats(rank) for rank in ranks)

    @property
    def confirmed(self) -> bool:
        # Once a second minimum has turned up, one more attempt must agree.
        return self.agreed >= 2 + (self.agreed < len(self._ends))

    @property
    def has_leapt(self) -> bool:
        """Whether the last attempt is far better than any before it."""
        *others, (last, _) = self._ends
        leaps = (rank.level - last.level > _LEAP * last.reach for rank, _ in others)
        return bool(np.isfinite(last.level) and all(leaps))

    @property
    def cut_short(self) -> bool:
        spent = self._spent["n_evals"] >= (self._most_evals or np.inf)
        return spent or ("status" in self._last and self._last.status.item() in _CUT_SHORT)

    @property
    def can_go_on(self) -> bool:
        return not self.cut_short and len(self._ends) < len(self._seeds)

    def add(self) -> None:
        number = len(self._ends)
        options = self._options | {"seed": self._seeds[number], "restarts": 0}
        # Flat starts suit most scenes, but all lead one way. So every other attempt has none.
        problem = rugged_problem(self.inverse, self.weight, textured=number % 2 == 1)
        found = self._solve(
            self.inverse.guess, problem, options | ({"start": None} if number else {})
        )
        self._first = self._first if number else found
        self._ends.append(self._healed(found))

    def move_to(self, inverse: Inverse, weight: float, start: Array) -> None:
        """Take every end to its minimum under another penalty. The best goes on from ``start``."""
        best, self.inverse, self.weight = self.best, inverse, weight
        starts = [start if end is best else end.solution.values for _, end in self._ends]
        self._ends = [
            self._healed(self._descend(own)) if np.isfinite(end[0].level) else end
            for own, end in zip(starts, self._ends, strict=True)
        ]

    def result(self) -> xr.Dataset:
        """The best end, with the counts of all. It is ``unconfirmed`` unless enough agree."""
        status = self.best.status.item()
        status = "unconfirmed" if status in _SETTLED and not self.confirmed else status
        status = self._last.status.item() if self._last.status.item() in _CUT_SHORT else status
        counts = self._spent | {"n_attempts": len(self._ends), "n_agreed": self.agreed}
        found = {name: self.best[name] for name in ("solution", "objective")} | {"status": status}
        limit = {"limit_reached": int(self.cut_short and status not in ("interrupted", "stopped"))}
        return make_result(self._first.assign(found | counts), self._first.attrs | limit)

    def _solve(self, start: Array, problem: Any, options: dict[str, Any]) -> xr.Dataset:
        left = self._most_evals and max(2, self._most_evals - self._spent["n_evals"])
        self._last = solve_from(start, problem, self.budget, options | {"max_evals": left})
        self._spent = {name: count + self._last[name].item() for name, count in self._spent.items()}
        return self._last

    def _descend(self, start: Array) -> xr.Dataset:
        problem = local_problem(self.inverse, self.weight, start, accuracy=_ACCURACY)
        return self._solve(start, problem, {"seed": 0, "progress": False})

    def _healed(self, found: xr.Dataset) -> tuple["_Rank", xr.Dataset]:
        """A local minimum often has seams, where parts of the image have settled on different
        branches of the model. The descent goes on from the image without them, while that gains."""
        rank = _rank(found, self.inverse, self.weight)
        while (
            np.isfinite(rank.level) and self.inverse.penalties.given is None and not self.cut_short
        ):
            if (start := _without_seams(found.solution.values, self.inverse)) is None:
                break
            other = self._descend(start)
            if not (better := _rank(other, self.inverse, self.weight)).beats(rank):
                break
            rank, found = better, other
        return rank, found


class _Rank(NamedTuple):
    """Of a local minimum. Two within ``reach`` of each other count as one."""

    level: float
    reach: float

    def beats(self, other: "_Rank") -> bool:
        return not other.level - self.level <= self.reach


def _rank(found: xr.Dataset, inverse: Inverse, weight: float) -> _Rank:
    """TV charges a seam no more than the steep slope that it hides, so the Hessian counts too."""
    image, level = found.solution.values, found.objective.item()
    if not np.isfinite(level):
        return _Rank(np.inf, 0.0)
    penalty, bends = abs(OnImage(inverse.penalty(weight)).value(image)), 0.0
    if inverse.penalties.given is None:
        bends = inverse.penalties.smoothness("hessian", weight, inverse.layout).value(image)
    return _Rank(level + bends, _SAME * (penalty + bends) + 1e-9 * abs(level))


def _without_seams(image: Array, inverse: Inverse) -> Array | None:
    """The image that has this one's differences but the largest, at its best level."""
    planar = inverse.layout.to_planar(image)
    axes = range(1, planar.ndim)
    steps = [np.diff(planar, axis=axis) for axis in axes]
    limit = _SEAM * max(np.abs(own).max(initial=0) for own in steps)
    if not limit > 0:
        return None
    kept = (np.where(np.abs(own) > limit, 0, own) for own in steps)
    sources = sum(
        np.diff(own, axis=axis, prepend=0, append=0) for own, axis in zip(kept, axes, strict=True)
    )
    # Cosines make the Laplacian diagonal.
    bends: Any = sum(
        np.ix_(*(2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in inverse.layout.space))
    )
    bends.flat[0] = np.inf
    smooth = inverse.layout.from_planar(
        scipy.fft.idctn(scipy.fft.dctn(sources, axes=axes) / bends, axes=axes)
    )
    levels = image.mean() + inverse.span * np.linspace(-1, 1, _OFFSETS)
    starts = np.add.outer(levels, smooth).clip(inverse.lower, inverse.upper)
    with np.errstate(all="ignore"):
        values = np.nan_to_num(inverse.fit.value(starts[None])[0], nan=np.inf, posinf=np.inf)
    return starts[values.argmin()] if np.isfinite(values.min()) else None
