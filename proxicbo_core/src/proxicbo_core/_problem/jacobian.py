"""A forward model's Jacobian, by differences that stay inside the bounds and suit any scale."""

import functools
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array, Index
from .differences import differences
from .parts import FullForward
from .problem import Problem

# predict(rows, points): the data that points of shape (row, point, entry) predict, as vectors.
Predict = Callable[[Index, Array], Array]

# All are empirical.
_RETRIES = 3
_SLACK = 300  # how far a probe's effect may be from the best before it is tried again
_LONG_PROBE = 1e8  # times an entry's span, which leaves a linear entry's slope exact to rounding


def jacobian(problem: Problem, points: Array) -> Array:
    """Differentiate the predicted data of a ``DataFit`` with respect to the unknown.

    The derivatives come from second-order differences, whose steps suit the scale of each entry and
    stay within the bounds. They are zero for an entry that the bounds fix.

    Parameters
    ----------
    problem : Problem
        A problem whose ``f`` is a ``DataFit``.
    points : numpy.ndarray
        One unknown for each problem of the batch, as floats of shape ``(problem, *shape)``.

    Returns
    -------
    numpy.ndarray
        The derivatives, of shape ``(problem, entry, datum)``, with the unknown and the data flat.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import DataFit, Problem, create
    >>> from proxicbo_core.kit import jacobian
    >>> matrix = np.array([[1.0, 2.0], [3.0, 4.0]])
    >>> problem = Problem(DataFit(matrix, create("likelihood", "gaussian", data=[0.0, 1.0])))
    >>> jacobian(problem, np.ones((1, 2))).round(6).tolist()
    [[[1.0, 3.0], [2.0, 4.0]]]
    """

    def predict(rows: Index, cloud: Array) -> Array:
        forward = FullForward.of(problem.f.forward).take(rows)
        predicted = forward.apply(cloud.reshape(*cloud.shape[:2], *problem.shape))
        return np.reshape(predicted, (*cloud.shape[:2], -1))

    x, rows = points.reshape(len(points), -1), np.arange(len(points))
    with np.errstate(all="ignore"):
        return differentiate(predict, problem, x, predict(rows, x[:, None])[:, 0], exact=True)


def differentiate(
    predict: Predict, problem: Problem, x: Array, prediction: Array, *, exact: bool = False
) -> Array:
    """The Jacobian at each row of ``x``. Each probe is resized until its effect is well visible."""
    if not (known := np.isfinite(prediction)).all():
        # A model may have no value at data that are left out.
        def masked(rows: Index, points: Array) -> Array:
            return np.where(known[rows, None], predict(rows, points), 0)

        return differentiate(masked, problem, x, np.where(known, prediction, 0), exact=exact)
    forward = FullForward.of(problem.f.forward)
    linear, baseline = list(forward.linear_in), list(forward.baseline)
    if baseline:
        # Its terms may be huge and cancel, which would drown the other entries' differences.
        x = x.copy()
        x[:, baseline] = np.clip(0, *problem.box)[baseline]
        prediction = predict(np.arange(len(x)), x[:, None])[:, 0]
    rounding = float(getattr(problem.f, "precision", np.finfo(np.float64).eps))
    share, span = rounding ** (0.36 if exact else 0.48), _span(problem, x)
    size = np.where(x == 0, np.minimum(problem.scale.ravel(), 1), np.minimum(np.abs(x), span))
    width, widest = share * size, rounding**0.2 * span
    width[:, linear] = _LONG_PROBE * span[:, linear]
    level = np.sqrt(np.einsum("pn,pn->p", prediction, prediction))[:, None]
    slopes, effect = np.zeros((*x.shape, prediction.shape[1])), np.zeros(x.shape)
    pending = np.isfinite(level) & np.less(*problem.box)
    for _ in range(1 + _RETRIES):
        rows, entries = np.flatnonzero(pending.any(axis=1)), np.flatnonzero(pending.any(axis=0))
        if not rows.size:
            break
        width, where = np.maximum(width, 1000 * rounding * np.abs(x)), np.ix_(rows, entries)
        found, (rise, *_) = differences(
            functools.partial(predict, rows),
            x[rows],
            prediction[rows],
            width[rows],
            problem.box,
            entries=entries,
            second_order=exact,
        )
        if found.shape == slopes.shape:
            slopes = found  # which spares a copy of the largest array
        else:
            slopes[where] = found
        effect[where] = np.sqrt(np.einsum("pdn,pdn->pd", rise, rise)) / (share * level[rows])
        faint, strong = (effect < 1 / _SLACK) & (width < widest), effect > _SLACK
        pending &= faint | (strong & (level > 0))
        pending[:, linear] = False
        width = np.where(pending, np.minimum(width / effect.clip(1e-5), widest), width)
    return slopes


def _span(problem: Problem, x: Array) -> Array:
    """The farthest that each entry can sensibly move."""
    scale = problem.scale.ravel()
    return np.where(problem.boxed.ravel(), scale, np.maximum(scale, np.abs(x)))
