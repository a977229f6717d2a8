"""Adaptive weights smoothing: the local constant propagation-separation form of Polzehl and Spokoiny (2006).

Local means are taken over growing neighbourhoods. A neighbour loses its weight once its last estimate
differs significantly from the pixel's own.
"""

import math

import numpy as np

from smre_cli.errors import SettingsError
from smre_cli.grids import Array, as_volume
from smre_cli.kernels import kernel as compiled

KERNELS = ("triangle", "gaussian")

# Each step enlarges a neighbourhood's volume by this factor.
_GROWTH = 1.25
# The squared standard score at which a neighbour's weight reaches zero. At this value pure noise is
# smoothed almost as by fixed weights, which is the method's "propagation condition".
_SEPARATION = 20.0


def adaptive_weights(data: Array, sigma: float, kernel: str = "triangle", bandwidth: float = 6.0) -> Array:
    """``bandwidth``, in pixels, is the last triangle's radius or the last Gaussian's FWHM."""
    if kernel not in KERNELS:
        raise SettingsError(f"The kernel cannot be {kernel!r}. Choose from {', '.join(KERNELS)}.")
    values = np.ascontiguousarray(as_volume(data), np.float64)
    estimate, counts = values, np.ones(values.shape)
    for back in range(int(data.ndim * math.log(bandwidth, _GROWTH)), -1, -1):
        offsets, nearness = _neighbourhood(kernel, bandwidth / _GROWTH ** (back / data.ndim), values.shape)
        sums, weights = np.zeros((2, *values.shape))
        _accumulate(values, estimate, counts / (_SEPARATION * sigma**2), offsets, nearness, sums, weights)
        estimate, counts = sums / weights, weights
    return estimate.reshape(data.shape)


def _neighbourhood(kernel: str, bandwidth: float, grid: tuple[int, ...]) -> tuple[Array, Array]:
    radius = bandwidth if kernel == "triangle" else 1.5 * bandwidth
    reach = np.minimum(int(radius), np.array(grid) - 1)
    offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    offsets = offsets[np.sum(offsets**2, axis=1) < radius**2]
    distances = np.linalg.norm(offsets, axis=1) / bandwidth
    return offsets, 1 - distances if kernel == "triangle" else 0.5 ** (4 * distances**2)


@compiled
def _accumulate(
    values: Array,
    estimate: Array,
    precision: Array,
    offsets: Array,
    nearness: Array,
    sums: Array,
    weights: Array,
) -> None:
    depth, height, width = values.shape
    for z in range(depth):
        for y in range(height):
            for index in range(len(offsets)):
                other_z, other_y, shift = z + offsets[index, 0], y + offsets[index, 1], offsets[index, 2]
                if not (0 <= other_z < depth and 0 <= other_y < height):
                    continue
                for x in range(max(-shift, 0), min(width - shift, width)):
                    difference = estimate[z, y, x] - estimate[other_z, other_y, x + shift]
                    # Full weight up to a quarter of the limit, then a straight fall to none.
                    likeness = min(max(4 / 3 * (1 - precision[z, y, x] * difference**2), 0.0), 1.0)
                    sums[z, y, x] += nearness[index] * likeness * values[other_z, other_y, x + shift]
                    weights[z, y, x] += nearness[index] * likeness
