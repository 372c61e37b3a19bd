"""Checks of whole problems and of solvers, by running them."""

import random
from typing import Any

import numpy as np
import xarray as xr

from .._base.arrays import Array, Index
from .._base.kinds import like, namespace
from .._problem.parts import TINY_STEP, FullProx, as_taken
from .._problem.problem import Problem
from .._problem.terms.coordinatewise import Coordinatewise
from .._solve.solve import solve
from .prox import check_prox
from .rules import expect, expect_close, must_run_there, placed
from .smooth import check_smooth

_SHORT: dict[str, Any] = {"restarts": 0, "polish": 0, "continuation": (), "progress": False}
_UNCOUNTED = (
    "Counting: f was evaluated behind the objective's back. Call objective.value and its kin."
)
# Arbitrary, but far apart, so that a solver that mixes the problems shows it.
_CENTRES = np.array([[-30.0, -29.0], [0.5, 1.0], [30.0, 31.0]])


@must_run_there()
def check_problem(problem: Problem, *, rtol: float = 1e-5, device: Any = None) -> None:
    """Check both terms of a problem, and that a seed fixes a short run of it.

    The term g goes through ``check_prox``, and f through ``check_smooth`` at the problem's own
    starting points. The check raises an ``AssertionError`` that names the broken rule.

    Parameters
    ----------
    problem : Problem
        A small instance, since every entry of the gradient is compared with differences.
    rtol : float, default 1e-5
        The relative tolerance for both terms.
    device : str or torch.device, optional
        Where both must compute, on that device's arrays. By default in NumPy.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create
    >>> from proxicbo_core.testing import check_problem
    >>> f = DataFit(np.eye(2), create("likelihood", "gaussian", data=[1.0, 2.0]))
    >>> check_problem(Problem(f, create("prox", "nonnegative")))
    """
    rng, index = np.random.default_rng(0), np.arange(problem.batch or 1)
    cloud = np.asarray(problem.draw(rng, index, 2), dtype=np.float64)
    wanted = (len(index), 2, *problem.shape)
    expect(cloud.shape == wanted, f"start must give shape {wanted}, not {cloud.shape}.")
    g, f = placed(problem.g, device), placed(problem.f, device)
    check_prox(g, problem.shape, scale=float(np.median(problem.scale)), rtol=rtol)
    cloud = g.prox(as_taken(FullProx.of(g), cloud), TINY_STEP)
    check_smooth(f, cloud.reshape(wanted), lower=problem.lower, upper=problem.upper, rtol=rtol)
    _seeded_run(problem, max_steps=3, device=device)
    # Runs from different starts can end in the very same minimum, so compare the starts too.
    first, second = (problem.draw(np.random.default_rng(0), index, 2) for _ in range(2))
    expect(
        np.array_equal(first, second),
        "Seeding: start gave two results for one seed. Draw from the rng that is passed in.",
    )


def _global_random_state() -> tuple[Any, ...]:
    legacy: Any = np.random.get_state()  # noqa: NPY002
    return legacy[1].tobytes(), *legacy[2:], random.getstate()


def _seeded_run(problem: Problem, **settings: Any) -> xr.Dataset:
    before = _global_random_state()
    first, second = (solve(problem, seed=1, **_SHORT, **settings) for _ in range(2))
    expect(
        _global_random_state() == before,
        "Seeding: the run used a global random generator. Draw from the rng that is passed in.",
    )
    expect(
        first.equals(second),
        "Seeding: one seed gave two results. Draw from the rng that is passed in, and keep "
        "nothing from one run to the next.",
    )
    return first


class _Quadratics:
    """A quadratic bowl for each problem, far from the others. Counts its evaluations."""

    def __init__(self, index: Index, counts: Array) -> None:
        self.index, self.counts = index, counts

    def take(self, index: Index) -> "_Quadratics":
        return _Quadratics(self.index[index], self.counts)

    def value(self, v: Array) -> Array:
        return self.value_and_grad(v)[0]

    def value_and_grad(self, v: Array) -> tuple[Array, Array]:
        np.add.at(self.counts, self.index, v.shape[1])
        offset = v - like(_CENTRES[self.index, None], v)
        return namespace(v).sum(offset**2, axis=-1) / 2, offset


def _easy_problems(*, convex: bool) -> tuple[Problem, Array, Array]:
    """Quadratics with an l1 penalty, the counts of their evaluations, and their minimisers."""
    counts, weight = np.zeros(len(_CENTRES), dtype=np.int64), 0.1
    f = _Quadratics(np.arange(len(_CENTRES)), counts)
    problem = Problem(f, Coordinatewise(l1=weight), shape=(2,), batch=len(_CENTRES), convex=convex)
    return problem, counts, _CENTRES - weight * np.sign(_CENTRES)


@must_run_there()
def check_descent(descent: Any, *, device: Any = None) -> None:
    """Check a descent's energies, counts and claim to have settled, on three easy problems.

    The problems are those of ``check_solver``, so the descent may need only "coordinatewise". The
    check raises an ``AssertionError`` that names the broken rule.

    Parameters
    ----------
    descent : str or Descent
        A registered name, or a descent object.
    device : str or torch.device, optional
        Where the problems compute. A descent itself always works in NumPy.

    Examples
    --------
    >>> from proxicbo_core.testing import check_descent
    >>> check_descent("proximal_gradient")
    """
    problem, counts, minimisers = _easy_problems(convex=True)
    start = minimisers[:, None] + 2
    result = solve(
        problem, descent=descent, start=start, max_steps=0, seed=0, progress=False, device=device
    )
    expect(np.array_equal(counts, result.n_evals), _UNCOUNTED)
    ends = result.solution.values[:, None]
    true = (problem.f.value(ends) + problem.g.value(ends))[:, 0]
    expect_close(result.objective.values, true, 1e-9, "The energy must be f + g at the end point.")
    expect(
        result.converged.all() and np.allclose(ends[:, 0], minimisers, rtol=0, atol=1e-4),
        "Settling: the descent must reach the minimiser of a quadratic, and say so only there.",
    )


@must_run_there()
def check_solver(solver: Any, *, steps: int = 300, device: Any = None, **options: Any) -> None:
    """Check a solver's seeding, batching, energies and counts on three easy problems.

    The problems are quadratics in two unknowns with an l1 penalty. The solver must come at least
    twice as near to each minimiser as the nearest starting particle. The check raises an
    ``AssertionError`` that names the broken rule.

    Parameters
    ----------
    solver : str or Solver
        A registered name, or a solver object.
    steps : int, default 300
        The number of steps that the solver may take.
    device : str or torch.device, optional
        Where it must compute, on that device's arrays. By default in NumPy.
    **options
        The options of a solver that is given by name.

    Examples
    --------
    >>> from proxicbo_core.testing import check_solver
    >>> check_solver("pg", steps=10, mu=0.5)
    """
    problem, counts, minimisers = _easy_problems(convex=False)
    # A ring, so that no particle starts near the minimiser and the cloud still surrounds it.
    angles = np.linspace(0, 2 * np.pi, 20, endpoint=False)
    start = minimisers[:, None] + 2 * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    run = {"solver": solver, "start": start, "max_steps": steps, "device": device, **options}
    result = _seeded_run(problem, patience=None, **run)
    expect(np.array_equal(counts, 2 * result.n_evals), _UNCOUNTED)
    start[0] = minimisers[0]
    changed = solve(problem, seed=1, patience=None, **_SHORT, **run)
    expect(
        np.array_equal(changed.solution[1:], result.solution[1:]),
        "Batching: one problem's particles changed another's result. Reduce over the particle "
        "axis (1) only, never over the problem axis (0).",
    )
    expect(
        (np.linalg.norm(result.solution - minimisers, axis=1) < 1).all(),
        f"Progress: in {steps} steps the solver did not approach the minimiser of a quadratic.",
    )

    def check_energy(snapshot: Any) -> None:
        true = problem.f.take(snapshot.index).value(snapshot.cloud) + problem.g.value(
            snapshot.cloud
        )
        expect_close(snapshot.energy, true, 1e-9, "State.energy must be f + g at State.cloud.")

    # The first problem now starts solved and so stops early: the state must be able to shrink.
    try:
        solve(problem, seed=1, patience=5, callback=check_energy, **_SHORT, **run)
    except (ValueError, IndexError) as error:
        raise AssertionError(
            "Batching: the solver failed once a problem had finished. Keep every array in State, "
            f"with the problem as its first axis. {error}"
        ) from error
