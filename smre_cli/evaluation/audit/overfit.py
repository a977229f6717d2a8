"""How small a residual can be before the image is merely a copy of the noisy data.

A good restoration leaves less than the whole noise in its residual, and much less where fine detail
outweighs the noise. So the yardstick is not the noise level but what a Wiener filter could remove.
"""

import numpy as np
from scipy import fft, ndimage, special

from smre_cli.grids import Array

_SIDE, _SIGNAL_SIDE = 8, 32
# An image fails if its residual's mean square is below this share of the yardstick.
_LEAST_SHARE = 0.2
# With less than this to remove, the data are about as good as any restoration.
_NOTHING_TO_REMOVE = 0.05
# The most that this test may add to the truth's risk of failing, which matters for a handful of pixels.
_RISK = 1e-3


def least_mean_square(data: Array, variance: Array, counted: int) -> float:
    """The limit, in units of the noise's variance, for a residual of ``counted`` pixels."""
    removable = _removable_share(data, variance)
    by_chance = special.chdtri(counted, 1 - _RISK) / counted
    return min(_LEAST_SHARE, by_chance) * removable if removable > _NOTHING_TO_REMOVE else 0.0


def _removable_share(data: Array, variance: Array) -> float:
    """The mean square of a local Wiener filter's residual, in units of the noise's variance."""
    side = _SIGNAL_SIDE if data.size == max(data.shape) else _SIDE
    within = (3, 4, 5)
    power = np.square(fft.dctn(_blocks(data, side), axes=within, norm="ortho"))
    power /= _blocks(variance, side).mean(axis=within, keepdims=True)
    power = ndimage.uniform_filter(power, 3, axes=within)
    return float(np.minimum(power, 1 / np.maximum(power, 1)).mean())


def _blocks(volume: Array, side: int) -> Array:
    """Whole blocks, indexed by their place and then by the pixel's."""
    sides = np.minimum(volume.shape, side)
    counts = volume.shape // sides
    whole = volume[tuple(map(slice, counts * sides))]
    return whole.reshape(np.stack([counts, sides], axis=1).ravel()).transpose(0, 2, 4, 1, 3, 5)
