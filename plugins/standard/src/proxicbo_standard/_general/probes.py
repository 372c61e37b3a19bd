"""A few evaluations that tell what the landscape is like at a point."""

import numpy as np

from proxicbo_core.kit import Array, CountedObjective, Objective, differences, flatten

_CHORD = np.linspace(0, 1, 5)  # a fourth difference takes five points
_SMOOTH = 0.03  # the largest ratio of the fourth difference to the second; empirical
_MOST_ENTRIES = 100  # that are probed one by one; a round figure
_NEAR_POINTS = 6  # that measure the rise about a point; a round figure


def finite(objective: CountedObjective) -> CountedObjective:
    """Under constraints, the variant with a penalty, since most probes would miss them."""
    return objective.variant(searching=True) if objective.constrained else objective


def smooth_between(objective: Objective, first: Array, second: Array) -> Array:
    """Whether f is a parabola along the chord between each pair of particles, and not flat."""
    problem, (problems, pairs) = objective.problem, first.shape[:2]
    line = flatten(first)[:, :, None] + _CHORD[:, None] * flatten(second - first)[:, :, None]
    line = line.reshape(problems, -1, *problem.shape).clip(problem.lower, problem.upper)
    values = objective.value(line).reshape(problems, pairs, len(_CHORD))
    bend = np.abs(values[..., 0] - 2 * values[..., 2] + values[..., 4])
    rough = np.abs(np.diff(values, n=4)[..., 0])
    rounding = 30 * objective.precision * np.abs(values[..., 2])
    return (rough <= _SMOOTH * bend + rounding) & (np.ptp(values, axis=2) > 0)


def smooth_at(objective: Objective, points: Array, rng: np.random.Generator) -> Array:
    """Whether a descent can be trusted to have ended here for a reason: no kink, step or ripple."""
    problem, centre = objective.problem, points[:, None]
    reach = objective.precision**0.25 * problem.size_at(centre)
    room = np.minimum(centre - problem.lower, problem.upper - centre)
    offset = np.where(room > reach, reach * rng.uniform(-1, 1, centre.shape), 0)
    cornered = ~np.asarray(flatten(offset).any(axis=(1, 2)))
    return smooth_between(objective, centre - offset, centre + offset)[:, 0] | cornered


def rise_about(
    objective: Objective, points: Array, level: Array, rng: np.random.Generator
) -> Array:
    """How much the energy changes when every entry moves by about 1%."""
    centre = points[:, None]
    noise = rng.standard_normal((len(points), _NEAR_POINTS, *points.shape[1:]))
    near = objective.project(centre + 0.01 * objective.problem.size_at(centre) * noise)
    rise = np.sort(np.abs(objective.energy(near) - level[:, None]), axis=1)
    middle = rise[:, _NEAR_POINTS // 2]
    return np.where(np.isfinite(middle), middle, np.where(np.isfinite(rise[:, 0]), rise[:, 0], 0))


def idle_entries(objective: Objective, points: Array, level: Array, resolution: Array) -> Array:
    """The entries, ``(problem, entry)``, that can move by a tenth with no effect: a plateau."""
    problem, x = objective.problem, points.reshape(len(points), -1)
    if x.shape[1] > _MOST_ENTRIES:
        return np.zeros(x.shape, dtype=bool)

    def energy(probes: Array) -> Array:
        return objective.energy(probes.reshape(len(x), -1, *problem.shape))

    (rise,) = differences(energy, x, level, 0.1 * problem.size_at(x), problem.box)[1]
    return (np.abs(rise) <= resolution[:, None]) & np.less(*problem.box)
