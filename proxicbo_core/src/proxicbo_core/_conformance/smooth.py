"""Checks of smooth terms, and of the forward models and likelihoods that they are made of."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Index, flatten
from .._base.checks import as_finite_array
from .._base.errors import InputError
from .._base.registry import adapt
from .._functions.gradient_check import gradient_fault
from .._problem.likelihood import FullLikelihood, measured, slopes
from .._problem.parts import FullForward
from .._problem.terms.data_fit import DataFit, take
from .._problem.terms.forward_shapes import predict_cloud
from .rules import call, expect, expect_batching, expect_close, must_run_there, placed

# Round figures: a small cloud, a loose tolerance for approximate paths, and a ceiling.
_PARTICLES = 3
_FAST_RTOL = 1e-2
_LARGEST_PREDICTION = 1e12  # a larger prediction drowns the rest in rounding


@must_run_there()
def check_smooth(
    f: Any,
    cloud: Any,
    *,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    rtol: float = 1e-5,
    device: Any = None,
) -> None:
    """Check the gradient, the batching and the optional members of a smooth term.

    The gradient, if the term has one, is compared with finite differences at each particle. No
    particle's value may depend on the rest of the cloud. The check raises an ``AssertionError``
    that names the broken rule.

    Parameters
    ----------
    f : Smooth
        The term.
    cloud : array_like
        Points where f is finite, of shape ``(problem, particle, *shape)``.
    lower, upper : array_like, optional
        Bounds that the differences stay within. They broadcast to ``shape``.
    rtol : float, default 1e-5
        The relative tolerance.
    device : str or torch.device, optional
        Where it must compute, on that device's arrays. By default in NumPy.

    Examples
    --------
    >>> from proxicbo_core.testing import check_smooth
    >>> class Quartic:
    ...     def value(self, v):
    ...         return (v**4).sum(axis=-1)
    ...
    ...     def gradient(self, v):
    ...         return 4 * v**3
    >>> check_smooth(Quartic(), [[[1.0, 2.0], [-0.5, 0.3]]])
    """
    f, cloud = placed(f, device), as_finite_array("cloud", cloud)
    expect(cloud.ndim >= 3, f"Give a cloud of shape (problem, particle, ...), not {cloud.shape}.")
    parts = [take(f, np.array([row])) for row in range(len(cloud))]
    value = call(f.value, cloud)
    expect(
        np.shape(value) == cloud.shape[:2],
        f"Batching: value must give shape {cloud.shape[:2]}, not {np.shape(value)}.",
    )
    expect(np.isfinite(value).all(), "The value is not finite at these points. Give others.")
    expect_batching("value", value, lambda row, n: parts[row].value(cloud[[row], n]), cloud, rtol)
    repeated = np.array([len(cloud) - 1, 0, 0])
    rule = "Batching: take must allow any order, and repeats."
    expect_close(take(f, repeated).value(cloud[repeated]), value[repeated], rtol, rule)
    if hasattr(f, "fast"):
        fast = f.fast()
        rough = fast.value(cloud.astype(getattr(fast, "dtype", np.float64)))
        expect_close(rough, value, _FAST_RTOL, "fast() must be close to the exact term.")
    if hasattr(f, "metric"):
        expect(np.all(call(f.metric, cloud) > 0), "metric must be positive.")
    if hasattr(f, "value_and_grad"):
        again = call(f.value_and_grad, cloud)[0]
        expect_close(again, value, rtol, "value_and_grad and value must give the same value.")
    elif not hasattr(f, "gradient"):
        return
    for row, part in enumerate(parts):
        for point in cloud[row]:
            fault = gradient_fault(part, point, lower, upper, rtol)
            expect(fault is None, f"Gradient: {fault}")
    expect_batching(
        "the gradient",
        _gradient(f, cloud),
        lambda row, n: _gradient(parts[row], cloud[[row], n]),
        cloud,
        rtol,
    )


def _gradient(f: Any, cloud: Array) -> Array:
    if hasattr(f, "value_and_grad"):
        return f.value_and_grad(cloud)[1]
    return call(f.gradient, cloud)


@must_run_there()
def check_likelihood(
    likelihood: Any, predictions: Any = None, *, rtol: float = 1e-5, device: Any = None
) -> None:
    """Check the gradient, the batching and the optional members of a likelihood.

    Optional members must agree with the cost: for instance, a likelihood that says it is convex
    must not dip below a tangent. The check raises an ``AssertionError`` that names the broken rule.

    Parameters
    ----------
    likelihood : Likelihood
        The likelihood, with a small data set.
    predictions : array_like, optional
        Of shape ``(problem, particle, *data_shape)``. By default they are positive and near the
        size of the likelihood's ``data``.
    rtol : float, default 1e-5
        The relative tolerance.
    device : str or torch.device, optional
        Where it must compute, on that device's arrays. By default in NumPy.

    Examples
    --------
    >>> from proxicbo_core import create
    >>> from proxicbo_core.testing import check_likelihood
    >>> check_likelihood(create("likelihood", "poisson", data=[0, 3, 7]))
    """
    likelihood = placed(likelihood, device)
    full = FullLikelihood.of(likelihood)
    expect({"value", "value_and_grad"} <= full.own, "A likelihood needs value and value_and_grad.")
    if predictions is None:
        advice = "Keep them in self.data, or give predictions of shape (1, 3, *data.shape)."
        expect(full.data is not None, f"This likelihood does not show its data. {advice}")
        size = (full.batch or 2, _PARTICLES, *np.shape(full.data)[bool(full.batch) :])
        predictions = np.random.default_rng(0).uniform(0.1, 2, size)
        predictions += np.abs(measured(full, predictions))
    predictions = as_finite_array("predictions", predictions)
    check_smooth(likelihood, predictions, rtol=rtol)
    (value, slope), others = full.value_and_grad(predictions), np.roll(predictions, 1, axis=1)
    if full.convex:
        tangent = value + flatten(slope * (others - predictions)).sum(-1)
        above = full.value(others) >= tangent - rtol * np.abs(value)
        expect(above.all(), "The likelihood says it is convex, but dips below a tangent.")
    if full.mask is not None:
        ignored = np.expand_dims(full.mask, 1 if full.batch else 0)
        expect(not (slope * ignored).any(), "Data under the mask must have no slope.")
    if np.isfinite(full.lowest).all():
        with np.errstate(all="ignore"):
            below = full.value(0 * predictions + full.lowest - 1e-3)
        expect(not np.isfinite(below).any(), "The cost must not be finite below lowest.")
    if "costs" in full.own:
        change = flatten(call(full.costs, predictions) - full.costs(others)).sum(-1)
        expect_close(change, value - full.value(others), rtol, "costs must add up to value.")
    if "curvature" in full.own:
        weights = call(full.curvature, predictions)
        expect(np.all(weights >= 0), "curvature must be zero or positive for each datum.")
    expect(not full.fisher or "curvature" in full.own, "fisher needs the member curvature.")
    if "deviance" in full.own:
        deviance, terms = call(full.deviance, predictions)
        sound = np.shape(deviance) == np.shape(terms) == value.shape and np.all(deviance >= 0)
        expect(sound, "deviance must give a size and a number of terms for each prediction.")
    if "conjugate_prox" in full.own:
        # The slope at a point is a fixed point: that is what the conjugate means.
        found = call(full.conjugate_prox, slope + 0.7 * predictions, 0.7)
        expect_close(found, slopes(full, predictions), rtol, "conjugate_prox breaks Moreau's rule.")


@dataclass
class _Probe:
    """``<forward(v), weights>``, whose gradient is the pullback of the weights."""

    forward: Any
    weights: Array

    def take(self, index: Index) -> "_Probe":
        return _Probe(take(self.forward, index), self.weights)

    def value(self, v: Array) -> Array:
        return (call(self.forward.apply, v) * self.weights).reshape(*v.shape[:2], -1).sum(-1)

    def gradient(self, v: Array) -> Array:
        cotangent = np.tile(self.weights, v.shape[:2] + (1,) * self.weights.ndim)
        return call(self.forward.pullback, v, cotangent)


@must_run_there()
def check_forward(
    forward: Any,
    cloud: Any = None,
    *,
    likelihood: Any = None,
    rtol: float = 1e-5,
    device: Any = None,
) -> None:
    """Check the adjoint, the batching and the optional members of a forward model.

    ``pullback`` must be the adjoint of the Jacobian of ``apply``. A model without ``pullback`` has
    the rest checked. The check raises an ``AssertionError`` that names the broken rule.

    Parameters
    ----------
    forward : ForwardModel, array_like or LinearOperator
        The model.
    cloud : array_like, optional
        Points of shape ``(problem, particle, *shape)``. By default they are random, at a scale
        where the model is finite.
    likelihood : Likelihood, optional
        If given, the model's fused path for it must agree with the plain composition.
    rtol : float, default 1e-5
        The relative tolerance.
    device : str or torch.device, optional
        Where it must compute, on that device's arrays. By default in NumPy.

    Examples
    --------
    >>> import numpy as np
    >>> from proxicbo_core.testing import check_forward
    >>> class Exponential:
    ...     shape = (2,)
    ...
    ...     def apply(self, v):
    ...         return np.exp(v)
    ...
    ...     def pullback(self, v, cotangent):
    ...         return np.exp(v) * cotangent
    >>> check_forward(Exponential())
    """
    forward, rng = placed(adapt("forward", forward), device), np.random.default_rng(0)
    likelihood = placed(likelihood, device)
    full = FullForward.of(forward)
    if cloud is None:
        problems = FullLikelihood.of(likelihood).batch or 2
        normal = rng.standard_normal((problems, _PARTICLES, *forward.shape))
        cloud = _well_scaled_cloud(forward, likelihood, normal)
    cloud = as_finite_array("cloud", cloud)
    expect(
        np.isfinite(_largest_prediction(forward, None, cloud)),
        "The model is not finite at these points, which may be no fault of its own. Give a cloud "
        "of plausible values, of shape (problem, particle, ...).",
    )
    predicted = call(forward.apply, cloud)
    expect_batching(
        "apply",
        predicted,
        lambda row, n: take(forward, np.array([row])).apply(cloud[[row], n]),
        cloud,
        rtol,
    )
    if full.linear:
        mixed = forward.apply(2 * cloud - 3 * cloud[:, ::-1])
        rule = "The model says it is linear, but is not."
        expect_close(mixed, 2 * predicted - 3 * predicted[:, ::-1], rtol, rule)
    entries = cloud[0, 0].size
    expect(len(full.names) in (0, entries), "names must label each entry of the unknown.")
    if full.rough_inverse:
        rough = call(full.rough_inverse, predicted[0, 0])
        expect(np.size(rough) == entries, "rough_inverse must give one unknown.")
    if full.restrict:
        basis = cloud[0].reshape(-1, entries)
        narrow = full.restrict(basis).apply(np.eye(len(basis))[None])
        expect_close(narrow, predicted[:1], _FAST_RTOL, "restrict must be the model of c @ basis.")
    probe = _Probe(forward, rng.standard_normal(predicted.shape[2:]))
    try:
        if full.pullback:
            check_smooth(probe, cloud, rtol=rtol)
    except AssertionError as error:
        raise AssertionError(f"Adjoint: pullback does not match apply. {error}") from None
    if likelihood is not None:
        fit, rule = DataFit(forward, likelihood), "The fused path differs from the plain one."
        expect_close(fit.value(cloud), likelihood.value(predicted), rtol, rule)
        check_smooth(fit, cloud, rtol=rtol)


def _well_scaled_cloud(forward: Any, likelihood: Any, normal: Array) -> Array:
    """The cloud at the scale nearest 1 with moderate predictions; if need be, a positive one."""
    small, large = 10.0 ** -np.arange(13), 10.0 ** np.arange(1, 7)
    fallback = None
    for base, scales in ((normal, small), (0.5 + np.abs(normal), (*small, *large))):
        for scale in scales:
            size = _largest_prediction(forward, likelihood, scale * base)
            if size <= _LARGEST_PREDICTION:
                return scale * base
            if fallback is None and np.isfinite(size):
                fallback = scale * base
    return normal if fallback is None else fallback


def _largest_prediction(forward: Any, likelihood: Any, cloud: Array) -> float:
    """Infinite if any prediction, or its cost, is not finite."""
    with np.errstate(all="ignore"):
        try:
            predicted = predict_cloud(forward, cloud.copy())
        except InputError as error:
            raise AssertionError(f"Batching: {error}") from None
        cost = 0 if likelihood is None else likelihood.value(predicted)
    finite = np.isfinite(predicted).all() and np.isfinite(cost).all()
    return float(np.abs(predicted).max()) if finite else np.inf
