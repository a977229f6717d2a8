"""From the SMRE to the most accurate denoised image."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter

from smre_cli.grids import Array, as_grid
from smre_cli.noise.model import NoiseModel
from smre_cli.refine.canvas import inside, painted
from smre_cli.refine.cosines import cosine_noise

_WINDOWS = {0: (1, 1, 1), 1: (1, 1, 32), 2: (1, 8, 8), 3: (4, 4, 8)}


def refine_denoised(
    values: Array, observed: Array | None, noise: NoiseModel, pilot: Array, weights: Sequence[float]
) -> Array:
    """Filter ``values`` by what ``pilot`` says about the signal. All are (depth, height, width) grids."""
    window = as_grid(np.minimum(_WINDOWS[sum(extent > 1 for extent in values.shape)], values.shape).tolist())
    data = values if observed is None else np.where(observed, values, pilot)
    variance = np.maximum(noise.variance(pilot), 0.02 * noise.gain**2)
    unit = float(np.sqrt(variance.mean()))
    level = painted(np.ones(values.shape)) + 1
    inside(level)[...] = uniform_filter(variance / unit**2, window, origin=[-(side // 2) for side in window])
    guide, residual = painted((pilot - pilot.mean()) / unit), painted((data - pilot) / unit)
    return data - unit * cosine_noise(guide, residual, level, noise.correlation, window, (1, 1)).astype(float)
