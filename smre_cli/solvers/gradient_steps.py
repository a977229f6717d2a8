"""Fused kernels for primal-dual steps on a function of the gradient.

The image is ``data + residual``. The two are differenced apart, so that single precision resolves the
residual however bright the data are. ``dual`` has a component for each of (z, y, x), zero at the far edge.
``steps`` hold the step size times each axis's weight.
"""

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import ThreadedKernel, float32, kernel, larger, ordered_kernel, prange, uint64

# The rows that a thread takes at a time.
_STRIP = 16


@kernel
def _ascend_row(
    data: Array,
    new: Array,
    old: Array,
    dual: Array,
    start: int,
    stop: int,
    right: int,
    down: int,
    behind: int,
    steps: Array,
    volume: bool,
    damping: float,
    inverse_radius: float,
    relaxation: float,
) -> None:
    step_z, step_y, step_x = steps[0], steps[1], steps[2]
    two, one = float32(2), float32(1)
    if volume:
        for i in range(uint64(start), uint64(stop)):
            i_x, i_y, i_z = i + uint64(right), i + uint64(down), i + uint64(behind)
            here = two * new[i] - old[i]
            x = dual[2, i] + step_x * _difference(data[i_x], data[i], two * new[i_x] - old[i_x], here)
            y = dual[1, i] + step_y * _difference(data[i_y], data[i], two * new[i_y] - old[i_y], here)
            z = dual[0, i] + step_z * _difference(data[i_z], data[i], two * new[i_z] - old[i_z], here)
            shrink = one / larger(damping, np.sqrt(x * x + y * y + z * z) * inverse_radius)
            dual[2, i] += relaxation * (x * shrink - dual[2, i])
            dual[1, i] += relaxation * (y * shrink - dual[1, i])
            dual[0, i] += relaxation * (z * shrink - dual[0, i])
    else:
        for i in range(uint64(start), uint64(stop)):
            i_x, i_y = i + uint64(right), i + uint64(down)
            here = two * new[i] - old[i]
            x = dual[2, i] + step_x * _difference(data[i_x], data[i], two * new[i_x] - old[i_x], here)
            y = dual[1, i] + step_y * _difference(data[i_y], data[i], two * new[i_y] - old[i_y], here)
            shrink = one / larger(damping, np.sqrt(x * x + y * y) * inverse_radius)
            dual[2, i] += relaxation * (x * shrink - dual[2, i])
            dual[1, i] += relaxation * (y * shrink - dual[1, i])


@ordered_kernel
def _difference(data_there: float, data_here: float, there: float, here: float) -> float:
    return (data_there - data_here) + (there - here)


@ThreadedKernel
def ascend(
    data: Array,
    new: Array,
    old: Array,
    dual: Array,
    steps: Array,
    damping: float,
    inverse_radius: float,
    relaxation: float,
) -> None:
    """The dual step, along the gradient of the image extrapolated from ``old`` through ``new``."""
    depth, height, width = data.shape
    for strip in prange((depth * height + _STRIP - 1) // _STRIP):
        flat = data.reshape(-1), new.reshape(-1), old.reshape(-1), dual.reshape(3, -1)
        shape = depth > 1, float32(damping), float32(inverse_radius), float32(relaxation)
        for row in range(strip * _STRIP, min((strip + 1) * _STRIP, depth * height)):
            # At a far edge the neighbour is the pixel itself, which makes the difference zero.
            down = width if row % height < height - 1 else 0
            behind = height * width if row // height < depth - 1 else 0
            last = (row + 1) * width - 1
            _ascend_row(*flat, row * width, last, 1, down, behind, steps, *shape)
            _ascend_row(*flat, last, last + 1, 0, down, behind, steps, *shape)


@ThreadedKernel
def descend(new: Array, old: Array, dual: Array, steps: Array, relaxation: float, point: Array) -> None:
    """Relax ``old`` towards ``new``, and step from there along the dual's divergence to ``point``."""
    depth, height, width = new.shape
    for strip in prange((depth * height + _STRIP - 1) // _STRIP):
        step_z, step_y, step_x, factor = steps[0], steps[1], steps[2], float32(relaxation)
        for row in range(strip * _STRIP, min((strip + 1) * _STRIP, depth * height)):
            z, y = row // height, row % height
            # Before a near edge lies the far edge, where the dual is zero.
            up, front = (y - 1) % height, (z - 1) % depth
            for x in range(uint64(width)):
                value = old[z, y, x] + factor * (new[z, y, x] - old[z, y, x])
                old[z, y, x] = value
                point[z, y, x] = (
                    value + step_y * (dual[1, z, y, x] - dual[1, z, up, x]) + step_x * dual[2, z, y, x]
                )
            for x in range(uint64(width - 1)):
                point[z, y, x + uint64(1)] -= step_x * dual[2, z, y, x]
            if depth > 1:
                for x in range(uint64(width)):
                    point[z, y, x] += step_z * (dual[0, z, y, x] - dual[0, front, y, x])


@ThreadedKernel
def measure(
    data: Array,
    residual: Array,
    dual: Array,
    weights: Array,
    softness: float,
    inverse_radius: float,
    totals: Array,
) -> None:
    """Each row's penalty, and its lower bound p . gradient - softness |p|**2 / 2 from the dual."""
    depth, height, width = data.shape
    for row in prange(depth * height):
        flat = data.reshape(-1), residual.reshape(-1), dual.reshape(3, -1)
        down = width if row % height < height - 1 else 0
        behind = height * width if row // height < depth - 1 else 0
        last = (row + 1) * width - 1
        shape = weights, float32(softness), float32(inverse_radius)
        inner = _measure_row(*flat, row * width, last, 1, down, behind, *shape)
        edge = _measure_row(*flat, last, last + 1, 0, down, behind, *shape)
        totals[0, row], totals[1, row] = inner[0] + edge[0], inner[1] + edge[1]


@kernel
def _measure_row(
    data: Array,
    residual: Array,
    dual: Array,
    start: int,
    stop: int,
    right: int,
    down: int,
    behind: int,
    weights: Array,
    softness: float,
    inverse_radius: float,
) -> tuple[float, float]:
    penalty = bound = 0.0
    one, half, tiny = float32(1), float32(0.5), float32(1e-20)
    for i in range(uint64(start), uint64(stop)):
        i_x, i_y, i_z = i + uint64(right), i + uint64(down), i + uint64(behind)
        x = weights[2] * _difference(data[i_x], data[i], residual[i_x], residual[i])
        y = weights[1] * _difference(data[i_y], data[i], residual[i_y], residual[i])
        z = weights[0] * _difference(data[i_z], data[i], residual[i_z], residual[i])
        length = np.sqrt(x * x + y * y + z * z)
        slope = length / larger(length * inverse_radius, softness + tiny)
        penalty += slope * (length - half * softness * slope)
        # Over-relaxation can leave the dual just outside its ball.
        square = dual[2, i] * dual[2, i] + dual[1, i] * dual[1, i] + dual[0, i] * dual[0, i]
        shrink = one / larger(np.sqrt(square) * inverse_radius, one)
        bound += shrink * (
            dual[2, i] * x + dual[1, i] * y + dual[0, i] * z - half * softness * shrink * square
        )
    return penalty, bound
