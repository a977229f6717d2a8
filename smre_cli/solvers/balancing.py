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
    freedom = T["free"] / (1 + iteration / 2000) ** 1.5
    return penalty * min(max((min(max(target, 1e-8), 1e8) / penalty) ** freedom, 0.5), 2.0)


T = dict(
    free=0.4,
    term=3.0,
    floor=3.0,
    fit=1.0,
    blur=0.4,
    coef=1.0,
    cp=1.0,
    admm=1.0,
    lin=1.0,
    inner=0.1,
    most=10,
    first=1.0,
    ffit=1.0,
    shift=1.0,
    delta=1 / 3,
    burn=100,
    dmin=1e-3,
    cg=0.1,
    stage=0.1,
)
