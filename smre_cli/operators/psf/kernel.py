"""What makes an array a convolution kernel."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smre_cli.errors import DataError, SettingsError

Kernel = NDArray[np.float64]

# Half a gigabyte of float64. A larger kernel comes from a length in the wrong unit.
MOST_VOXELS = 2**26


def normalize_psf(array: ArrayLike, *, name: str = "The PSF") -> Kernel:
    """A float64 copy of ``array`` that sums to 1. Nothing is shifted, cropped or subtracted.

    >>> normalize_psf([1, 2, 1]).tolist()
    [0.25, 0.5, 0.25]
    """
    values = checked_values(array, name)
    # Scaling by the peak first keeps the sum of huge or tiny values in range.
    values /= np.abs(values).max()
    total = values.sum()
    if total <= 1e-9 * np.abs(values).sum():
        raise DataError(
            f"{name} does not have a positive sum. Give a PSF that is bright on a dark background."
        )
    return values / total


def checked_values(array: ArrayLike, name: str) -> Kernel:
    """A float64 copy of an array that is real, finite, not all zero, and has one to three axes."""
    try:
        given = np.asarray(array)
    except ValueError:
        raise DataError(f"{name} has rows of different lengths. Give a rectangular array.") from None
    if given.dtype.kind not in "biuf":
        raise DataError(f"{name} holds {given.dtype.name} values. Give an array of real intensities.")
    if given.size == 0:
        raise DataError(f"{name} is empty. Give the image of a point source.")
    if not 1 <= given.ndim <= 3:
        raise DataError(f"{name} has {given.ndim} dimensions. Give a signal, an image or a volume.")
    values = np.array(given, dtype=np.float64, order="C")
    if bad := int(np.count_nonzero(~np.isfinite(values))):
        share = "all" if bad == values.size else f"{bad:,}"
        raise DataError(
            f"{name} is NaN or infinite in {share} of its {values.size:,} pixels. "
            "Export it again, or make a PSF with smre psf."
        )
    if not values.any():
        raise DataError(f"{name} is zero everywhere. Export it again, or make a PSF with smre psf.")
    return values


def check_size(shape: Sequence[int]) -> None:
    """Refuse to build a kernel that would exhaust the memory."""
    if math.prod(shape) > MOST_VOXELS:
        raise SettingsError(
            f"The PSF would have {' x '.join(map(str, shape))} pixels. "
            "Check the units of its width and of the pixel size."
        )
