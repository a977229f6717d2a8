"""Tuning the penalty that ties a split-off term to the image."""

import math

import numpy as np

from smre_cli.grids import Array


def dot(first: Array, second: Array) -> float:
    """The inner product, summed in double precision. BLAS would round by its thread count."""
    return float(np.einsum("i,i", first.reshape(-1), second.reshape(-1), dtype=np.float64))


def balanced(penalty: float, factor: float, dual: Array, primal: Array, iteration: int) -> float:
    """``penalty``, moved towards ``factor`` times the ratio of its dual's recent change to its primal's."""
    target = factor * math.sqrt(dot(dual, dual) / (dot(primal, primal) + 1e-30))
    # The changes die down, which convergence needs.
    freedom = 0.4 / (1 + iteration / 2000) ** 1.5
    return penalty * min(max((min(max(target, 1e-8), 1e8) / penalty) ** freedom, 0.5), 2.0)
