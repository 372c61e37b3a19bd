"""The paper's lidar experiments as batches of simulated trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, check_count

from .._data.shape import Shape
from .._data.trace import Trace
from .._model.likelihood import Likelihood
from .._model.problem import pose
from .._model.simulate import simulate
from .._model.traces import gather

# The paper's simulated setting, in ns, m/s, photons a pulse and photons a ns.
PULSE_WIDTH, MAX_DELAY, MAX_SPEED = 0.1, 500.0, 50.0
SIGNAL, BACKGROUND, DELAY, VELOCITY = 0.1, 1e-4, 234.0, 15.0


@dataclass(frozen=True)
class Trials:
    """Simulated traces, their true parameters, and their likelihood."""

    traces: list[Trace]
    truth: Array
    f: Likelihood

    def reference(self) -> xr.Dataset:
        """The paper's estimate of each global minimum: PG, started at the truth."""
        problem = pose(self.f, as_in_paper=True)
        start = self.truth[:, None]
        return pc.solve(problem, solver="pg", start=start, seed=0, max_steps=200, progress=False)


def draw_trials(count: int, seed: Any, *, doppler: bool, any_delay: bool = False) -> Trials:
    """Trials at the paper's settings; with ``any_delay``, the delay is uniform over the range."""
    rng, factor = np.random.default_rng(seed), 2 if doppler else 1
    truth = np.tile([SIGNAL, BACKGROUND, DELAY, VELOCITY if doppler else 0.0], (count, 1))
    if any_delay:
        truth[:, 2] = rng.uniform(0, MAX_DELAY, count)
    pulse, duration = Shape.gaussian(PULSE_WIDTH), 5e5 * factor
    common: dict[str, Any] = {
        "pulses": 500 * factor,
        "duration": duration,
        "pulse_width": PULSE_WIDTH,
    }
    traces = [simulate(delay=row[2], velocity=row[3], seed=rng, **common) for row in truth]
    detections, pulses = [t.detections for t in traces], [t.pulses for t in traces]
    speed = MAX_SPEED if doppler else 0.0
    lags = gather(detections, pulses, duration, None, MAX_DELAY, PULSE_WIDTH).pair(
        pulse, (0, MAX_DELAY), speed
    )
    return Trials(traces, truth[:, : 3 + doppler], Likelihood(lags, pulse, (0, MAX_DELAY), speed))


def static_problem(trials: int = 1, data_seed: int = 0, seeded: bool = True) -> pc.Problem:
    """The paper's static target. Without ``seeded``, the search has the paper's uniform start."""
    f = draw_trials(check_count("trials", trials), data_seed, doppler=False).f
    return pose(f, seeded=seeded, as_in_paper=True)


def doppler_problem(trials: int = 1, data_seed: int = 0, seeded: bool = True) -> pc.Problem:
    """The paper's moving target."""
    f = draw_trials(check_count("trials", trials), data_seed, doppler=True).f
    return pose(f, seeded=seeded, as_in_paper=True)
