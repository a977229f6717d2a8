"""Where a PSF's core lies and how wide it is."""

import math

import numpy as np

from smre_cli.operators.psf.kernel import Kernel

# Samples of the spline to a pixel.
_FINE = 20


def brightest_index(values: Kernel) -> tuple[int, ...]:
    """The index of the largest value; of several equal ones, the nearest to their middle."""
    ties = np.argwhere(values == values.max())
    nearest = ((ties - ties.mean(axis=0)) ** 2).sum(axis=1).argmin()
    return tuple(ties[nearest].tolist())


def core_offset(kernel: Kernel) -> tuple[float, ...]:
    """Pixels from the origin to the centroid of what exceeds half the peak, which tails cannot pull."""
    excess = kernel - kernel.max() / 2
    inside = excess > 0
    centroid = np.average(np.argwhere(inside), axis=0, weights=excess[inside])
    return tuple(float(place - size // 2) for place, size in zip(centroid, kernel.shape, strict=True))


def measure_fwhm(kernel: Kernel) -> tuple[float, ...]:
    """The full width at half maximum through the peak along each axis, in pixels.

    NaN stands for an axis on which the kernel ends before it has fallen to half.
    """
    peak = brightest_index(kernel)
    return tuple(_line_width(line_through(kernel, peak, axis), peak[axis]) for axis in range(kernel.ndim))


def line_through(values: Kernel, index: tuple[int, ...], axis: int) -> Kernel:
    """The values along one axis that pass through ``index``."""
    return np.moveaxis(values, axis, -1)[index[:axis] + index[axis + 1 :]]


def _line_width(line: Kernel, peak: int) -> float:
    from scipy.ndimage import map_coordinates

    if line.size < 3:
        return math.nan
    places = np.linspace(0, line.size - 1, _FINE * (line.size - 1) + 1)
    curve, middle = map_coordinates(line, [places], order=3, mode="nearest"), _FINE * peak
    # The true summit may lie between two samples.
    curve -= curve[max(middle - _FINE // 2, 0) : middle + _FINE // 2 + 1].max() / 2
    reaches = []
    for side in (curve[middle:], curve[middle::-1]):
        if not (first := int(np.argmax(side < 0))):
            return math.nan
        reaches.append(first - side[first] / (side[first] - side[first - 1]))
    return float(sum(reaches) / _FINE)
