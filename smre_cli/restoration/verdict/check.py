"""Testing one residual against every constraint, and measuring its model error if it fails."""

from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BoxRegion, Scan
from smre_cli.multiscale.violations import Violation
from smre_cli.restoration.region.preparation import Preparation
from smre_cli.restoration.verdict.model_error import measure_model_error


@dataclass(frozen=True)
class Check:
    """Boxes are on the data's own axes."""

    residual: Array
    scan: Scan
    feasible: bool
    violations: tuple[Violation, ...]
    model_error: float | None = 0.0
    # The box that needs that error, and what large boxes alone need.
    worst: Violation | None = None
    broad_error: float = 0.0


def check_image(preparation: Preparation, image: Array, tolerance: float) -> Check:
    """``image`` is in the data's units, with all the margin that a blur reaches."""
    problem, units = preparation.problem, preparation.units
    if problem.blur is None:
        model = image.reshape(problem.data.shape).astype(np.float64)
    else:
        # Single precision halves the memory of a margin that is most of the image.
        blur = problem.blur.whole if problem.blur.whole is problem.blur else problem.blur.whole.single
        level = float(image.flat[image.size // 2])
        model = blur.forward(np.subtract(image, level, dtype=blur.dtype).reshape(blur.extended)).astype(
            np.float64
        )
        model += level
    return check_residual(preparation, (model - units.zero) / units.scale - problem.data, tolerance)


def check_residual(preparation: Preparation, residual: Array, tolerance: float) -> Check:
    problem = preparation.problem
    scan = problem.scan(residual, 1 + tolerance)
    found = (residual, scan, scan.max_ratio <= 1 + tolerance, preparation.violations(scan))
    widened = isinstance(problem.region, BoxRegion) and problem.region.model_error > 0
    if scan.max_ratio <= 1 + tolerance and not widened:
        return Check(*found)
    # Without the tolerance, so that an image which fails never has an error of zero.
    if (error := measure_model_error(problem, residual)) is None:
        return Check(*found, None)
    return Check(*found, error.share, next(iter(preparation.violations(error.scan, 1)), None), error.broad)
