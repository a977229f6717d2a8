"""The solvers at their default tolerance, against an interior-point method and a brute-force scan."""

import numpy as np
import pytest
from scipy import signal

import smre_cli as smre
from tests.oracles import brute_force_ratio, constraints_of, optimum

SHAPES = [(45,), (11, 14), (4, 6, 5)]
SIGMA = 0.1


def observed(shape, blurred, seed=0, background=0.2):
    """Data of a block on a ramp, and the lopsided, partly even-sized kernel that blurred it."""
    generator = np.random.default_rng(seed)
    kernel = generator.uniform(0.2, 1, (3, 2, 3)[-len(shape) :] if blurred else (1,) * len(shape))
    kernel /= kernel.sum()
    truth = np.zeros([n + k - 1 for n, k in zip(shape, kernel.shape, strict=True)])
    truth += background * np.linspace(1, 3, truth.shape[-1])
    truth[tuple(slice(n // 3, 3 * n // 4) for n in truth.shape)] += 1
    data = signal.convolve(truth, kernel, "valid") + generator.normal(0, SIGMA, shape)
    return data, kernel if blurred else None


def check(data, kernel, region, spacing=None, **estimator):
    options = {
        "sigma": SIGMA,
        "refine": False,
        "mask_bad_pixels": False,
        "spacing": spacing,
        **region,
        **estimator,
    }
    result = smre.denoise(data, **options) if kernel is None else smre.deconvolve(data, kernel, **options)
    constraints = list(constraints_of(smre.calibrate(data.shape, **region), region.get("sets") == "dyadic"))
    model = result.image if kernel is None else signal.convolve(result.extended, kernel, "valid")
    ratio = brute_force_ratio((model - data) / SIGMA, constraints)
    weights = spacing and [min(spacing) / step for step in spacing]
    best = optimum(data, SIGMA, constraints, kernel=kernel, weights=weights, **estimator)

    assert result.converged
    assert ratio <= 1.001
    assert result.max_ratio == pytest.approx(ratio, rel=1e-5)
    assert result.constraints == len(constraints)
    assert result.objective == pytest.approx(best, rel=1e-3)
    if result.gap is not None:
        assert result.objective * (1 - result.gap) <= best * (1 + 1e-5)
    return result


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("statistic", ["linear", "quadratic", "both"])
@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize("regularizer", ["tv", "h1"])
def test_default_sets(shape, statistic, blurred, regularizer):
    check(*observed(shape, blurred), {"statistic": statistic}, regularizer=regularizer)


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize(
    "region",
    [
        {"sets": "dyadic", "balance": "fourth-root"},
        {"sets": "squares:1-4", "statistic": "quadratic", "balance": "per-scale"},
        {"sets": "squares:2,5", "statistic": "linear", "balance": "none"},
        {"sets": "global", "statistic": "quadratic"},
    ],
    ids=lambda region: region["sets"],
)
def test_other_regions(region, blurred):
    check(*observed((11, 14), blurred, seed=1), region)


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_positivity_binds(blurred):
    data, kernel = observed((11, 14), blurred, seed=2, background=0)
    result = check(data - 0.02, kernel, {}, regularizer="h1", nonnegative=True)
    assert result.extended.min() == 0


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize("regularizer", ["tv", "h1"])
def test_ridge(blurred, regularizer):
    check(*observed((11, 14), blurred, seed=3), {}, regularizer=regularizer, ridge=0.7)


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_voxel_spacing_weights_the_differences(blurred):
    check(*observed((4, 6, 5), blurred, seed=4), {}, spacing=(0.3, 0.1, 0.1))
