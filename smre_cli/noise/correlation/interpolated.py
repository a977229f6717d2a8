"""Recognise noise that was smoothed when the image was moved, turned or skewed by interpolation.

In a bright image texture hides such noise at middle frequencies, where the general fit looks for it, and at
the highest it is nearly gone. Between the two its spectrum has one of a few known shapes.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

# Shifts in pixels. Below the first, interpolation leaves the noise nearly white.
_SHIFTS = (0.0, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)
_LOWEST_RADIUS = 2.5
# The share of the high frequencies' power that the noise must explain.
_LEAST_SHARE = 0.7
# Limits on the mean squared misfit, in standard errors, and on the share of white noise's that it may be.
_WORST_MISFIT, _OF_WHITE = 2.5, 0.4
# Texture makes the next flattest blocks clearly rougher than the flattest.
_MOST_UNEVEN = 1.2


def interpolated_lags(
    spectra: NDArray, count: float, radius: NDArray, responses: NDArray
) -> NDArray[np.float64] | None:
    """A row of lags for each axis, given the ``spectra`` of the flattest blocks and of the next flattest."""
    used, high = radius > _LOWEST_RADIUS, radius > 2 * _LOWEST_RADIUS
    if np.mean(spectra[1, high] / spectra[0, high]) > _MOST_UNEVEN:
        return None
    families = [[_lags(taps(shift)) for shift in _SHIFTS] for taps in (_linear, _cubic)]
    lags = np.array(
        [each for family in families for each in itertools.product(family, repeat=len(responses))]
    )
    noises = (1 + np.einsum("acl,nal->nac", responses, lags)).prod(axis=1)
    # Every candidate is fitted beside each power law of texture, relative to the measured spectrum.
    noise = (noises / spectra[0])[:, None, used]
    texture = (radius ** -np.c_[[3.0, 5.0, 7.0, 9.0]] / spectra[0])[None, :, used]
    own, other, cross = (noise**2).sum(-1), (texture**2).sum(-1), (noise * texture).sum(-1)
    amount = np.maximum((own * texture.sum(-1) - cross * noise.sum(-1)) / (own * other - cross**2), 0)
    variance = (noise.sum(-1) - cross * amount) / own
    errors = variance[..., None] * noise + amount[..., None] * texture - 1
    misfits = np.square(errors).mean(axis=-1) / (2 / count + 0.05**2)
    best, law = np.unravel_index(np.argmin(misfits), misfits.shape)
    share = np.mean(variance[best, law] * noises[best, high] / spectra[0, high])
    if share < _LEAST_SHARE or misfits[best, law] > min(_WORST_MISFIT, _OF_WHITE * misfits[0].min()):
        return None
    return np.asarray(lags[best])


def _linear(shift: float) -> NDArray[np.float64]:
    return np.array([0, 1 - shift, shift, 0])


def _cubic(shift: float) -> NDArray[np.float64]:
    """Catmull-Rom's weights. A cubic spline's are close to them."""
    rest = 1 - shift
    return (
        np.array(
            [
                -shift * rest**2,
                rest * (2 + 2 * shift - 3 * shift**2),
                shift * (2 + 2 * rest - 3 * rest**2),
                -rest * shift**2,
            ]
        )
        / 2
    )


def _lags(taps: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.correlate(taps, taps, "full")[len(taps) :] / (taps @ taps)
