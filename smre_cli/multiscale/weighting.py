"""How a region treats pixels whose noise differs, or that were not observed."""

from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array


@dataclass(frozen=True)
class Weighting:
    """The statistics become sum(weights[0] * r) and sum(weights[1] * r**2) of the residual r.

    ``expected`` holds each pixel's share in the linear sum's variance and in the quadratic sum's mean,
    and moves each box's bound to match. Without it the weighted residual is taken to be unit noise.
    """

    weights: Array
    expected: Array | None = None
    # Residual units a photon. It skews the linear intervals as counts are skewed.
    gain: float = 0.0
    # Small integers such that pixels of one class have the same weights, which speeds up projection.
    classes: Array | None = None
    # Subtracted from the residual first.
    shift: Array | None = None
    # Whether the linear intervals move back by the shift's sum, so that it acts on the squares alone.
    shifts_squares_only: bool = False
    # How far the root of the whole grid's quadratic statistic strays, against that of unit noise.
    whole_spread: float = 1.0
    # How much of their share of the risk the quadratic constraints take. The linear ones get the rest.
    squares_risk: float = 1.0
    # The least that a pixel truly adds to each of ``expected``: its read noise.
    least: tuple[float, float] = (0.0, 0.0)


def mask_weighting(observed: Array) -> Weighting:
    """Unit noise on the observed pixels, and no constraint on the others."""
    weights = np.stack([observed, observed]).astype(np.float32)
    return Weighting(weights, expected=weights, classes=observed.astype(np.uint8))
