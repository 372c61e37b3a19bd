"""Finds, before a run, a forward model that does not fit its data or cannot take a cloud."""

from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError

_ONE_POINT = (
    "{name}.apply seems written for one point. It gets a whole cloud, of shape (problem, particle, "
    "{shape}), and must predict for each particle on its own, keeping the first two axes; so must "
    "pullback. Write v[..., 0:1] for v[0], v @ A.T for A @ v, and sum with axis=-1."
)


def predict_cloud(forward: Any, cloud: Array) -> Array:
    """``forward.apply(cloud)``, with an error that says so if it only takes one point."""
    try:
        predicted = np.array(forward.apply(cloud))
    except (ValueError, IndexError, TypeError) as error:
        if _takes_one_point(forward, cloud[0, 0]):
            raise _one_point_error(forward) from error
        raise
    if predicted.shape[:2] != cloud.shape[:2] and _takes_one_point(forward, cloud[0, 0]):
        raise _one_point_error(forward)
    return predicted


def check_shapes(forward: Any, measured: tuple[int, ...], *, thorough: bool) -> None:
    """``thorough`` also tries two particles, which costs two more predictions."""
    one = np.ones((1, 1, *forward.shape))
    with np.errstate(all="ignore"):
        alone = predict_cloud(forward, one)
        if alone.shape[2:] != measured:
            raise InputError(
                f"The forward model predicts data of shape {alone.shape[2:]}, "
                f"but the data have shape {measured}."
            )
        if not thorough:
            return
        repeated = predict_cloud(forward, np.repeat(one, 2, axis=1))
        # A sum or a norm over all axes mixes the particles, and raises no error.
        mixes = repeated.shape[2:] != measured or not _close(repeated[:, :1], alone)
        if mixes and np.array_equal(forward.apply(one), alone, equal_nan=True):
            raise _one_point_error(forward)


def rounds_to_single(forward: Any) -> bool:
    """Whether it computes in float32, whatever type it answers in. Round numbers show nothing."""
    with np.errstate(all="ignore"):
        values = predict_cloud(forward, np.full((1, 1, *forward.shape), np.pi / 3))
        values = np.real(values[np.isfinite(values)])
        return bool((values.astype(np.float32) == values).all() and (values % 2**-10).any())


def _close(first: Array, second: Array) -> bool:
    size = np.max(np.abs(second), where=np.isfinite(second), initial=0)
    # Ones may lie where the model is all rounding error, hence the floor.
    return np.allclose(first, second, rtol=0, atol=1e-2 * size + 1e-6, equal_nan=True)


def _takes_one_point(forward: Any, point: Array) -> bool:
    try:
        forward.apply(point.copy())
    except Exception:
        return False
    return True


def _one_point_error(forward: Any) -> InputError:
    shape = ", ".join(map(str, forward.shape))
    return InputError(_ONE_POINT.format(name=type(forward).__name__, shape=shape))
