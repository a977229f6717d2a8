"""TV denoising with a weight on each pixel's data term, by accelerated projected gradients on the dual."""

import math

import numpy as np
from scipy.ndimage import maximum_filter

from smre_cli.errors import DataError
from smre_cli.grids import Array, as_volume
from smre_cli.kernels import kernel

_STEPS_A_CHECK = 25
_MOST_STEPS = 200_000


def weighted_tv(data: Array, fidelity: Array, tolerance: float = 1e-4, flow: Array | None = None) -> Array:
    """The u with the least sum of fidelity * (u - data)**2 / 2, plus TV(u), to a relative duality gap.

    ``flow``, the dual along (z, y, x), is a warm start and is updated in place.
    """
    if data.min() == data.max():
        return data.astype(np.float64)
    level = data.mean(dtype=np.float64)
    values = np.ascontiguousarray(as_volume(data - level), np.float64)
    freedom = np.ascontiguousarray(as_volume(1 / fidelity), np.float64)
    # Gershgorin's bound on the dual's curvature, pixel by pixel.
    steps = 1 / (4 * sum(length > 1 for length in data.shape) * maximum_filter(freedom, 3))
    flow = np.zeros((3, *values.shape)) if flow is None else flow
    ahead, image = flow.copy(), np.empty_like(values)
    for done in range(0, _MOST_STEPS, _STEPS_A_CHECK):
        for step in range(done, done + _STEPS_A_CHECK):
            _fill_image(values, freedom, ahead, image)
            _ascend(image, steps, step / (step + 4), flow, ahead)
        _fill_image(values, freedom, flow, image)
        slopes = np.stack([np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in range(3)])
        variation = np.sqrt(np.sum(slopes**2, axis=0)).sum()
        objective = variation + np.sum((image - values) ** 2 / freedom) / 2
        if variation - np.sum(slopes * flow) <= tolerance * objective:
            return image.reshape(data.shape) + level
    raise DataError(f"TV denoising did not converge in {_MOST_STEPS:,} steps. Lower the strength.")


@kernel
def _fill_image(values: Array, freedom: Array, flow: Array, image: Array) -> None:
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(height):
            row = image[z, y]
            row[0] = flow[2, z, y, 0]
            for x in range(1, width):
                row[x] = flow[2, z, y, x] - flow[2, z, y, x - 1]
            for x in range(width):
                divergence = row[x] + flow[1, z, y, x]
                if y > 0:
                    divergence -= flow[1, z, y - 1, x]
                if depth > 1:
                    divergence += flow[0, z, y, x] - (flow[0, z - 1, y, x] if z > 0 else 0.0)
                row[x] = values[z, y, x] + freedom[z, y, x] * divergence


@kernel
def _ascend(image: Array, steps: Array, momentum: float, flow: Array, ahead: Array) -> None:
    depth, height, width = image.shape
    across = np.zeros(width)
    for z in range(depth):
        for y in range(height):
            row, below, behind = (
                image[z, y],
                image[z, min(y + 1, height - 1)],
                image[min(z + 1, depth - 1), y],
            )
            for x in range(width - 1):
                across[x] = row[x + 1] - row[x]
            for x in range(width):
                step = steps[z, y, x]
                deep = ahead[0, z, y, x] + step * (behind[x] - row[x]) if depth > 1 else 0.0
                down = ahead[1, z, y, x] + step * (below[x] - row[x])
                right = ahead[2, z, y, x] + step * across[x]
                shrink = 1 / math.sqrt(max(deep * deep + down * down + right * right, 1.0))
                deep, down, right = deep * shrink, down * shrink, right * shrink
                if depth > 1:
                    ahead[0, z, y, x] = deep + momentum * (deep - flow[0, z, y, x])
                    flow[0, z, y, x] = deep
                ahead[1, z, y, x] = down + momentum * (down - flow[1, z, y, x])
                ahead[2, z, y, x] = right + momentum * (right - flow[2, z, y, x])
                flow[1, z, y, x], flow[2, z, y, x] = down, right
