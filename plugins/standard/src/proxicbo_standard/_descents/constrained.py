"""The polish under general constraints: SciPy's SLSQP, or the method of multipliers."""

import numpy as np

from proxicbo_core.kit import Array, CountedObjective

from .constraint_model import ROUNDING, Local
from .multipliers import method_of_multipliers

# Empirical round figures.
_PASSES, _STEPS_A_PASS = 6, 60  # runs of SLSQP, and the most iterations of each
_SAME = 1e-9  # of the change in f when every entry changes by its own size


class Constrained:
    name, needs = "constrained", ("constraints",)

    def descend(
        self, objective: CountedObjective, points: Array, steps: int, atol: float
    ) -> tuple[Array, Array, Array]:
        """An end that is not feasible has an infinite energy."""
        # The search's energies held a penalty, so they do not compare with these.
        energy, settled = np.full(len(points), np.inf), np.zeros(len(points), dtype=bool)
        objective.offer_anew(points, energy[:, None])
        ends = points.copy()
        for row, start in enumerate(points):
            lane = objective.take(np.array([row])).fork(1)
            local = Local(lane)
            method = method_of_multipliers if local.opaque else _descend
            energy[row], settled[row] = method(local, start.ravel(), steps)
            ends[row] = lane.run_state.solution
        return ends, energy, settled & np.isfinite(energy)


def _descend(local: "Local", x: Array, steps: int) -> tuple[float, bool]:
    """Passes of SLSQP, until one from a fresh model gains nothing.

    One pass on one-sided differences is enough if it ends soundly, and sets no new record.
    """
    level, failures, rival = np.inf, 0, local.f.lowest_end
    for number in range(_PASSES):
        if not np.isfinite(local.values(x)).all():
            break
        end, sound = local.slsqp(
            x, min(steps, _STEPS_A_PASS), exact=np.isfinite(level) or number > 1
        )
        end = local.correct(end)
        reached = local.offer(end)
        close = _SAME * local.reach(end)[0] + ROUNDING * abs(reached)
        if np.isinf(reached):
            failures += 1
            if failures == 2:
                break
        elif level - reached <= close:
            return min(level, reached), True
        elif sound and (abs(reached - rival) <= close or reached - rival > 1e5 * close):
            return reached, True
        x, level = end, min(level, reached)
    if np.isinf(level):
        local.f.reject()
    return level, False
