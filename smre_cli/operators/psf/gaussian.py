"""A Gaussian kernel from its widths."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from smre_cli.errors import SettingsError
from smre_cli.operators.psf.kernel import Kernel, check_size

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def gaussian_psf(sigmas: Sequence[float], shape: Sequence[int] | None = None) -> Kernel:
    """A Gaussian with one standard deviation, in pixels, for each axis; 0 leaves that axis sharp.

    It is sampled at pixel centres out to four deviations, as ``scipy.ndimage.gaussian_filter`` does: a
    width measured in an image already includes the pixel's own.

    >>> gaussian_psf([1.0, 2.0]).shape
    (9, 17)
    """
    if not 1 <= len(sigmas) <= 3:
        raise SettingsError(f"A Gaussian PSF cannot have {len(sigmas)} widths. Give one for each axis.")
    for sigma in sigmas:
        if not 0 <= sigma < math.inf:
            raise SettingsError(f"A Gaussian PSF cannot have width {sigma:g}. Give a positive number.")
    if shape is None:
        shape = [2 * int(4 * sigma + 0.5) + 1 for sigma in sigmas]
    check_size(shape)
    profiles = [_profile(sigma, size) for sigma, size in zip(sigmas, shape, strict=True)]
    return functools.reduce(np.multiply.outer, profiles)


def _profile(sigma: float, size: int) -> Kernel:
    offsets = np.arange(size) - size // 2
    # Below the floor every sample but the middle one is exactly zero anyway.
    values = np.exp(-0.5 * (offsets / max(sigma, 1e-3)) ** 2)
    return values / values.sum()
