"""Spatially adaptive TV, after Dong, Hintermueller and Rincon-Camacho (2011).

Each round adds the TV-denoised residual to the image, then trusts the data more in windows whose
residual is too large for noise. It stops once the whole residual is no larger than the noise.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter
from scipy.stats import chi2

from smre_cli.evaluation.baselines.weighted_tv import weighted_tv
from smre_cli.grids import Array

# The first and the largest weight of the data, for a data range of 1 (Frick et al. 2013, section 5.1).
_FIRST_FIDELITY = 0.5
_MOST_FIDELITY = 1000.0
_GROWTH = 2.0
# With the weights at their cap, each round still adds detail, so this is seldom near.
_MOST_ROUNDS = 50


def adaptive_tv(data: Array, sigma: float, window: int = 11, data_range: float = 1.0) -> Array:
    """A wider ``window`` finds fainter structure and places it less exactly."""
    residual, sigma = np.asarray(data, np.float64) / data_range, sigma / data_range
    limit = sigma**2 * largest_mean_square(window**data.ndim, data.size)
    fidelity = np.full(data.shape, _FIRST_FIDELITY)
    for _ in range(_MOST_ROUNDS):
        residual = residual - weighted_tv(residual, uniform_filter(fidelity, window), tolerance=1e-3)
        if np.mean(residual**2) <= sigma**2:
            break
        local = uniform_filter(residual**2, window)
        excess = np.sqrt(np.where(local > limit, local, sigma**2)) / sigma - 1
        fidelity = _GROWTH * np.minimum(fidelity + fidelity.max() * excess, _MOST_FIDELITY)
    return data - data_range * residual


def largest_mean_square(pixels: int, windows: int) -> float:
    """The mean plus one deviation of the largest mean square of unit noise in independent windows."""
    # The Gumbel limit of a maximum of chi-squared variables.
    mode = chi2.isf(1 / max(windows, 2), pixels)
    spread = chi2.sf(mode, pixels) / chi2.pdf(mode, pixels)
    return float(mode + spread * (np.euler_gamma + math.pi / math.sqrt(6))) / pixels
