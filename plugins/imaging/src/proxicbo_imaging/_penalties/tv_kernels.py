"""Beck and Teboulle's fast gradient projection on the dual of TV denoising.

An image is flat, row after row. The dual has one entry for the difference to the right of each
pixel and one for that below it, behind a margin of one row of zeros. Every loop then runs over the
whole image without a branch, and vectorises.
"""

import numpy as np

from proxicbo_core.kit import Array, kernel

_kernel = kernel(fastmath=True, error_model="numpy")

# The inverse of the largest eigenvalue of the Laplacian. In two dimensions that is at most 8.
DUAL_STEP = 0.125
# Below this share of an image's range, a weight moves no pixel by more than rounding. It is about
# the unit roundoff of float64.
NEGLIGIBLE = 1e-16
# The fewest iterations between two evaluations of the duality gap. A round figure.
STEPS_BETWEEN_GAPS = 10


@kernel()
def variation(images: Array, isotropic: bool, out: Array) -> None:
    """Write the total variation of each image to ``out``."""
    for n in range(len(images)):
        out[n] = _variation(images[n], isotropic)


@kernel(fastmath={"reassoc"})
def _variation(image: Array, isotropic: bool) -> float:
    rows, cols = image.shape
    total = 0.0
    for i in range(rows):
        row, right, below = image[i], image[i, 1:], image[min(i + 1, rows - 1)]
        for j in range(cols - 1):
            dx, dy = np.float64(right[j]) - row[j], np.float64(below[j]) - row[j]
            total += np.sqrt(dx * dx + dy * dy) if isotropic else abs(dx) + abs(dy)
        total += abs(np.float64(below[cols - 1]) - row[cols - 1])
    return total


@kernel()
def denoise(
    images: Array,
    weights: Array,
    box: tuple[float, float],
    isotropic: bool,
    tolerance: float,
    iterations: int,
    duals: Array,
    out: Array,
    gaps: Array,
) -> None:
    """Write the prox of each image to ``out``, and its relative duality gap to ``gaps``.

    ``duals`` is empty, or holds for each image the dual to start from, which is updated.
    """
    count, rows, cols = images.shape
    size, real = rows * cols, images.dtype.type
    # Zero where a difference would cross the border.
    steps = np.full((2, size), DUAL_STEP, dtype=images.dtype)
    steps[0, cols - 1 :: cols] = 0
    steps[1, size - cols :] = 0
    dual = np.zeros((2, cols + size), dtype=images.dtype)
    x, data = np.zeros(size + cols, dtype=images.dtype), np.empty(size, dtype=images.dtype)
    for n in range(count):
        image, result = images[n].ravel(), out[n].ravel()
        # On a range of 1 about zero, no square overflows or underflows in float32.
        middle, span = _middle_and_span(image)
        gaps[n] = 0.0
        if not np.isfinite(span):
            result[:] = np.nan
            continue
        if span == 0 or weights[n] <= NEGLIGIBLE * span:
            _restore(image, 0.0, 1.0, box, result)
            continue
        for i in range(size):
            data[i] = (image[i] - middle) / span
        radius = weights[n] / span
        if radius >= 0.1 and radius >= _flattening_radius(data.reshape(rows, cols)):
            x[:size] = data.astype(np.float64).mean()
        else:
            limit = 1.0 + 4 * radius
            low = real(min(max((box[0] - middle) / span, -limit), limit))
            high = real(min(max((box[1] - middle) / span, -limit), limit))
            dual[:] = 0
            if len(duals):
                _rescale(duals[n], radius, dual[:, cols:])
            gaps[n] = _ascend(
                data, real(radius), low, high, isotropic, tolerance, iterations, steps, dual, x
            )
            if len(duals):
                _rescale(dual[:, cols:], 1 / radius, duals[n])
        _restore(x, middle, span, box, result)


@kernel()
def _middle_and_span(image: Array) -> tuple[float, float]:
    least = most = image[0]
    finite = True
    for value in image:
        least, most = min(least, value), max(most, value)
        finite &= np.isfinite(value)
    return 0.5 * least + 0.5 * most, np.float64(most) - least if finite else np.nan


@kernel()
def _restore(x: Array, middle: float, span: float, box: tuple[float, float], out: Array) -> None:
    for i in range(len(out)):
        out[i] = min(max(middle + span * x[i], box[0]), box[1])


@_kernel
def _rescale(source: Array, factor: float, target: Array) -> None:
    for axis in range(2):
        for i in range(source.shape[1]):
            target[axis, i] = factor * source[axis, i]


@_kernel
def _flattening_radius(image: Array) -> float:
    """A weight from which the answer is flat: running sums give a dual that proves it."""
    mean = image.astype(np.float64).mean()
    down = widest = 0.0
    for row in image:
        level, across = row.astype(np.float64).mean(), 0.0
        down += level - mean
        for value in row:
            across += value - level
            widest = max(widest, across * across + down * down)
    return np.sqrt(widest)


@_kernel
def _ascend(
    data: Array,
    radius: float,
    low: float,
    high: float,
    isotropic: bool,
    tolerance: float,
    iterations: int,
    steps: Array,
    dual: Array,
    x: Array,
) -> float:
    """Improve ``dual``, and leave its image in ``x``. Returns the relative gap."""
    ahead, t, done = dual.copy(), 1.0, 0
    while True:
        _primal(data, dual, low, high, x)
        gap = _relative_gap(data, x, dual, steps, radius, low, high, isotropic)
        if gap <= tolerance or done >= iterations:
            return gap
        for _ in range(min(max(STEPS_BETWEEN_GAPS, done // 8), iterations - done)):
            next_t = 0.5 + np.sqrt(0.25 + t * t)
            _primal(data, ahead, low, high, x)
            _dual_step(x, steps, radius, data.dtype.type((t - 1) / next_t), isotropic, dual, ahead)
            t, done = next_t, done + 1


@_kernel
def _primal(data: Array, dual: Array, low: float, high: float, x: Array) -> None:
    """``x = clip(data + div dual)``."""
    cols = dual.shape[1] - len(data)
    right, left, below, above = dual[0, cols:], dual[0, cols - 1 :], dual[1, cols:], dual[1]
    for i in range(len(data)):
        x[i] = min(max(data[i] + right[i] - left[i] + below[i] - above[i], low), high)


@_kernel
def _dual_step(
    x: Array,
    steps: Array,
    radius: float,
    momentum: float,
    isotropic: bool,
    dual: Array,
    ahead: Array,
) -> None:
    """``dual = project(ahead + step grad x)``, then ``ahead`` extrapolates it."""
    size = steps.shape[1]
    cols = len(x) - size
    right, below, step_x, step_y = x[1:], x[cols:], steps[0], steps[1]
    dual_x = dual[0, cols:]
    dual_y = dual[1, cols:]
    ahead_x = ahead[0, cols:]
    ahead_y = ahead[1, cols:]
    for i in range(size):
        p = ahead_x[i] + step_x[i] * (right[i] - x[i])
        q = ahead_y[i] + step_y[i] * (below[i] - x[i])
        if isotropic:
            shrink = radius / np.sqrt(max(p * p + q * q, radius * radius))
            p, q = p * shrink, q * shrink
        else:
            p, q = min(max(p, -radius), radius), min(max(q, -radius), radius)
        ahead_x[i] = p + momentum * (p - dual_x[i])
        ahead_y[i] = q + momentum * (q - dual_y[i])
        dual_x[i], dual_y[i] = p, q


@_kernel
def _relative_gap(
    data: Array,
    x: Array,
    dual: Array,
    steps: Array,
    radius: float,
    low: float,
    high: float,
    isotropic: bool,
) -> float:
    """The duality gap over the objective, less what the box alone adds to the objective."""
    size, real = len(data), data.dtype.type
    cols = len(x) - size
    right, below, step_x, step_y = x[1:], x[cols:], steps[0], steps[1]
    dual_x, dual_y = dual[0, cols:], dual[1, cols:]
    gap = objective = real(0)
    for i in range(size):
        dx = step_x[i] * real(1 / DUAL_STEP) * (right[i] - x[i])
        dy = step_y[i] * real(1 / DUAL_STEP) * (below[i] - x[i])
        cost = radius * (np.sqrt(dx * dx + dy * dy) if isotropic else abs(dx) + abs(dy))
        moved = x[i] - min(max(data[i], low), high)
        gap += cost - dual_x[i] * dx - dual_y[i] * dy
        objective += cost + real(0.5) * moved * moved
    return gap / objective if objective > 0 else 0.0
