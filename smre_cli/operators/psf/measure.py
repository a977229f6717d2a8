"""Where a PSF's core lies and how wide it is."""

import math

import numpy as np

from smre_cli.operators.psf.kernel import Kernel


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
    from scipy.interpolate import CubicSpline

    if line.size < 3:
        return math.nan
    curve = CubicSpline(np.arange(line.size), line)
    # The true summit may lie between two samples.
    summit = curve(np.clip(peak + np.linspace(-0.5, 0.5, 21), 0, line.size - 1)).max()
    crossings = curve.solve(summit / 2, extrapolate=False)
    before, after = crossings[crossings < peak], crossings[crossings > peak]
    return float(after.min() - before.max()) if before.size and after.size else math.nan
