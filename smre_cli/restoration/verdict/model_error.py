"""By what share of the light the model must be wrong for a residual to pass."""

import math
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BoxRegion, Scan
from smre_cli.restoration.region.formulate import light_of
from smre_cli.solvers.problem import Problem

# Boxes of at least this side are too large for one bad pixel or sharp corner to decide.
_BROAD_SIDE = 8


@dataclass(frozen=True)
class ModelError:
    share: float
    # The same over broad boxes alone.
    broad: float
    # Its ratios are shares, and it holds the boxes that need nearly the most.
    scan: Scan


def measure_model_error(problem: Problem, residual: Array, light: Array | None = None) -> ModelError | None:
    """None for a frame, whose elements have no light of their own."""
    region = problem.region
    if not isinstance(region, BoxRegion):
        return None
    with region.measuring(light_of(problem.data) if light is None else light):
        scan = problem.scan(residual, math.inf)
        if scan.max_ratio > 0:
            scan = replace(problem.scan(residual, 0.99 * scan.max_ratio), peaks=scan.peaks)
    broad = region.system.shapes.max(axis=1) >= min(_BROAD_SIDE, region.system.shapes.max())
    return ModelError(scan.max_ratio, float(np.max(scan.peaks[broad])), scan)
