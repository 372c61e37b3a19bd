"""A quick fit of the returns, for work that needs them out of the way."""

import numpy as np

from proxicbo_core.kit import Array

from .._model.compiled import outer
from .._model.kernel import Batch, Form, armed_pulses, pulse_at, select, wrap
from .._model.likelihood import Likelihood
from .returns import Evidence, Returns, add_returns, first_returns

# Empirical, in nats beyond those that the search over delay gains on background.
_RETURN_COST = 4.0


def likely_returns(f: Likelihood, most: int) -> Returns:
    """The best return of every problem, and up to ``most`` in all that are clear."""
    filled = np.flatnonzero(np.diff(f.lags.offsets))
    found = first_returns(f.take(filled), most)
    if most > 1:
        cost = np.log(np.ptp(f.delays) / f.pulse.core) + _RETURN_COST
        evidence = Evidence(np.zeros(1), np.full(1, cost), np.full(1, np.inf))
        add_returns(f.take(filled), found, most, evidence)
    everyone = Returns(*(np.zeros((f.batch, *own.shape[1:]), own.dtype) for own in found))
    for whole, part in zip(everyone, found, strict=True):
        whole[filled] = part
    return everyone


def signal_rates(f: Likelihood, found: Returns) -> tuple[Array, Array]:
    """The returns' rate at each pair, and the photons that they give each problem."""
    rates, totals = np.zeros(len(f.lags.lag)), np.zeros(f.batch)
    _signal_rates(f.packed, f.form, found.theta, found.number, rates, totals)
    return rates, totals


@outer
def _signal_rates(
    batch: Batch, form: Form, thetas: Array, counts: Array, rates: Array, totals: Array
) -> None:
    for p in range(len(counts)):
        one, theta, first = select(batch, p), thetas[p], batch.offsets[p]
        for i in range(1, 1 + counts[p] * one.stride, one.stride):
            drift = theta[i + 2] if one.stride == 3 else 0.0
            totals[p] += theta[i] * armed_pulses(one, form, theta[i + 1], drift)[0]
            for j in range(len(one.lag)):
                x = one.lag[j] - theta[i + 1] - (drift * one.sent[j] if drift else 0.0)
                rates[first + j] += theta[i] * pulse_at(wrap(x, form.first, one.period), form)[0]
