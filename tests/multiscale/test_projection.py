import cvxpy as cp
import numpy as np
import pytest

import smre_cli as smre
from smre_cli.grids import as_grid, as_volume
from smre_cli.multiscale.projection import Projector
from smre_cli.multiscale.region import BoxRegion
from smre_cli.multiscale.systems import build_system
from smre_cli.multiscale.weighting import Weighting
from tests.oracles import constraints_of, sliding_boxes


def project(region, point):
    projector, projected = Projector(region, np.float64), as_volume(point).copy()
    for _ in range(40):
        projector.update(projector.scan(projected, 1 + 1e-7))
        for _ in range(30):
            projector.project(as_volume(point), projected)
    return projected.reshape(point.shape)


def bounds_of(calibration):
    return np.reshape([entry.bound for entry in calibration.bounds], (-1, 2))


@pytest.mark.parametrize("shape", [(40,), (7, 9), (3, 4, 5)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_projection_is_the_nearest_point(shape, weighted):
    rng = np.random.default_rng(0)
    point, weights = rng.normal(1, 3, shape), rng.uniform(0.5, 2, shape) if weighted else np.ones(shape)
    calibration = smre.calibrate(shape, threshold=2)
    weighting = Weighting(np.stack([as_volume(weights), as_volume(weights) ** 2]).astype(np.float32))
    system = build_system("multiscale", as_grid(shape))
    region = BoxRegion(system, bounds_of(calibration), weighting if weighted else None)

    nearest, index = cp.Variable(point.size), np.arange(point.size).reshape(shape)
    standard = cp.multiply(weights.ravel(), nearest)
    constraints = [
        cp.abs(cp.sum(part)) <= bound if statistic == "linear" else cp.norm(part) <= np.sqrt(bound)
        for statistic, box, bound in constraints_of(calibration)
        for part in [standard[index[box].ravel()]]
    ]
    cp.Problem(cp.Minimize(cp.sum_squares(nearest - point.ravel())), constraints).solve(solver=cp.CLARABEL)
    assert np.allclose(project(region, point), nearest.value.reshape(shape), atol=2e-3)


def test_a_shift_of_the_squares_leaves_the_sums_alone():
    rng = np.random.default_rng(1)
    point, shift = rng.normal(1, 3, (1, 6, 8)), rng.normal(0.3, 0.3, (1, 6, 8)).astype(np.float32)
    calibration, ones = smre.calibrate((6, 8), threshold=2), np.ones((2, 1, 6, 8), np.float32)
    weighting = Weighting(ones, ones, 0.0, np.zeros(point.shape, np.uint8), shift, shifts_squares_only=True)
    region = BoxRegion(build_system("multiscale", point.shape), bounds_of(calibration), weighting)

    nearest, constraints = cp.Variable((6, 8)), []
    for entry in calibration.bounds:
        for box in sliding_boxes((6, 8), entry.shape):
            linear = entry.statistic == "linear"
            value = cp.abs(cp.sum(nearest[box])) if linear else cp.sum_squares(nearest[box] - shift[0][box])
            constraints.append(value <= entry.bound)
    cp.Problem(cp.Minimize(cp.sum_squares(nearest - point[0])), constraints).solve(solver=cp.CLARABEL)
    assert np.allclose(project(region, point)[0], nearest.value, atol=2e-3)
