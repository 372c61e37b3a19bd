"""``minimize``: a plain function, as SciPy takes one, turned into a problem and solved."""

import contextlib
import inspect
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.budget import Budget
from .._base.checks import as_finite_array, check_positive
from .._base.device import HOST, choose_device
from .._base.double import InDouble, own_jax_caches
from .._base.errors import InputError
from .._base.kinds import to_host
from .._problem.convexity import is_convex
from .._problem.parts import FullProx, as_taken
from .._problem.placed import place
from .._problem.problem import Problem, as_prox
from .._problem.terms.boxed import confine
from .._solve.configure import check_keywords, configure
from .._solve.options import Options
from .._solve.solve import solve
from .._swarm.solver import Solver
from . import audit
from .arguments import as_box, describe, refuse_foreign, unname, warn_of_odd_bounds
from .calls import Calls, parse_jac
from .checkpoint import open_journal
from .constrained import ConstrainedFunction
from .constraints import Constraints, list_constraints, parse_constraints
from .dispatch import Dispatch
from .errors import add_errors, evals_for_errors
from .function import Function, FunctionWithGradient, with_automatic_gradient
from .gradient_check import PROBES
from .inside import Inside
from .tensors import for_either_kind, on_device, with_autograd
from .workers import open_workers

# These only watch, place or end the search, so a checkpoint allows others.
_MONITORS_AND_LIMITS = ("callback", "device", "history", "max_evals", "max_seconds", "progress")


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    args: Any = (),
    jac: Callable[..., Any] | bool | str | None = None,
    bounds: Any = None,
    constraints: Any = (),
    prox: Any = None,
    vectorized: bool = False,
    names: Sequence[str] | None = None,
    convex: bool = False,
    errordef: float | None = None,
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    device: Any = None,
    **settings: Unpack[Options],
) -> xr.Dataset:
    """Find the global minimum of a function within bounds and constraints.

    The objective is ``fun(x, *args) + g(x)``, where ``fun`` may have many local minima and the
    optional term ``g``, given as ``prox``, is convex but need not be smooth. The default search
    combines swarms of particles with local descents. Like any stochastic search, it gives evidence
    of a global minimum and no proof, so read ``status`` and ``attrs["message"]`` in the result.

    Parameters
    ----------
    fun : callable
        Maps an array of ``d`` parameters to a number. It is never called outside the bounds, and
        may give NaN or infinity in places.
    x0 : array_like or mapping, optional
        A plausible solution, or a mapping from names to its entries. It is needed only without
        bounds. One outside the bounds is moved inside, with a warning.
    args : tuple, optional
        Further arguments of ``fun`` and ``jac``.
    jac : callable, bool or str, optional
        The gradient of ``fun``, or True if ``fun`` returns ``(value, gradient)``. By default a JAX
        function is differentiated, and any other gets finite differences. False and SciPy's
        ``"2-point"``, ``"3-point"`` and ``"cs"`` all ask for the same finite differences.
    bounds : sequence, mapping or scipy.optimize.Bounds, optional
        A ``(low, high)`` pair for each parameter, in its own units, or a mapping from names to
        pairs. None or infinity leaves a side open, and equal ends fix the parameter.
    constraints : constraint or list of constraints, optional
        SciPy's ``LinearConstraint``, ``NonlinearConstraint`` or dictionary, or a list of them.
        Only a linear one may have ``keep_feasible``.
    prox : object, optional
        The convex term ``g``, from ``create("prox", ...)`` or PyProximal.
    vectorized : bool, default False
        Whether ``fun`` maps points of shape ``(n, d)`` to ``(n,)``, and ``jac`` to ``(n, d)``.
    names : sequence of str, optional
        Labels for the parameters, which become the result's coordinate ``parameter``.
    convex : bool, default False
        States that ``fun`` is convex and smooth, so that one descent is enough if ``g`` is convex.
    errordef : float, optional
        Asks for error bars. As in iminuit, it is the rise in the objective at one standard error:
        0.5 for a negative log-likelihood, and 1 for chi-squared or twice that logarithm.
    workers : int, callable or distributed.Client, optional
        Evaluates a costly ``fun`` in parallel, on a number of processes (-1 for all cores),
        through a function like ``map``, or on a Dask client. The result is that of one process.
    checkpoint : str or path-like, optional
        A file that keeps each evaluation, so that the same call can go on after a kill or an error.
    solver : str or Solver, optional
        The update rule of the particles, by registered name or as an object. The default is
        ``"proxicbo"``.
    particles : int, optional
        The number of particles in the swarm.
    seed : int, optional
        Fixes the result. By default one is drawn, and recorded in ``attrs["seed"]``.
    device : str or torch.device, optional
        A PyTorch device, such as ``"cuda"`` or ``"cpu"``. ``fun``, ``jac`` and ``prox`` are then
        given tensors there, and without ``jac`` the gradient comes from autograd. The tensors are
        float64, or float32 if ``fun`` refuses that. A constraint may be written for either kind.
    **settings
        Any other keyword of ``solve``, such as ``search``, ``max_evals``, ``max_seconds``,
        ``progress``, ``history`` and ``callback``.

    Returns
    -------
    xarray.Dataset
        ``solution`` is the best point, over the dimension ``parameter`` if it is a vector. The
        scalars are its ``objective``, the verdict in ``converged`` and ``status``, and the counts
        ``n_evals``, ``n_steps``, ``n_attempts`` and ``n_agreed``. Constraints add ``violation``.
        ``errordef`` adds ``stderr``, ``covariance`` and ``correlation``, and the marks ``at_bound``
        and ``undetermined``.

    Raises
    ------
    InputError
        If an argument is invalid, or if neither ``x0`` nor ``bounds`` is given.

    Examples
    --------
    This double well has a local minimum near 1 and its global minimum near -1.

    >>> from proxicbo_core import minimize
    >>> def well(x):
    ...     return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]
    >>> result = minimize(well, bounds={"position": (-2, 2)}, seed=0)
    >>> round(result.solution.sel(parameter="position").item(), 3)
    -1.036
    >>> result.status.item()
    'converged'
    """
    if not callable(fun):
        raise InputError(f"fun must be a function, not {type(fun).__name__}.")
    refuse_foreign(dict(settings))
    check_keywords(solver, settings, inspect.getfullargspec(minimize).kwonlyargs)
    names, x0, bounds = unname(names, x0, to_host(bounds))
    where = choose_device(device)
    guess = None if x0 is None else np.atleast_1d(as_finite_array("x0", x0))
    box, shape = as_box(bounds, guess)
    warn_of_odd_bounds(box, guess, names)
    errordef = None if errordef is None else check_positive("errordef", errordef)
    g = confine(None if prox is None else place(as_prox(prox), where), box)
    args = args if isinstance(args, tuple) else (args,)
    calls = Calls(InDouble(fun), args, parse_jac(jac), vectorized)
    problem = Problem(Function(calls), g, shape=shape, guess=guess, confined=True, names=names)
    fixed = bool((box.lower == box.upper).all())
    problem.convex = fixed or (convex and is_convex(g, problem.scale))
    options: dict[str, Any] = {"solver": solver, "particles": particles, **settings}
    if where != HOST:
        options["device"] = where
    configure(problem, options)
    point, constraints = _inner_point(problem), list_constraints(constraints)
    if where != HOST:
        constraints = [for_either_kind(own, where) for own in constraints]
    with where.explained("Use fewer particles."), own_jax_caches(), contextlib.ExitStack() as stack:
        limits, inside = parse_constraints(constraints, point), Inside.of(constraints, problem)
        calls = replace(calls, constraints=limits, inside=inside)
        point = point if inside is None else inside.nearest(point[None])[0][0]
        journal = None
        if checkpoint is not None:
            call = _describe_call(problem, calls, limits, options)
            journal = stack.enter_context(open_journal(checkpoint, call, seed, calls, shape))
            seed = journal.seed
        probes = int(jac is None)
        if where != HOST:
            calls, probes = on_device(calls, point, (problem.lower, problem.upper), where), 1
            if jac is None and hasattr(where.xp, "autograd"):
                calls, probes = _differentiated(calls, problem, point, options.get("max_evals"))
        elif jac is None:
            calls = with_automatic_gradient(calls, point)
        if journal is not None:
            journal.check_function(calls)
        runner = stack.enter_context(open_workers(workers, calls))
        evaluate = Dispatch(calls, runner, journal) if runner or journal else calls
        f = (FunctionWithGradient if calls.jac else Function)(evaluate)
        f.evals, doubted = probes, bool(parse_jac(jac) if where == HOST else calls.jac)
        # Beyond a constraint that is kept, the function and its gradient are only continued.
        doubted &= inside is None
        result = _solve_and_audit(problem, f, limits, doubted, errordef, seed, options)
        if journal is not None:
            journal.confirm(Dispatch(calls, runner, None), result)
        return result


def _differentiated(
    calls: Calls, problem: Problem, point: Array, max_evals: int | None
) -> tuple[Calls, int]:
    """With autograd's gradient if that is right, and the evaluations that it took to find out.

    Autograd is silent where only a part of the function leaves its graph.
    """
    automatic, probes = with_autograd(calls, point), 4
    if isinstance(automatic, Calls) and automatic.jac and (max_evals or math.inf) > 3 * PROBES:
        f = FunctionWithGradient(automatic)
        if audit.fault_near(problem, f, point, 0)[0]:
            automatic = "its gradient does not match differences, so a part has left the graph"
        probes += f.evals
    if isinstance(automatic, Calls):
        return automatic, probes
    warnings.warn(
        f"PyTorch cannot differentiate this function: {automatic}. Finite differences are used. "
        "Avoid .item(), torch.tensor([...]) and writing x into a module's weights, for which there "
        "is torch.func.functional_call; or pass jac='2-point'.",
        stacklevel=3,
    )
    return calls, probes


def _solve_and_audit(
    problem: Problem,
    f: Function,
    limits: Constraints | None,
    given: bool,
    errordef: float | None,
    seed: int | None,
    options: dict[str, Any],
) -> xr.Dataset:
    """``given`` says that the gradient is the user's own, or autograd's, and so may be wrong."""
    problem.f = f if limits is None else ConstrainedFunction(f, limits)
    if limits is not None and not problem.convex and (limits.lower == limits.upper).any():
        # No axis stays on an equation, and a swarm that creeps along one should make way.
        problem.defaults = {"axis_scan": False, "max_steps": 60 + 10 * problem.scale.size}
    # The audit's evaluations come out of the budget, unless that is small.
    roomy = (options.get("max_evals") or math.inf) >= 10 * audit.GRADIENT_EVALS
    held_back = audit.GRADIENT_EVALS if given and roomy else 0
    for_errors = evals_for_errors(problem, f, limits) if errordef else 0
    if 2 * for_errors <= (configure(problem, options)[2].max_evals or math.inf):
        held_back += for_errors
    problem.spent = f.evals + held_back
    result = solve(problem, seed=seed, **options)
    used = configure(problem, options)[2]
    spent, before = result.n_evals.item() - held_back, f.evals
    room = spent / 5 if used.max_seconds and not result.converged else math.inf
    left = (used.max_evals or math.inf) - spent
    room = min(room, left - for_errors)
    if limits is not None:
        audit.report_violation(result, problem, problem.f)
    with Budget().guard():
        if used.polish:
            audit.check_repeatable(result, problem, f, room)
            if given:
                audit.check_given_gradient(result, problem, f, room - (f.evals - before))
        if errordef:
            # Only a limit that the user has set may cost the error bars.
            left = left - (f.evals - before) if options.get("max_evals") else math.inf
            add_errors(result, problem, f, limits, errordef, left)
    result["n_evals"] = spent + f.evals - before
    if "history_evals" in result:
        result["history_evals"] -= held_back
    return result


def _inner_point(problem: Problem) -> Array:
    """Within the bounds, but at no round number, where a function is often undefined."""
    low, high = (np.where(problem.boxed, side, 0) for side in (problem.lower, problem.upper))
    return np.where(problem.boxed, low + 0.618 * (high - low), problem.centre)


def _describe_call(
    problem: Problem, calls: Calls, limits: Constraints | None, options: dict[str, Any]
) -> dict[str, Any]:
    """What a checkpoint must match. A prox is known by what it does to a point."""
    wobble = 0.3 * np.sin(1 + np.arange(problem.scale.size)).reshape(problem.shape)
    probe = _inner_point(problem) + wobble * problem.scale
    probe = as_taken(FullProx.of(problem.g), probe[None, None])[0, 0]
    moved = np.asarray(problem.g.prox(probe, 1e-3))
    effect = np.append(moved, problem.g.value(moved)).astype(np.float32)
    arguments = {
        "x0": problem.guess,
        "bounds": (problem.lower, problem.upper),
        "constraints": limits and (limits.lower, limits.upper),
        "bounds or prox": effect,
        "jac": bool(calls.jac),
        "convex": problem.convex,
        **{name: value for name, value in options.items() if name not in _MONITORS_AND_LIMITS},
    }
    return {name: describe(value) for name, value in arguments.items() if value is not None}
