"""The keywords that every call passes on to ``solve``, for type checkers and editors."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from .._base.budget import Budget
from .._problem.descents import Descent
from .._swarm.observer import Snapshot
from .search import Search


class Options(TypedDict, total=False):
    """The keywords that a call passes on to ``solve``, for type checkers and editors.

    Annotate a function's ``**settings`` with ``Unpack[Options]``. Every key is optional, and at run
    time this is a plain ``dict`` that checks nothing. ``solve`` explains each keyword.

    Parameters
    ----------
    search, start, restarts, agreement, seeding, continuation, plain : optional
        Where attempts start, how many there are, and when their result is trusted.
    max_evals, max_seconds : optional
        The limits on evaluations and on time.
    max_steps, patience, rtol, atol, metric, project, keep : optional
        The steps of the swarm, and when they end.
    polish, descent, polish_steps, polish_atol, axis_scan : optional
        The final local descent.
    history, callback, progress : optional
        Ways to watch a run.
    lambda1, sigma1, sigma2, dt, mu, alpha, noise : optional
        The parameters of the solver "proxicbo".

    Examples
    --------
    >>> from typing import Unpack
    >>> import proxicbo_core as pc
    >>> def nearest(target: float, **settings: Unpack[pc.kit.Options]):
    ...     return pc.minimize(lambda x: (x[0] - target) ** 2, bounds=[(0, 5)], seed=0, **settings)
    >>> nearest(2.0, restarts=0).solution.values.round(3).tolist()
    [2.0]
    """

    search: Search | str | None
    max_evals: int | None
    max_seconds: float | Budget | None
    progress: bool | None
    start: ArrayLike | None
    restarts: int | None
    agreement: int
    seeding: bool
    continuation: Sequence[tuple[float, int]] | bool
    max_steps: int
    patience: int | None
    rtol: float
    atol: float
    metric: bool
    project: bool
    keep: Literal["best", "last"]
    polish: int
    descent: Descent | str | None
    polish_steps: int
    polish_atol: float
    axis_scan: bool
    history: bool | Literal["cloud"]
    callback: Callable[[Snapshot], Any] | None
    plain: bool
    lambda1: float
    sigma1: float
    sigma2: float
    dt: float
    mu: float | None
    alpha: float | None
    noise: Literal["anisotropic", "isotropic", "covariance"]
