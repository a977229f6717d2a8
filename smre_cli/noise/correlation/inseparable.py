"""Fit a noise spectrum whose axes do not multiply, such as that of a demosaiced or rotated image.

A separable fit to it overstates the low frequencies, and with them sigma, by several percent.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# The free fit has many more unknowns, so it must lower the chi-square by this much for each of them.
_EVIDENCE = 6.0


@dataclass(frozen=True)
class Inseparable:
    lags: NDArray[np.float64]  # the correlation along each axis, a row an axis
    spectrum: NDArray[np.float64]  # of noise with variance 1


def fit_inseparable(
    spectrum: NDArray, count: float, radius: NDArray, responses: NDArray, separable: NDArray
) -> Inseparable | None:
    """A correlation for every pair of lags on two axes, unless the ``separable`` spectrum fits as well."""
    down, across = (np.column_stack([np.ones(radius.size), response]) for response in responses)
    pairs = (down[:, :, None] * across[:, None, :]).reshape(radius.size, -1)
    textures = np.transpose([radius**-2.5, radius**-4])
    error = np.hypot(spectrum * np.sqrt(2 / count + 0.01**2), 0.05 * np.median(spectrum))
    covariances, misfit = _fit_with_texture(spectrum, error, pairs, textures)
    _, rival_misfit = _fit_with_texture(spectrum, error, separable[:, None], textures)
    if rival_misfit - misfit < _EVIDENCE * pairs.shape[1] or covariances[0] <= 0:
        return None
    table = (covariances / covariances[0]).reshape(down.shape[1], -1)
    return Inseparable(np.array([table[1:, 0], table[0, 1:]]), np.maximum(pairs @ table.ravel(), 0))


def _fit_with_texture(
    spectrum: NDArray, error: NDArray, shapes: NDArray, textures: NDArray
) -> tuple[NDArray[np.float64], float]:
    """The amount of each of the noise's shapes, and the chi-square. Texture can only add."""
    texture = np.zeros_like(spectrum)
    for _ in range(3):
        weights = 1 / np.hypot(error, 0.15 * texture)
        fits = []
        for chosen in ([], [0], [1], [0, 1]):
            design = np.column_stack([shapes, textures[:, chosen]])
            amounts = np.linalg.lstsq(design * weights[:, None], spectrum * weights)[0]
            own, added = np.split(amounts, [shapes.shape[1]])
            if (added >= 0).all():
                misfit = float(np.square((design @ amounts - spectrum) * weights).sum())
                fits.append((misfit, own, textures[:, chosen] @ added))
        misfit, own, texture = min(fits, key=lambda fit: fit[0])
    return own, misfit
