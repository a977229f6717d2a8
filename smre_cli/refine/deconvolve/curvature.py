"""A penalty on an image's curvature, which can be eased across edges and fibres.

With H the Hessian and D a symmetric matrix at each pixel, the penalty is the sum of trace(D H D H) / 2.
A field of such matrices is a *metric*: an array (Z, Y, entry, X) with the entries yy, yx, xx and, for a
volume, zz, zy, zx. The image's border pixels repeat outwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d, gaussian_filter

from smre_cli.grids import Array
from smre_cli.kernels import float32, kernel

Window = tuple[slice, ...]

# The width in pixels over which steepness is pooled.
_NEAR = 1.5
# The same for a structure's size, and the share of the mean light below which none is told.
_SIZE_REACH = 4.0
_DIM = 0.05
_SIZE_EASING = 0.35
_ENTRIES = ((1, 1), (1, 2), (2, 2), (0, 0), (0, 1), (0, 2))


@dataclass(frozen=True)
class Steering:
    """How a metric follows the slopes of an estimate."""

    # The metric falls as this power of the squared slope.
    easing: float
    # The most by which it is larger along a structure than across it.
    anisotropy: float
    # The width in pixels over which directions are pooled.
    reach: float
    # Squared slopes below this share of the mean count as flat.
    calm: float


def even_metric(shape: Sequence[int], weights: Sequence[float]) -> Array:
    """The same in every place and physical direction."""
    entries = _entries(shape)
    metric = np.zeros((*shape[:2], len(entries), shape[2]), np.float32)
    for index, (first, second) in enumerate(entries):
        if first == second and shape[first] > 1:
            metric[:, :, index] = weights[first] ** 2
    return metric


def steered_metric(steering: Steering, image: Array, weights: Sequence[float], sample: Window = ()) -> Array:
    """The inverse of the image's structure tensor, resized to fall where the image is steep.

    Slopes are measured against their mean within ``sample``.
    """
    entries = _entries(image.shape)
    weights = [float(weight) * (extent > 1) for weight, extent in zip(weights, image.shape, strict=True)]
    slopes = [
        weight * np.gradient(image, axis=axis) if weight else np.zeros((1, 1, 1), np.float32)
        for axis, weight in enumerate(weights)
    ]
    steepness = slopes[0] ** 2 + slopes[1] ** 2 + slopes[2] ** 2
    typical = float(steepness[sample].mean(dtype=np.float64))
    if typical < 1e-20:
        return even_metric(image.shape, weights)
    metric = np.empty((*image.shape[:2], len(entries), image.shape[2]), np.float32)
    for index, (first, second) in enumerate(entries):
        metric[:, :, index] = _pooled(slopes[first] * slopes[second] / typical, steering.reach, weights)
    sizes = (_pooled(steepness / typical, _NEAR, weights) + steering.calm) ** -steering.easing
    _invert(metric, sizes, np.array(weights), steering.calm, 1 / steering.anisotropy)
    return metric


def sized_metric(image: Array, weights: Sequence[float], sample: Window = ()) -> Array:
    """The same in every direction, but smaller on narrow structures than on wide ones of any brightness."""
    metric = even_metric(image.shape, weights)
    bend = sum(weight**2 * correlate1d(image, [1, -2, 1], axis=axis) for axis, weight in enumerate(weights))
    bending, light = (_pooled(np.square(field), _SIZE_REACH, weights) for field in (bend, image))
    means = [float(field[sample].mean(dtype=np.float64)) for field in (bending, light)]
    if min(means) > 1e-20:
        narrowness = (bending / means[0] + _DIM) / (light / means[1] + _DIM)
        metric *= narrowness.clip(0.1, 10)[:, :, None] ** -_SIZE_EASING
    return metric


def stiffness(metric: Array) -> Array:
    """About the diagonal of the penalty's Hessian."""
    diagonal = [metric[:, :, index] ** 2 for index in (0, 2, 3) if index < metric.shape[2]]
    return np.asarray(6 * sum(diagonal))


def add_curvature(image: Array, metric: Array, strength: float, gradient: Array) -> float:
    """Return ``strength`` times the penalty, and add its gradient to ``gradient``."""
    return float(_add_curvature(image, metric, np.float32(strength), gradient))


def _entries(shape: Sequence[int]) -> tuple[tuple[int, int], ...]:
    return _ENTRIES if shape[0] > 1 else _ENTRIES[:3]


def _pooled(field: Array, width: float, weights: Sequence[float]) -> Array:
    return gaussian_filter(field, [width * weight for weight in weights], truncate=2.5)


@kernel
def _invert(metric: Array, sizes: Array, weights: Array, calm: float, share: float) -> None:
    """Replace each tensor by its inverse, scaled to the given geometric mean and to pixel units."""
    depth, height, entries, width = metric.shape
    along_z, along_y, along_x = weights[0], weights[1], weights[2]
    root = 1 / ((along_z > 0) + (along_y > 0) + (along_x > 0))
    for z in range(depth):
        for y in range(height):
            row = metric[z, y]
            for x in range(width):
                yy, yx, xx = float(row[0, x]), float(row[1, x]), float(row[2, x])
                zz = zy = zx = 0.0
                if entries > 3:
                    zz, zy, zx = row[3, x], row[4, x], row[5, x]
                ridge = calm + share * (zz + yy + xx)
                # A one leaves an absent axis out of the determinant.
                zz = zz + ridge if along_z else 1.0
                yy = yy + ridge if along_y else 1.0
                xx = xx + ridge if along_x else 1.0
                minor_zz, minor_zy, minor_zx = yy * xx - yx * yx, zx * yx - zy * xx, zy * yx - zx * yy
                scale = sizes[z, y, x] * (zz * minor_zz + zy * minor_zy + zx * minor_zx) ** (root - 1)
                row[0, x] = scale * along_y * along_y * (zz * xx - zx * zx)
                row[1, x] = scale * along_y * along_x * (zy * zx - zz * yx)
                row[2, x] = scale * along_x * along_x * (zz * yy - zy * zy)
                if entries > 3:
                    row[3, x] = scale * along_z * along_z * minor_zz
                    row[4, x] = scale * along_z * along_y * minor_zy
                    row[5, x] = scale * along_z * along_x * minor_zx


@kernel
def _add_curvature(image: Array, metric: Array, strength: float, gradient: Array) -> float:
    depth, height, width = image.shape
    hessian, pull = np.zeros((6, width), np.float32), np.zeros((6, width), np.float32)
    spare = np.zeros(width, np.float32)
    one, half, quarter = float32(1), float32(0.5), float32(0.25)
    total = 0.0
    for z in range(depth):
        front, back = max(z - 1, 0), min(z + 1, depth - 1)
        for y in range(height):
            up, down = max(y - 1, 0), min(y + 1, height - 1)
            hessian[:] = 0
            _add_bend(hessian[0], image[z, up], image[z, y], image[z, down])
            _add_slope(hessian[1], image[z, down], image[z, up], quarter)
            _add_row_bend(hessian[2], image[z, y])
            if depth > 1:
                _add_bend(hessian[3], image[front, y], image[z, y], image[back, y])
                _add_difference(hessian[4], image[back, down], image[back, up], quarter)
                _add_difference(hessian[4], image[front, up], image[front, down], quarter)
                _add_slope(hessian[5], image[back, y], image[front, y], quarter)
                total += _pull_in_volume(hessian, metric[z, y], strength, pull)
                _spread(pull[3], gradient[front, y], gradient[z, y], one)
                _spread(pull[3], gradient[back, y], gradient[z, y], one)
                _spread(pull[4], gradient[back, down], gradient[back, up], half)
                _spread(pull[4], gradient[front, up], gradient[front, down], half)
                _transposed_slope(pull[5], spare)
                _spread(spare, gradient[back, y], gradient[front, y], half)
            else:
                total += _pull_in_plane(hessian, metric[z, y], strength, pull)
            _spread(pull[0], gradient[z, up], gradient[z, y], one)
            _spread(pull[0], gradient[z, down], gradient[z, y], one)
            _transposed_slope(pull[1], spare)
            _spread(spare, gradient[z, down], gradient[z, up], half)
            _add_row_bend(gradient[z, y], pull[2])
    return total / 2


@kernel
def _pull_in_plane(hessian: Array, metric: Array, strength: float, pull: Array) -> float:
    """Write strength D H D along a row, and return its inner product with H."""
    total = float32(0)
    for x in range(hessian.shape[1]):
        yy, yx, xx = metric[0, x], metric[1, x], metric[2, x]
        bend_yy, bend_yx, bend_xx = hessian[0, x], hessian[1, x], hessian[2, x]
        first, second = yy * bend_yy + yx * bend_yx, yy * bend_yx + yx * bend_xx
        third, fourth = yx * bend_yy + xx * bend_yx, yx * bend_yx + xx * bend_xx
        pull[0, x] = strength * (first * yy + second * yx)
        pull[1, x] = strength * (first * yx + second * xx)
        pull[2, x] = strength * (third * yx + fourth * xx)
        total += first * first + float32(2) * second * third + fourth * fourth
    return strength * total


@kernel
def _pull_in_volume(hessian: Array, metric: Array, strength: float, pull: Array) -> float:
    total = float32(0)
    for x in range(hessian.shape[1]):
        metric_z, metric_y, metric_x = _rows(metric, x)
        bend_z, bend_y, bend_x = _rows(hessian, x)
        mixed_z = _inner(metric_z, bend_z), _inner(metric_z, bend_y), _inner(metric_z, bend_x)
        mixed_y = _inner(metric_y, bend_z), _inner(metric_y, bend_y), _inner(metric_y, bend_x)
        mixed_x = _inner(metric_x, bend_z), _inner(metric_x, bend_y), _inner(metric_x, bend_x)
        pull[0, x] = strength * _inner(mixed_y, metric_y)
        pull[1, x] = strength * _inner(mixed_y, metric_x)
        pull[2, x] = strength * _inner(mixed_x, metric_x)
        pull[3, x] = strength * _inner(mixed_z, metric_z)
        pull[4, x] = strength * _inner(mixed_z, metric_y)
        pull[5, x] = strength * _inner(mixed_z, metric_x)
        total += mixed_z[0] * mixed_z[0] + mixed_y[1] * mixed_y[1] + mixed_x[2] * mixed_x[2]
        total += float32(2) * (mixed_z[1] * mixed_y[0] + mixed_z[2] * mixed_x[0] + mixed_y[2] * mixed_x[1])
    return strength * total


_Vector = tuple[float, float, float]


@kernel
def _rows(entries: Array, x: int) -> tuple[_Vector, _Vector, _Vector]:
    yx, zy, zx = entries[1, x], entries[4, x], entries[5, x]
    return (entries[3, x], zy, zx), (zy, entries[0, x], yx), (zx, yx, entries[2, x])


@kernel
def _inner(first: _Vector, second: _Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@kernel
def _add_bend(out: Array, before: Array, middle: Array, after: Array) -> None:
    for x in range(out.size):
        out[x] += (before[x] - middle[x]) + (after[x] - middle[x])


@kernel
def _add_row_bend(out: Array, row: Array) -> None:
    """The second difference along a row, which is its own transpose."""
    last = row.size - 1
    for x in range(last - 1):
        out[x + 1] += (row[x] - row[x + 1]) + (row[x + 2] - row[x + 1])
    out[0] += row[min(1, last)] - row[0]
    out[last] += row[max(last - 1, 0)] - row[last]


@kernel
def _add_difference(out: Array, plus: Array, minus: Array, factor: float) -> None:
    for x in range(out.size):
        out[x] += factor * (plus[x] - minus[x])


@kernel
def _add_slope(out: Array, plus: Array, minus: Array, factor: float) -> None:
    """The central difference along a row of ``plus - minus``."""
    last = out.size - 1
    for x in range(last - 1):
        out[x + 1] += factor * ((plus[x + 2] - minus[x + 2]) - (plus[x] - minus[x]))
    if last:
        out[0] += factor * ((plus[1] - minus[1]) - (plus[0] - minus[0]))
        out[last] += factor * ((plus[last] - minus[last]) - (plus[last - 1] - minus[last - 1]))


@kernel
def _transposed_slope(row: Array, out: Array) -> None:
    last = row.size - 1
    for x in range(last - 1):
        out[x + 1] = row[x] - row[x + 2]
    if last:
        out[0] = -row[0] - row[1]
        out[last] = row[last] + row[last - 1]


@kernel
def _spread(row: Array, plus: Array, minus: Array, factor: float) -> None:
    # Two loops, since at a border both targets are the same row.
    for x in range(row.size):
        plus[x] += factor * row[x]
    for x in range(row.size):
        minus[x] -= factor * row[x]
