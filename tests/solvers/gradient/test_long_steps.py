"""The steps that move wide areas, and the measures that call for them."""

import numpy as np
import pytest

import smre_cli as smre
from smre_cli.solvers.gradient.long_steps import LongSteps
from smre_cli.solvers.gradient.pyramid import Pyramid, level_shares
from smre_cli.solvers.stationarity import imbalance
from tests.oracles import difference_matrices
from tests.solvers.test_against_cvxpy import SIGMA, check

SQUARES = {"sets": "squares:1,2", "statistic": "quadratic"}


@pytest.fixture
def calls(monkeypatch):
    """The methods of the long steps that a solve has called."""
    names = set()

    def spy(name, method):
        monkeypatch.setattr(LongSteps, name, lambda self: names.add(name) or method(self))

    for name in ("advance", "hand_back"):
        spy(name, getattr(LongSteps, name))
    return names


def plateaus(shape, background=0.2):
    truth = np.full(shape, background)
    truth[shape[0] // 5 : -shape[0] // 3, shape[1] // 4 :] += 0.5
    return smre.simulate(truth, sigma=SIGMA, seed=0)


def pyramid_matrix(shape, stiffness):
    zero, new, beyond = np.zeros((3, *shape))
    pyramid, columns = Pyramid(zero), []
    for unit in np.eye(zero.size).reshape(-1, *shape):
        pyramid.descend(unit, level_shares(stiffness), zero, new, zero, beyond)
        columns.append(-new.ravel())
    return np.array(columns)


@pytest.mark.parametrize("shape", [(32, 32), (33, 35), (34, 37)], ids=str)
@pytest.mark.parametrize("stiffness", [0.05, 3, 192])
def test_the_pyramid_is_symmetric_and_stays_below_the_exact_inverse(shape, stiffness):
    """The steps converge on these conditions."""
    inverse = pyramid_matrix(shape, stiffness)
    assert np.allclose(inverse, inverse.T, atol=1e-14)
    laplacian = sum(matrix.T @ matrix for matrix in difference_matrices(shape)).toarray()
    root = np.linalg.cholesky(np.eye(len(inverse)) + stiffness * laplacian)
    eigenvalues = np.linalg.eigvalsh(root.T @ inverse @ root)
    assert eigenvalues[0] > 0.01
    assert 0.5 < eigenvalues[-1] <= 1


@pytest.mark.parametrize(
    ("region", "options"),
    [
        (SQUARES, {}),
        ({"sets": "squares:1,2"}, {}),
        (SQUARES, {"regularizer": "huber-tv"}),
        (SQUARES, {"spacing": (0.2, 0.1)}),
        (SQUARES, {"nonnegative": True}),
    ],
    ids=["squares", "both", "huber-tv", "spacing", "nonnegative"],
)
def test_long_steps_reach_the_optimum(region, options, calls):
    check(plateaus((37, 42), -0.01 if "nonnegative" in options else 0.2), None, region, **options)
    assert "advance" in calls


def test_plain_steps_finish_a_precise_solve(calls):
    data, options = plateaus((37, 42)), {"sigma": SIGMA, "refine": False, **SQUARES}
    result = smre.denoise(data, tolerance=1e-5, **options)
    assert calls == {"advance", "hand_back"}
    assert result.converged
    assert result.max_ratio <= 1 + 1e-5
    assert result.objective == pytest.approx(check(data, None, SQUARES).objective, rel=1e-3)


def test_a_region_that_is_empty_by_a_hair_ends_soon():
    result = smre.denoise(plateaus((37, 42), -0.03), sigma=SIGMA, refine=False, nonnegative=True, **SQUARES)
    assert not result.feasible
    assert "nonnegative=False" in result.warnings[-1]
    assert result.iterations < 5000


def test_threads_change_no_pixel(calls):
    data = plateaus((190, 170))
    one, two = (smre.denoise(data, sigma=SIGMA, refine=False, threads=count, **SQUARES) for count in (1, 2))
    assert "advance" in calls
    assert np.array_equal(one.image, two.image)


def test_the_imbalance_against_its_definition():
    force, less, image, earlier = np.random.default_rng(0).normal(size=(4, 1, 48, 32))
    total, movement = force - less, image - earlier
    blocks = total.reshape(3, 16, 2, 16).mean(axis=(1, 3))
    lengths = np.linalg.norm(total) * np.linalg.norm(movement)
    expected = (abs((total * movement).sum()), lengths, np.sqrt(np.mean(blocks**2)))
    assert imbalance(force, less, image, earlier) == pytest.approx(expected)
    assert imbalance(total, None, image, earlier) == pytest.approx(expected)
