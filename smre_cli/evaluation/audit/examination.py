"""Scanning one image's residual, with allowance for the solver's tolerance and for rounding."""

from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BoxRegion, Scan
from smre_cli.solvers.problem import Problem

# The scan itself works in single precision.
_SCAN_ERROR = 1e-5


@dataclass(frozen=True)
class Examination:
    # The (blurred) image minus the data, on the grid, in the solver's units.
    residual: Array
    # It holds only the boxes beyond their allowance.
    scan: Scan
    # For each (scale, statistic), the largest ratio as a share of the one that is allowed.
    shares: Array

    @property
    def fits(self) -> bool:
        return bool(self.shares.max() <= 1)


def allowed_ratios(region: BoxRegion, tolerance: float, rounding: float) -> Array:
    """The ratio that passes, by (scale, statistic), where each pixel may be off by ``rounding``."""
    sizes, bounds = region.system.sizes, np.where(region.bounds > 0, region.bounds, np.inf)
    # A flat area is rounded the same way throughout, so its errors add up.
    slack = np.stack([sizes / bounds[:, 0], 2 * np.sqrt(sizes / bounds[:, 1])], axis=1)
    return 1 + tolerance + _SCAN_ERROR + rounding * slack


def examine(problem: Problem, residual: Array, allowed: Array) -> Examination:
    scan = problem.scan(residual, float(allowed.min()))
    beyond = scan.ratios > allowed[scan.boxes["scale"], scan.boxes["statistic"]]
    return Examination(
        residual, Scan(scan.peaks, scan.boxes[beyond], scan.ratios[beyond]), scan.peaks / allowed
    )
