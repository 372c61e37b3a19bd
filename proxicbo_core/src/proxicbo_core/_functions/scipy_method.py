"""ProxiCBO as a ``method`` of ``scipy.optimize.minimize``."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult, OptimizeWarning

from .._base.checks import check_count
from .._base.errors import InputError
from .._solve.configure import check_keywords
from .._swarm.observer import Snapshot
from .minimize import minimize

# SciPy's custom: 0 for success, 1 for a limit, 99 for a callback's StopIteration.
_CODES = {
    "converged": 0,
    "budget": 1,
    "max_steps": 1,
    "non_finite": 3,
    "infeasible": 4,
    "stopped": 99,
}
_OTHER_CODE = 2  # any other status; 2, 3 and 4 are this package's own codes


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    maxfev: int | None = None,
    disp: bool = False,
    **options: Any,  # SciPy passes its own keywords and the user's options as one mapping
) -> OptimizeResult:
    """Run ProxiCBO as a ``method`` of ``scipy.optimize.minimize``.

    SciPy calls this function with its own arguments and the entries of ``options``, so existing
    code gets the global search of ``minimize`` by a change of ``method`` alone.

    Parameters
    ----------
    fun : callable
        The objective, ``fun(x, *args)``.
    x0 : array_like
        A plausible solution, of shape ``(d,)``.
    args : tuple, optional
        Further arguments of ``fun`` and ``jac``.
    jac : callable or bool, optional
        The gradient, as for ``minimize``.
    hess, hessp : object, optional
        Not used. Giving either causes a ``RuntimeWarning``.
    constraints : constraint or list of constraints, optional
        SciPy's constraints, as for ``minimize``.
    callback : callable, optional
        Called after each step, as ``callback(x)`` or ``callback(intermediate_result)``.
    tol : float, optional
        The gain in the objective below which the final local descent stops.
    maxiter : int, optional
        The most steps of the search, over all restarts.
    maxfev : int, optional
        The most evaluations of ``fun``.
    disp : bool, default False
        Whether to print the final message.
    **options
        Any other keyword of ``minimize``, such as ``bounds`` and ``seed``. An option of another
        method is ignored, with an ``OptimizeWarning``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has ``x`` of shape ``(d,)``, ``fun``, ``success``, ``status``, ``message``, ``nfev``,
        ``nit``, the whole result of ``minimize`` as ``dataset``, and with constraints ``maxcv``.
        ``status`` is 0 for convergence, 1 for a limit, 3 if no value was finite, 4 if no point
        was feasible, 99 if the callback stopped the run, and otherwise 2.

    Examples
    --------
    >>> import scipy.optimize
    >>> from proxicbo_core import scipy_method
    >>> def well(x):
    ...     return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]
    >>> result = scipy.optimize.minimize(
    ...     well, [1.0], bounds=[(-2, 2)], method=scipy_method, options={"seed": 0}
    ... )
    >>> result.x.round(3).tolist()
    [-1.036]
    """
    if hess is not None or hessp is not None:
        warnings.warn("ProxiCBO does not use the Hessian.", RuntimeWarning, stacklevel=3)
    if getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac":
        # SciPy's wrapper for jac=True remembers one point, so a cloud would cost twice.
        fun, jac = fun.fun, True  # type: ignore[attr-defined]
    if foreign := [name for name in options if not _is_ours(name, options.get("solver"))]:
        warnings.warn(f"Unknown solver options: {', '.join(foreign)}", OptimizeWarning, 3)
    options = {name: value for name, value in options.items() if name not in foreign}
    limit = None if maxiter is None else check_count("maxiter", maxiter)
    watcher = _Watcher(callback, limit)
    translated = {"polish_atol": tol, "max_evals": maxfev, "callback": watcher}
    options = {name: value for name, value in translated.items() if value is not None} | options
    result = minimize(fun, x0, args=args, jac=jac, constraints=constraints, **options)
    code, message = _CODES.get(result.status.item(), _OTHER_CODE), result.attrs["message"]
    if result.status == "unconfirmed" and result.attrs.get("limit_reached"):
        code = 1
    if watcher.steps == limit and result.status == "stopped":
        code, message = 1, "The search reached maxiter. This is the best point so far."
    if disp:
        print(message)
    violation = {"maxcv": result.violation.item()} if "violation" in result else {}
    return OptimizeResult(
        x=result.solution.values,
        fun=result.objective.item(),
        success=code == 0,
        status=code,
        message=message,
        nfev=result.n_evals.item(),
        nit=watcher.steps,
        dataset=result,
        **violation,
    )


def _is_ours(option: str, solver: Any) -> bool:
    try:
        check_keywords(solver, [option], inspect.getfullargspec(minimize).kwonlyargs)
    except InputError:
        return False
    return True


class _Watcher:
    """Calls a callback in either of SciPy's two ways, and stops the run at ``limit`` steps."""

    def __init__(self, callback: Callable[..., Any] | None, limit: int | None) -> None:
        self.callback, self.limit, self.steps = callback, limit, 0
        try:
            names = set(inspect.signature(callback).parameters) if callback else set()
        except ValueError:
            names = set()
        self.wants_result = names == {"intermediate_result"}

    def __call__(self, snapshot: Snapshot) -> bool:
        self.steps += 1
        x, value = snapshot.solution[0], snapshot.objective.item()
        if self.callback is not None and self.wants_result:
            self.callback(intermediate_result=OptimizeResult(x=x, fun=value, nit=self.steps))
        elif self.callback is not None:
            self.callback(x)
        return self.steps == self.limit
