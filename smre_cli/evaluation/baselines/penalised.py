"""Global penalised least squares: the u with the least |u - data|**2 / 2 + strength * J(u)."""

import numpy as np
from scipy.fft import dctn, idctn

from smre_cli.errors import SettingsError
from smre_cli.evaluation.baselines.weighted_tv import weighted_tv
from smre_cli.grids import Array

PENALTIES = ("tv", "h1")


def penalised(data: Array, strength: float, regularizer: str = "tv") -> Array:
    """Raising ``strength``, the papers' lambda, smooths more, and equally everywhere."""
    if regularizer not in PENALTIES:
        raise SettingsError(
            f"Penalised least squares cannot use {regularizer!r}. Choose from {', '.join(PENALTIES)}."
        )
    if not 0 < strength < np.inf:
        raise SettingsError(f"The strength cannot be {strength:g}. Give a finite value above 0.")
    data = np.asarray(data, np.float64)
    if regularizer == "tv":
        return weighted_tv(data, np.full(data.shape, 1 / strength))
    # The cosine transform diagonalises differences that are zero at the far edge.
    eigenvalues = [4 * np.sin(np.pi * np.arange(length) / (2 * length)) ** 2 for length in data.shape]
    return idctn(dctn(data) / (1 + strength * sum(np.ix_(*eigenvalues))))
