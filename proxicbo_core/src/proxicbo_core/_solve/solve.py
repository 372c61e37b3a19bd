"""``solve``: cuts a batch into blocks of bounded memory, runs them, and labels the result."""

import functools
import math
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._base.arrays import Array
from .._base.budget import Budget
from .._base.checks import as_finite_array, check_memory
from .._base.device import HOST
from .._base.errors import InputError
from .._base.progress import progress_bar
from .._base.registry import create
from .._base.threads import map_threads
from .._problem.problem import Problem
from .._problem.terms.data_fit import DataFit
from .._swarm.settings import Settings
from .._swarm.solver import Solver
from .block import Block, Job
from .configure import configure
from .options import Options
from .result import choose_seed, to_dataset

# Small enough for the cache, large enough to hide NumPy's cost per call. Each block has its own
# random stream, so a change here changes what a seed gives.
_BLOCK_ENTRIES = 100_000
_WORKING_COPIES = 8  # of the cloud that a step holds at once; a rough estimate
# A block on a GPU is as large as fits, with room for so many doubles for each entry and datum.
_DEVICE_COPIES = 32


def solve(
    problem: Problem | str,
    *,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    device: Any = None,
    **settings: Unpack[Options],
) -> xr.Dataset:
    """Minimise a problem, or each problem of a batch.

    The objective is ``f(x) + g(x)``, where ``f`` is smooth but may have many local minima, and
    ``g`` is convex and has a proximal operator. A search makes attempts, in which a swarm of
    particles explores and a local descent, the polish, finishes the work. It ends when enough
    attempts agree on the lowest minimum, which is evidence but no proof that it is the global one.
    For a plain function of one point, use ``minimize``.

    Keywords override the problem's ``defaults``, which override the defaults given here. A convex
    problem gets one particle and no restarts.

    Parameters
    ----------
    problem : Problem or str
        The problem, or the name of a registered one.
    solver : Solver or str, optional
        The rule that moves the particles: a registered name or an object. By default "proxicbo".
    particles : int, optional
        The size of the swarm, or of the first if a search lets them grow. By default that of
        ``start``; or else 12, or ``4 + 3 ln(entries)`` with covariance noise.
    seed : int or numpy.random.Generator, optional
        Fixes the result. By default one is drawn, and recorded in ``attrs``.
    device : str or torch.device, optional
        A PyTorch device, such as ``"cuda"`` or ``"cpu"``, on which f, g and the solver compute.
        They are then given tensors. By default all is done in NumPy.
    **settings
        The keywords under Other Parameters. Those from ``lambda1`` on belong to the solver
        "proxicbo". Another solver that is given by name takes its own options in their place.

    Returns
    -------
    xarray.Dataset
        The result. For a batch, each variable also has the leading dimension ``problem``.

        ``solution``
            The best point. Its dimensions are the problem's ``dims``, or else ``parameter`` for a
            vector and ``dim_0``, ``dim_1`` and so on for an array.
        ``objective``
            ``f + g`` there, or NaN if no finite value was found.
        ``status``, ``converged``
            Why the search ended, and whether that is "converged". The others are "unconfirmed",
            "rejected", "max_steps", "budget", "non_finite", "noisy", "interrupted" (by Ctrl-C) and
            "stopped" (by the callback).
        ``n_evals``, ``n_steps``
            The numbers of evaluations of ``f`` and of the solver's steps.
        ``n_attempts``, ``n_agreed``
            The number of attempts, and of those that ended in the best minimum.
        ``misfit``
            Only if ``f`` is a ``DataFit``: its ``misfit`` at the solution.
        ``history_objective``, ``history_evals``, ``history_cloud``
            Only with ``history``: the best objective and the evaluations so far along ``step``, and
            the particles along ``step``, ``particle`` and the dimensions of the solution.

        In ``attrs``, ``message`` explains the status and says what to try, and ``limit_reached`` is
        1 if a limit cut the run short. ``search``, ``solver``, ``settings``, ``seed``, ``device``,
        ``versions`` and ``format_version`` record how the result was made.

    Other Parameters
    ----------------
    search : Search or str, optional
        A registered name or an object. By default the one that the plugins prefer, or "restarts"
        if the problem has its own seeding or ``seeding`` is off. A search may have its own
        defaults for the settings below.
    max_evals : int, optional
        The limit on evaluations of ``f`` for each problem, which one in a batch may overrun a
        little. By default 30,000 for each entry of the unknown and at least 120,000; with a
        gradient, at most 450,000. There is no default limit with ``max_seconds``, without restarts,
        or with the problem's own ``accept``.
    max_seconds : float or kit.Budget, optional
        The limit on the time of the whole call. A run that it ends cannot be repeated exactly. A
        budget gives several calls one limit.
    progress : bool, optional
        Forces the progress bar on or off. By default it shows after two seconds, in a terminal or a
        notebook.
    start : array_like, optional
        The particles of the first attempt, of shape ``(particle, *shape)``, or
        ``(problem, particle, *shape)`` for a cloud for each problem. One point will also do.
    restarts : int, optional
        The most attempts after the first. By default 200.
    agreement : int, default 3
        How many attempts must end in the best minimum. More are sought once others have turned up.
    seeding : bool, default True
        Whether to start from a cloud chosen by looking at ``f``, rather than from a random one.
    continuation : sequence of (float, int), optional
        Pairs ``(factor, steps)``: first search with ``g`` multiplied by each factor in turn.
    max_steps : int, optional
        The most steps of the swarm in one attempt. By default 10, or 500 without the polish.
    patience : int or None, default 10
        The swarm stops after this many steps without a gain. None runs all the steps.
    rtol, atol : float, default 1e-6 and 0
        A gain counts if it exceeds ``atol``, in units of ``f``, plus ``rtol`` times the whole
        gain so far.
    metric : bool, default True
        Whether to scale the step in each entry, by ``f.metric`` or else by the problem's scale.
        Giving ``mu`` turns it off.
    project : bool, default True
        Whether to project a particle to where ``g`` is finite before its gradient is taken.
    keep : {"best", "last"}, default "best"
        Whether an attempt keeps the best point of all its steps, or of its last cloud.
    polish : int, default 1
        How many of the best particles get the final descent; 0 for none.
    descent : Descent or str, optional
        The method of that descent: a registered name or an object. By default the first that
        suits the problem among those that the plugins prefer.
    polish_steps : int, optional
        The most steps of that descent. By default 1,000, or 20,000 for a convex problem.
    polish_atol : float, default 0
        The gain in the objective below which it stops. At 0 it runs to rounding error.
    axis_scan : bool, optional
        Whether to try points along each axis after the polish, and to polish again from a lower
        one. It is skipped above 100 entries.
    history : bool or "cloud", default False
        True records the objective and the evaluations at each step, and "cloud" the particles too.
    callback : callable, optional
        Called after each step, and each round of descents, with an object that has ``step`` and,
        over the running problems, ``index``, ``cloud``, ``energy``, ``solution`` and ``objective``.
        Returning true stops the run.
    plain : bool, optional
        Turns off seeding, the metric, continuation, restarts, the polish, early stopping and,
        unless the problem is ``confined``, projection. Any of them can be named again. Giving both
        ``mu`` and ``alpha`` implies it, so that the run is the paper's Algorithm 1.
    lambda1 : float, default 0.02
        The strength of the pull towards the consensus point.
    sigma1 : float, default 0.3
        The strength of the noise that grows with the distance from that point.
    sigma2 : float, default 0
        The strength of the noise that grows with the proximal gradient.
    dt : float, default 1
        The time step.
    mu : float, optional
        The size of the proximal gradient step. By default each particle adapts its own.
    alpha : float, optional
        The inverse temperature, in inverse units of the objective. By default it adapts.
    noise : {"anisotropic", "isotropic", "covariance"}, optional
        The form of the noise. "covariance" follows the shape of the cloud and sets the other six
        parameters itself. The default is "anisotropic", unless the search prefers another and none
        of the seven is given.

    Raises
    ------
    InputError
        If the problem, a keyword or its value cannot be used; or if the device is missing, cannot
        run a part of the problem, or runs out of memory.
    PluginError
        If no installed plugin offers a name.

    Examples
    --------
    A tilted double well, whose lower minimum is near -1:

    >>> import proxicbo_core as pc
    >>> class DoubleWell:
    ...     def value(self, v):
    ...         return ((v**2 - 1) ** 2 + 0.3 * v).sum(axis=-1)
    ...     def gradient(self, v):
    ...         return 4 * v * (v**2 - 1) + 0.3
    >>> result = pc.solve(pc.Problem(DoubleWell(), shape=(1,)), search="restarts", seed=0)
    >>> result.status.item(), result.solution.values.round(3).tolist()
    ('converged', [-1.036])
    """
    posed = create("problem", problem) if isinstance(problem, str) else problem
    if not isinstance(posed, Problem):
        raise InputError(
            f"solve takes a Problem, not {type(posed).__name__}. For a function use minimize."
        )
    start = settings.get("start")
    cloud = None if start is None else _check_start(posed, start, particles)
    particles = particles if cloud is None else cloud.shape[1]
    given = {**settings, "solver": solver, "particles": particles, "device": device}
    search, chosen, options = configure(posed, given)
    budget = Budget(settings.get("max_seconds") or options.max_seconds)
    job = Job(posed, search, chosen, options, choose_seed(seed), cloud, budget)
    total, size = posed.batch or 1, _block_size(posed, options, search.clouds)
    shares = np.zeros(math.ceil(total / size))
    explained = options.device.explained("Use fewer particles.")
    with explained, progress_bar(search.name, options.progress) as show:

        def report(number: int, share: float) -> None:
            shares[number] = share
            show(shares.mean())

        def run(number: int) -> Block:
            index = np.arange(number * size, min((number + 1) * size, total))
            block = Block(job, index, functools.partial(report, number))
            with np.errstate(all="ignore"):
                with block.until_halted():
                    search.run(block)
                block.finish()
            report(number, 1.0)
            return block

        if posed.thread_safe and options.callback is None and options.device == HOST:
            blocks = map_threads(run, range(len(shares)), budget.interrupt)
        else:
            blocks = [run(number) for number in range(len(shares))]
        return to_dataset(job, blocks)


def _block_size(problem: Problem, settings: Settings, clouds: int) -> int:
    entries = settings.particles * math.prod(problem.shape)
    steps = min(settings.max_steps, (settings.max_evals or math.inf) / settings.particles)
    frames = (steps + 1) * (problem.batch or 1) if settings.history == "cloud" else 0
    what = f"A cloud of {settings.particles:,} particles of shape {problem.shape}"
    fix = "Use fewer particles" + (", or do not keep the cloud's history." if frames else ".")
    settings.device.check_memory(what, 8 * entries * _WORKING_COPIES, fix)
    check_memory(what, 8 * entries * (_WORKING_COPIES + 2 * frames), fix)
    room = _BLOCK_ENTRIES
    if memory := settings.device.memory:
        data = problem.f.full_likelihood.data if isinstance(problem.f, DataFit) else ()
        entries += settings.particles * np.size(data) // (problem.batch or 1)
        room = memory // (8 * _DEVICE_COPIES)
    return max(1, room // (entries * clouds)) if clouds else problem.batch or 1


def _check_start(problem: Problem, start: Any, particles: int | None) -> Array:
    cloud = as_finite_array("start", start)
    size, rank = problem.batch or 1, len(problem.shape)
    leading = cloud.shape[:-rank]
    if cloud.shape[-rank:] != problem.shape or leading[:-1] not in ((), (size,)) or not cloud.size:
        raise InputError(
            f"start has shape {cloud.shape}. Give (particles, *{problem.shape}), or "
            f"({size}, particles, *{problem.shape}) for a cloud for each problem."
        )
    count = leading[-1] if leading else particles or 1
    if particles not in (None, count):
        raise InputError(f"start holds {count} particles, but particles is {particles}.")
    return np.broadcast_to(cloud, (size, count, *problem.shape))
