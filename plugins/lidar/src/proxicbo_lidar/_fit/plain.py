"""The common case, fast: one static return in folded times, where the exposure is even.

At the maximum the expected photons equal the counted ones. That leaves two unknowns, the signal's
share ``p`` of the photons and the centre, in ``-sum_i log(1 - p + p T h_i)``.
"""

import math

from proxicbo_core.kit import Array

from .._model.compiled import merged
from .._model.exposure import LAG, LEVEL
from .._model.kernel import Form, One, contrast, first_from, pulse_at
from .._model.peaks import FEWEST_PHOTONS, Search

# A round figure for the limit on Newton steps.
_MOST_STEPS = 25


@merged
def descend_plainly(
    one: One, form: Form, search: Search, theta: Array, bar: float, close: float
) -> tuple[float, int]:
    """Newton's steps, until one promises less than ``close``. Returns f and the evaluations.

    f is NaN if this is not the common case, or the steps do not settle. A start where f is above
    ``bar`` is left as it is.
    """
    if one.stride != 2 or len(one.links) or len(one.steps) not in (1, 3):
        return math.nan, 0
    least, most = search.least, search.most
    if one.period:
        least, most = -form.first, one.period - form.last
    if len(one.steps) == 3:
        if one.steps[1, LEVEL] != 1:
            return math.nan, 0
        least, most = one.steps[1, LAG] - form.first, one.steps[2, LAG] - form.last
    photons, scale = one.photons, one.exposure / one.pulses
    fullest = 1 - min(FEWEST_PHOTONS / photons, 0.5)
    null = photons * (1 - math.log(photons / one.exposure))
    p, centre = min(theta[1] / (theta[1] + theta[0] * scale), fullest), theta[2]
    value, move_p, move_centre = math.inf, 0.0, 0.0
    for evals in range(1, _MOST_STEPS):
        if not least < centre + move_centre < most:
            return math.nan, evals
        reached, stray, g_p, g_c, h_pp, h_pc, h_cc = _terms(
            one, form, p + move_p, centre + move_centre
        )
        if evals == 1 and not null + reached < bar:
            return null + reached, evals
        if not reached < value:
            move_p, move_centre, gain = 0.3 * move_p, 0.3 * move_centre, value - reached
            if -gain > 0.01 * close:
                continue
            move_p = move_centre = gain = 0.0
        else:
            value, p, centre = reached, p + move_p, centre + move_centre
            # Between photons f curves the wrong way, and Newton's step would climb.
            h_cc = max(h_cc, 0.2 * max(p * photons, 1) / form.width**2 + h_pc * h_pc / h_pp)
            move_p = (h_pc * g_c - h_cc * g_p) / (h_pp * h_cc - h_pc * h_pc)
            highest = max(1 - stray / (4 * photons), p) if stray > 0.5 else fullest
            move_p = min(max(move_p, -0.85 * p), highest - p)
            move_centre = min(max(-(g_c + h_pc * move_p) / h_cc, -form.width), form.width)
            gain = -move_p * (g_p + 0.5 * h_pp * move_p + h_pc * move_centre)
            gain -= move_centre * (g_c + 0.5 * h_cc * move_centre)
        theta[0], theta[1] = photons * (1 - p) / one.exposure, photons * p / one.pulses
        theta[2] = centre
        if gain < close:
            theta[0] -= photons * move_p / one.exposure
            theta[1], theta[2] = photons * (p + move_p) / one.pulses, centre + move_centre
            return null + value - gain, evals
    return math.nan, _MOST_STEPS


@merged
def _terms(one: One, form: Form, p: float, centre: float) -> tuple[float, ...]:
    """The value, EM's background photons, the gradient and the Hessian."""
    scale, rest, logs, product = one.exposure / one.pulses, one.photons, 0.0, 1.0
    stray = g_p = g_c = h_pp = h_pc = h_cc = 0.0
    for j in range(first_from(one.lag, centre + form.first), len(one.lag)):
        if one.lag[j] >= centre + form.last:
            break
        height, slope, curve = pulse_at(one.lag[j] - centre, form)
        scale = contrast(one, j) * one.exposure / one.pulses if len(one.terms) else scale
        weight, rate = one.weight[j], 1 + p * (scale * height - 1)
        if weight == 1 and 1e-200 < product < 1e200:
            product *= rate
        else:
            logs, product = logs + weight * math.log(rate) + math.log(product), 1.0
        inverse = 1 / rate
        by_p, by_c = (scale * height - 1) * inverse, p * scale * slope * inverse
        rest, stray = rest - weight, stray + weight * inverse
        g_p, g_c = g_p - weight * by_p, g_c + weight * by_c
        h_pp, h_pc = h_pp + weight * by_p * by_p, h_pc + weight * scale * slope * inverse * inverse
        h_cc += weight * (by_c * by_c - p * scale * curve * inverse)
    if rest > 1e-11 * one.photons:
        logs += rest * math.log(1 - p)
        g_p, h_pp = g_p + rest / (1 - p), h_pp + rest / (1 - p) ** 2
    return -logs - math.log(product), rest + stray * (1 - p), g_p, g_c, h_pp, h_pc, h_cc
