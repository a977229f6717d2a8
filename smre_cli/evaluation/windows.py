"""Gaussian-weighted moments in sliding windows, which SSIM and VIF share."""

import numpy as np
from scipy.ndimage import correlate1d

from smre_cli.grids import Array


def local_mean(array: Array, side: int, sigma: float) -> Array:
    """The mean in each window that lies wholly inside. On a shorter axis the window is cut to fit."""
    for axis, length in enumerate(array.shape):
        fitted = min(side, length)
        weights = np.exp(-0.5 * ((np.arange(fitted) - (fitted - 1) / 2) / sigma) ** 2)
        inside = np.arange(length - fitted + 1) + fitted // 2
        array = correlate1d(array, weights / weights.sum(), axis=axis).take(inside, axis)
    return array
