"""``recover``."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

import proxicbo_core as pc
from proxicbo_core.kit import Array, Options, Solver, make_result, unit_of
from proxicbo_standard.labels import is_named

from .._data.labels import by_columns, by_rows, in_one_unit, plain_matrix, with_labels
from .._evidence.verdict import Verdict
from .._model.matrix import atoms_of
from .one_bit import OneBit
from .sparse import automatic_weight, judge_sparse, sparse_problem

_CUT_SHORT = "The search was cut short by its limit. Raise max_seconds or max_evals."
# A share of the bits that the dither alone predicts only if the signal is below 1.3 radians. A
# round figure.
_MOSTLY = 0.7


def recover(
    bits: Any,
    matrix: Any,
    dither: Any,
    *,
    omega: float,
    basis: Any = None,
    weight: float | None = None,
    solver: Solver | str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    device: Any = None,
    **settings: Unpack[Options],
) -> xr.Dataset:
    r"""Recover a sparse signal from one-bit measurements.

    The bits are taken to be :math:`y = \operatorname{sign} \sin(\omega (A x + u))`, for a known
    matrix :math:`A` and dither :math:`u`. The result is the signal :math:`x` that minimises

    .. math:: \tfrac12 \| y - \sin(\omega (A x + u)) \|_2^2 + w \| x \|_1 .

    The search widens until the answer explains the bits better than chance could. If it never
    does, ``converged`` is false, ``status`` is ``"rejected"``, and ``attrs["message"]`` says what
    to try.

    Parameters
    ----------
    bits : array_like, shape (m,)
        The bits as -1/+1, 0/1 or booleans, one for each row of ``matrix``.
    matrix : array_like, sparse matrix or LinearOperator, shape (m, d)
        The matrix :math:`A`. An operator needs ``rmatvec``. A float32 matrix is not copied.
    dither : float or array_like, shape (m,)
        The offset :math:`u` of each measurement, or one for all, in the units of ``matrix @ x``.
    omega : float
        Pi over the width of a bin, in radians per unit of ``matrix @ x``.
    basis : "dct", array_like or LinearOperator, optional
        For a signal that is ``basis @ c`` with a sparse ``c``. The columns are the atoms, and
        ``"dct"`` gives cosines. The penalty is then on ``c``.
    weight : float, optional
        The factor :math:`w` on the penalty. By default it is ``0.31 omega rms(A) sqrt(m ln d)``,
        which is a little above the noise in the gradient.
    solver : str or Solver, optional
        A solver in place of ProxiCBO.
    particles : int, optional
        The number of candidate signals in the swarm.
    seed : int, optional
        Fixes the random numbers of the search.
    device : str or torch.device, optional
        A PyTorch device for the swarm and the cost. The beam search stays on the host.
    **settings
        The settings of :func:`proxicbo_core.solve`. ``restarts`` and ``max_seconds`` bound the
        effort.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`proxicbo_core.solve`, of which ``n_evals`` leaves out the candidates
        of the beam search, and these:

        ``solution``
            The signal, over ``entry``.
        ``coefficients``
            With a basis, the minimiser ``c``, over ``atom``.
        ``weight``
            The weight that was used.
        ``consistency``
            The share of the bits that ``solution`` reproduces.
        ``evidence``
            By how many bits it beats the best explanation that does without it.
        ``misfit``
            Whether either of those two is too low, so that the answer does not explain the bits.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_quantization import encode, recover
    >>> signal = np.zeros(30)
    >>> signal[[4, 17]] = 1.0, -0.8
    >>> measured = encode(signal, omega=8, measurements=400, seed=0)
    >>> result = recover(measured.bits, measured.matrix, measured.dither, omega=8, seed=0)
    >>> bool(result.converged)
    True
    >>> np.flatnonzero(np.abs(result.solution.values) > 0.3).tolist()
    [4, 17]
    """
    bits, matrix, dither = by_rows(bits, matrix, dither)
    (values, gain), unit = plain_matrix(matrix), unit_of(dither)
    model = OneBit(values, *in_one_unit(dither, omega, unit))
    if is_named(matrix) and is_named(basis):
        basis = by_columns("basis", basis, matrix[0]).T
    signs = model.prepare(bits)
    atoms = None if basis is None else atoms_of(basis, model.matrix.columns)
    model = model if atoms is None else model.restrict(atoms)
    problem = sparse_problem(model, signs, weight)
    if atoms is not None:
        problem.dims = ("atom",)
    result = pc.solve(
        problem, solver=solver, particles=particles, seed=seed, device=device, **settings
    )
    point, used = result.solution.values, float(problem.g.l1)
    result["weight"], result["consistency"], result["evidence"] = used, np.nan, np.nan
    if atoms is not None:
        result["coefficients"] = result.solution
        result["solution"] = "entry", np.einsum("a,ae->e", point, atoms)
    result = with_labels(result, matrix, f"({unit}) / ({gain})" if unit and gain else unit)
    result.attrs["omega"] = model.omega
    if not np.isfinite(point).all():
        return result
    verdict = judge_sparse(model, signs, point)
    result["consistency"], result["evidence"] = verdict.consistency, verdict.evidence
    result["misfit"] = not verdict.fits
    failure = "Recovery failed."
    if not verdict.doubt:
        failure = f"{failure} {_what_to_try(model, used, point, verdict)}"
    advice = {"rejected": failure, "budget": _CUT_SHORT}
    return make_result(result, result.attrs, advice=advice, after=[str(verdict)])


def _what_to_try(model: OneBit, weight: float, point: Array, verdict: Verdict) -> str:
    suitable = automatic_weight(model)
    if weight > 2 * suitable:
        return f"The weight {weight:.3g} may be too large: about {suitable:.3g} suits these data."
    if verdict.null_consistency > _MOSTLY or not point.any():
        return (
            "The bits hold little that the matrix explains. Check that it is the right one. If it "
            "is, the signal is zero or too faint: raise omega, or take more bits."
        )
    return (
        "Check omega, the matrix and the dither. If they are right, the signal is too large or too "
        "dense for this omega: raise restarts, or measure with a lower omega or more bits."
    )
