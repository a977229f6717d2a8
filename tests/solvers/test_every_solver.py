"""Every solver and regularizer at the default tolerance, against an interior-point method."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

import smre_cli as smre
from smre_cli.regularizers import REGULARIZERS
from tests.oracles import brute_force_ratio, constraints_of, optimum
from tests.solvers.test_against_cvxpy import SHAPES, SIGMA, observed

IMAGE = (11, 14)
PROJECTING = ["split-admm", "admm", "linearized-admm"]
GENERAL = [*PROJECTING, "chambolle-pock"]
SMOOTH = ["h1", "h2", "huber-tv"]
PAIRS = [(solver, name) for solver in GENERAL for name in REGULARIZERS] + [
    ("newton", name) for name in SMOOTH
]
blur_or_not = pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])


def restored(data, kernel, **options):
    options |= {"refine": False, "mask_bad_pixels": False}
    return smre.denoise(data, **options) if kernel is None else smre.deconvolve(data, kernel, **options)


@cache
def reference(shape, blurred, sets, statistic, spacing=None, **estimator):
    data, kernel = observed(shape, blurred, background=0 if estimator.get("nonnegative") else 0.2)
    calibration = smre.calibrate(shape, sets=sets, statistic=statistic)
    constraints = list(constraints_of(calibration, sets == "dyadic"))
    weights = spacing and [min(spacing) / step for step in spacing]
    return (
        data,
        kernel,
        constraints,
        optimum(data, SIGMA, constraints, kernel=kernel, weights=weights, **estimator),
    )


def check(solver, shape, blurred, **options):
    data, kernel, constraints, best = reference(shape, blurred, **options)
    result = restored(data, kernel, sigma=SIGMA, solver=solver, history=True, **options)
    model = result.image if kernel is None else signal.convolve(result.extended, kernel, "valid")

    assert result.converged
    assert solver in ("auto", result.solver)
    assert brute_force_ratio((model - data) / SIGMA, constraints) <= 1.001
    assert result.objective == pytest.approx(best, rel=1e-3)
    last = result.history[-1]
    assert (last.iteration, last.objective) == (result.iterations, pytest.approx(best, rel=1e-3))
    return result


@blur_or_not
@pytest.mark.parametrize(("solver", "regularizer"), PAIRS)
def test_linear_constraints(solver, regularizer, blurred):
    check(solver, IMAGE, blurred, sets="dyadic", statistic="linear", regularizer=regularizer)


@blur_or_not
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("regularizer", ["huber-tv", "h2", "tgv", "l1"])
def test_auto_on_the_default_region(regularizer, shape, blurred):
    check("auto", shape, blurred, sets="multiscale", statistic="both", regularizer=regularizer)


@blur_or_not
@pytest.mark.parametrize("solver", ["admm", "linearized-admm"])
@pytest.mark.parametrize(("shape", "regularizer"), [(SHAPES[0], "tv"), (IMAGE, "tgv"), (SHAPES[2], "h2")])
def test_quadratic_constraints(solver, shape, regularizer, blurred):
    check(solver, shape, blurred, sets="multiscale", statistic="both", regularizer=regularizer)


@pytest.mark.parametrize(
    ("solver", "regularizer"),
    [*((solver, name) for solver in GENERAL for name in ("tv", "h1", "l1")), ("newton", "h1")],
)
def test_positivity_with_a_ridge(solver, regularizer):
    options = {"regularizer": regularizer, "nonnegative": True, "ridge": 0.7}
    result = check(solver, SHAPES[0], False, sets="squares:1-6", statistic="linear", **options)
    assert result.image.min() >= 0


@pytest.mark.parametrize(
    ("solver", "regularizer"), [("auto", "tgv"), ("newton", "h2"), ("chambolle-pock", "h1")]
)
def test_voxel_spacing(solver, regularizer):
    options = {"regularizer": regularizer, "spacing": (0.3, 0.1, 0.1)}
    check(solver, SHAPES[2], False, sets="multiscale", statistic="linear", **options)


def photons(blurred):
    data, kernel = observed(IMAGE, blurred)
    return np.random.default_rng(1).poisson(40 * data.clip(0.1)).astype(float), kernel


def assert_agree(results):
    assert all(result.converged for result in results)
    assert [result.objective for result in results] == pytest.approx(
        [results[0].objective] * len(results), rel=2e-3
    )


@blur_or_not
def test_solvers_agree_on_counts_with_holes(blurred):
    counts, kernel = photons(blurred)
    counts[3:5, 6:9] = np.nan
    options = {"noise": "poisson", "sets": "dyadic", "statistic": "linear", "regularizer": "h1"}
    assert_agree([restored(counts, kernel, solver=name, **options) for name in ["auto", *GENERAL, "newton"]])


@blur_or_not
@pytest.mark.parametrize("transform", ["anscombe", "standardize"])
def test_solvers_agree_on_the_published_photon_routes(transform, blurred):
    options = {"noise": "poisson", "transform": transform, "sets": "squares:1-5", "statistic": "quadratic"}
    assert_agree([restored(*photons(blurred), solver=name, **options) for name in ["auto", *PROJECTING]])


@blur_or_not
@pytest.mark.parametrize("regularizer", SMOOTH)
def test_solvers_agree_in_a_frame(regularizer, blurred):
    options = {"sigma": SIGMA, "sets": "wavelet:db2", "regularizer": regularizer}
    solvers = ["auto", "split-admm", "chambolle-pock", "newton"]
    results = [restored(*observed(IMAGE, blurred), solver=name, **options) for name in solvers]
    assert results[0].solver == ("split-admm" if regularizer == "h2" else "frame-admm")
    assert_agree(results)


@pytest.mark.parametrize("regularizer", ["huber-tv", "h2", "tgv", "l1"])
def test_scaling_the_data_scales_the_result(regularizer):
    data, _ = observed(IMAGE, False)
    small, large = (restored(data * s, None, sigma=SIGMA * s, regularizer=regularizer) for s in (1, 256))
    np.testing.assert_allclose(large.image, 256 * small.image, atol=1e-6)


def test_l1_shrinks_a_level_that_the_others_keep():
    data = 1 + np.random.default_rng(0).normal(0, SIGMA, 60)
    assert restored(data, None, sigma=SIGMA, regularizer="tgv").image == pytest.approx(data.mean())
    assert restored(data, None, sigma=SIGMA, regularizer="l1").image.mean() < data.mean() - 0.1 * SIGMA
    assert not restored(data - 1, None, sigma=SIGMA, regularizer="l1").image.any()


def test_an_empty_region_ends_in_a_compromise():
    data = np.random.default_rng(0).normal(0, 1, (24, 28))
    psf = np.outer(*2 * [signal.windows.gaussian(15, 3)])
    result = restored(data, psf, sigma=0.3, regularizer="h2", model_error=0)
    assert not result.converged
    assert "compromise" in result.warnings[-1]
    assert np.abs(result.image).max() < np.abs(data).max()


@pytest.mark.parametrize(
    ("options", "working"),
    [
        ({"solver": "newton", "statistic": "linear"}, ["primal-dual", *GENERAL]),
        ({"solver": "chambolle-pock"}, ["primal-dual", *PROJECTING]),
        ({"solver": "primal-dual", "regularizer": "tgv"}, PROJECTING),
        ({"solver": "admm", "sets": "wavelet"}, ["frame-admm", "split-admm", "chambolle-pock"]),
    ],
)
def test_a_refusal_lists_the_solvers_that_work(options, working):
    with pytest.raises(smre.SettingsError, match=f"needs .* choose from auto, {', '.join(working)}.$"):
        restored(*observed(IMAGE, False), sigma=SIGMA, **options)
