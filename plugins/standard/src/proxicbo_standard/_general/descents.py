"""Several independent descents at once, and where they end."""

from dataclasses import dataclass

import numpy as np

from proxicbo_core.kit import Array, Coordinatewise, CountedObjective, Index, Settings

from .probes import smooth_at
from .rough import Stakes, rough_descent
from .stepwise import Stepwise

# Empirical round figures.
_STEPS_ON_A_KINK = 10  # the most steps of a descent from where f is not smooth
_FEW_ENTRIES = 10
_RESOLUTION = 0.02  # of the gap between the lowest minimum of a swarm and its middle one


@dataclass
class Ends:
    """Where some attempts ended. The arrays are ``(problem, attempt, ...)``.

    Attributes:
        settled: The attempt came to rest.
        smooth: f is smooth there, so that it is a true local minimum.
        by_descent: A descent got there unaided.
    """

    point: Array
    level: Array
    settled: Array
    smooth: Array
    by_descent: Array

    @property
    def lowest(self) -> tuple[Array, Array]:
        """The index of each problem's best end."""
        return np.arange(len(self.level)), self.level.argmin(axis=1)

    def of(self, problem: int) -> "Ends":
        """One problem's, without that axis."""
        return Ends(**{name: part[problem] for name, part in vars(self).items()})

    def improve(self, problems: Array, other: "Ends") -> None:
        """Replace the best end of these problems by that of ``other``, where it is lower."""
        own, theirs = (problems, self.lowest[1][problems]), other.lowest
        lower = other.level[theirs] < self.level[own]
        for name, part in vars(other).items():
            getattr(self, name)[own[0][lower], own[1][lower]] = part[theirs][lower]


def descend_from(
    objective: CountedObjective,
    starts: Array,
    stakes: Stakes,
    settings: Settings,
    rng: np.random.Generator,
) -> Ends:
    """Descend from each start of each problem.

    Where differences give the gradient, a descent begins with cheap ones. It goes on to full
    precision only if it might match the best level so far.
    """
    lanes = objective.fork(starts.shape[1])
    run_state, exact = lanes.run_state, lanes.variant(searching=False)
    points = starts.reshape(-1, 1, *starts.shape[2:]).astype(np.float64)
    steps, atol = settings.polish_steps, settings.polish_atol
    if is_large(exact):
        beaten, settled = _race(lanes.variant(searching=True), points, stakes)
        if (going := ~beaten & np.isfinite(run_state.energy)).any():
            settled[going] = exact.take(going).polish(run_state.solution[going, None], steps, atol)
        smooth = _smooth(exact, rng)
    elif _has_rough_stage(exact):
        stakes = stakes.take(np.repeat(np.arange(len(starts)), starts.shape[1]))
        beaten, settled = rough_descent(lanes.variant(searching=True), points, stakes, steps, atol)
        smooth, going = _smooth(exact, rng), ~beaten & np.isfinite(run_state.energy)
        for some, most in ((going & smooth, steps), (going & ~smooth, _STEPS_ON_A_KINK)):
            if some.any():
                near = run_state.solution[some, None]
                settled[some] = exact.take(some).polish(near, min(steps, most), atol)
    else:
        settled = exact.polish(points, steps, atol)
        smooth = _smooth(exact, rng)
    parts = (run_state.energy, settled, smooth, np.ones_like(smooth))
    return Ends(
        run_state.solution.reshape(starts.shape), *(a.reshape(len(starts), -1) for a in parts)
    )


def _race(lanes: CountedObjective, points: Array, stakes: Stakes) -> tuple[Array, Array]:
    """Returns who levelled out clearly above the best of its problem; and who levelled out."""
    count = len(points) // len(stakes.rival)
    descents = Stepwise(lanes, count, relative=False)
    descents.start(np.arange(len(points)), points)
    resolution = np.zeros(len(points))
    while descents.running.any():
        descents.advance(np.full(len(points), np.inf), resolution)
        levels = np.column_stack([descents.energy.reshape(-1, count), stakes.rival])
        resolution = np.repeat(resolution_among(levels), count)
    return descents.energy > np.repeat(levels.min(axis=1), count) + resolution, descents.levelled


def resolution_among(levels: Array) -> Array:
    """For each row of levels, the gap below which rough descents cannot tell two apart."""
    ordered, finite = np.sort(levels, axis=1), np.isfinite(levels).sum(axis=1)
    gap = ordered[np.arange(len(levels)), finite // 2] - ordered[:, 0]
    return np.where(finite > 0, _RESOLUTION * gap, 0)


def gradient_cost(objective: CountedObjective) -> int:
    return 1 if objective.has_own_gradient else 1 + objective.problem.scale.size


def is_large(objective: CountedObjective) -> bool:
    """Whether a gradient costs so much less than a probe of each entry that probes do not pay."""
    many = objective.problem.scale.size > _FEW_ENTRIES
    return many and objective.has_own_gradient and not objective.constrained


class Whole:
    """Stands in for ``Stepwise`` where a descent needs the polish: each runs to its end at once."""

    promise, plain = None, True

    def __init__(self, lanes: CountedObjective, count: int, settings: Settings) -> None:
        self.lanes, self.settings = lanes, settings
        self.owner, scale = np.arange(len(lanes.rows)) // count, lanes.problem.scale.ravel()
        self.point = np.zeros((len(self.owner), scale.size))
        self.metric, self.gradient = self.point + scale**2, self.point + np.inf
        self.energy, self.steps = np.zeros((2, len(self.owner)))
        self.running = np.zeros(len(self.owner), dtype=bool)

    def start(self, lanes: Index, points: Array, weight: Array) -> None:
        self.point[lanes], self.running[lanes] = points.reshape(len(lanes), -1), True

    def advance(self, to_beat: Array, resolution: Array) -> Array:
        ended, self.running = self.running, np.zeros_like(self.running)
        part = self.lanes.take(ended).fork(1).variant(searching=False)
        starts, before = (
            self.point[ended].reshape(-1, 1, *part.problem.shape),
            part.run_state.evals.sum(),
        )
        part.polish(starts, self.settings.polish_steps, self.settings.polish_atol)
        self.point[ended] = part.run_state.solution.reshape(len(starts), -1)
        self.energy[ended] = part.run_state.energy
        self.steps[ended] = (
            (part.run_state.evals.sum() - before) / len(starts) / (1 + starts[0].size)
        )
        return ended


def _smooth(lanes: CountedObjective, rng: np.random.Generator) -> Array:
    smooth = np.isfinite(lanes.run_state.energy)
    if smooth.any() and not lanes.constrained:
        smooth[smooth] = smooth_at(lanes.take(smooth), lanes.run_state.solution[smooth], rng)
    return smooth


def _has_rough_stage(objective: CountedObjective) -> bool:
    plain = not (objective.has_own_gradient or objective.has_gauss_newton)
    return plain and not objective.has_surrogate and isinstance(objective.g, Coordinatewise)
