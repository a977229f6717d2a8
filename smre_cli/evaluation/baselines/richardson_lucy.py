"""Richardson-Lucy deconvolution, the EM algorithm for photon counts, from scikit-image."""

import numpy as np
from skimage import restoration

from smre_cli.grids import Array


def richardson_lucy(data: Array, psf: Array, iterations: int = 30) -> Array:
    """More ``iterations`` give a sharper, noisier image. ``psf`` has odd sides and sums to one."""
    # scikit-image takes the outside for dark, which would ring at the borders.
    padded = np.pad(np.maximum(data, 0.0), [(side, side) for side in psf.shape], mode="symmetric")
    level = padded.mean() or 1.0
    image = level * restoration.richardson_lucy(padded / level, psf, num_iter=iterations, clip=False)
    return image[tuple(slice(side, -side) for side in psf.shape)]
