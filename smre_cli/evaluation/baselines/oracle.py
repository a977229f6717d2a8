"""The strength that brings penalised least squares nearest to a known truth."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from smre_cli.errors import SettingsError
from smre_cli.evaluation.baselines.penalised import penalised
from smre_cli.grids import Array
from smre_cli.regularizers.bregman import symmetric_bregman

DISTANCES = ("l2", "bregman")


def oracle_strength(data: Array, truth: Array, distance: str, regularizer: str = "tv") -> float:
    """The best strength for one noise draw, to about 2%. The papers' oracles use its mean over draws."""
    if distance not in DISTANCES:
        raise SettingsError(f"An oracle cannot minimise {distance!r}. Choose from {', '.join(DISTANCES)}.")
    noise = float(np.std(data - truth)) or 1.0

    def miss(log_strength: float) -> float:
        image = penalised(data, math.exp(log_strength), regularizer)
        if distance == "l2":
            return float(np.mean((image - truth) ** 2))
        return symmetric_bregman(regularizer, image, truth, sigma=noise)

    # TV's strength has the units of the noise; that of H1 has none.
    limits = (noise / 20, noise * 20) if regularizer == "tv" else (1e-4, 1e5)
    return math.exp(minimize_scalar(miss, bounds=np.log(limits), method="bounded", options={"xatol": 0.03}).x)
