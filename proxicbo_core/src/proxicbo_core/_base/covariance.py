"""From the curvature at a minimum to error bars, for fits and for any other cost."""

import numpy as np

from .arrays import Array

_INVOLVED = 1e-6  # an entry's squared part in a direction; a round figure


def invert_information(matrix: Array, least: float = 1e-12) -> tuple[Array, Array]:
    """Invert some information matrices, in the directions in which they hold any.

    Parameters
    ----------
    matrix : numpy.ndarray
        Symmetric, of shape ``(problem, entry, entry)``. The entries may be in any units.
    least : float, optional
        The eigenvalue below which a direction is flat, once the diagonal is scaled to 1.

    Returns
    -------
    inverse : numpy.ndarray
        The pseudo-inverses.
    open : numpy.ndarray of bool
        Over ``(problem, entry)``: those with a part in a direction that is flat or curves down.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> inverse, left_open = kit.invert_information(np.diag([4.0, 0.0])[None])
    >>> inverse[0, 0, 0].item(), left_open.tolist()
    (0.25, [[False, True]])
    """
    size = np.sqrt(np.einsum("pii->pi", matrix).clip(0))
    scale = 1 / np.where(size > 1e-140, size, np.inf)
    levels, axes = np.linalg.eigh(matrix * scale[:, None] * scale[..., None])
    flat = (levels < least)[:, None]
    spread = axes * scale[..., None] / np.sqrt(np.where(flat, np.inf, levels[:, None]))
    return spread @ spread.mT, np.sum(axes**2 * flat, axis=2) > _INVOLVED


def error_bars(covariance: Array, at_bound: Array, undetermined: Array) -> dict[str, Array]:
    """Make the variables by which a result states its errors.

    Parameters
    ----------
    covariance : numpy.ndarray
        Of shape ``(..., entry, entry)``, and infinite for an entry that is left open.
    at_bound, undetermined : numpy.ndarray of bool
        Over ``(..., entry)``: those on a bound or a kink, and those whose error says nothing.

    Returns
    -------
    dict of numpy.ndarray
        The three arguments by name, with ``stderr`` and ``correlation``. Those two are NaN for an
        entry on a bound, since its scatter is not the same to both sides.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core import kit
    >>> bars = kit.error_bars(4 * np.eye(2), np.array([False, True]), np.zeros(2, bool))
    >>> bars["stderr"].tolist()
    [2.0, nan]
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        stderr = np.sqrt(np.einsum("...ii->...i", covariance))
        stderr = np.where(at_bound & np.isfinite(stderr), np.nan, stderr)
        correlation = covariance / stderr[..., None, :] / stderr[..., None]
    return {
        "stderr": stderr,
        "covariance": covariance,
        "correlation": correlation.clip(-1, 1),
        "at_bound": at_bound,
        "undetermined": undetermined,
    }
