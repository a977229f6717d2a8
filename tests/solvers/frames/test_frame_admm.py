"""The frame solver at its default tolerance, against an interior-point method."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, signal, sparse

import smre_cli as smre
from smre_cli.multiscale.frames import build_frame
from tests.oracles import blur_matrix, penalty_expression

SIGMA, THRESHOLD = 0.1, 3.0
SHAPES = {"wavelet": (11, 14), "curvelet": (9, 12), "shearlet": (6, 7)}
FRAMES = list(SHAPES)


def observed(shape, blurred=False, background=0.2):
    """Data of a block on a ramp, and the lopsided, partly even-sized kernel that blurred it."""
    generator = np.random.default_rng(0)
    kernel = generator.uniform(0.2, 1, (3, 2, 3)[-len(shape) :] if blurred else (1,) * len(shape))
    kernel /= kernel.sum()
    truth = np.zeros([n + k - 1 for n, k in zip(shape, kernel.shape, strict=True)])
    truth += background * np.linspace(1, 3, truth.shape[-1])
    truth[tuple(slice(n // 3, 3 * n // 4) for n in truth.shape)] += 1
    data = signal.convolve(truth, kernel, "valid") + generator.normal(0, SIGMA, shape)
    return data, kernel if blurred else None


def check(sets, data, kernel, regularizer="tv", nonnegative=False, ridge=0, spacing=None, **extra):
    options = {"sets": sets, "sigma": SIGMA, "threshold": THRESHOLD, "balance": "none", "refine": False}
    options |= {"regularizer": regularizer, "nonnegative": nonnegative, "ridge": ridge, "spacing": spacing}
    options |= {"mask_bad_pixels": False, **extra}
    if "mask" in extra:
        result = smre.inpaint(data, **options)
    else:
        result = smre.denoise(data, **options) if kernel is None else smre.deconvolve(data, kernel, **options)

    frame = build_frame(sets, data.shape)
    elements = np.array([frame.analyze(unit) for unit in np.eye(data.size)]).T
    bounds = SIGMA * THRESHOLD
    if "mask" in extra:
        seen = ~extra["mask"].ravel()
        elements, bounds = elements * seen, bounds * np.sqrt(elements**2 @ np.where(seen, 1, 0.05))
    blur, shape = (
        (sparse.eye_array(data.size), data.shape) if kernel is None else blur_matrix(data.shape, kernel)
    )
    image = cp.Variable(blur.shape[1], nonneg=nonnegative)
    if "repair" in extra:
        objective = cp.sum_squares(image - extra["repair"].ravel())
        reached = np.square(result.extended - extra["repair"]).sum()
    else:
        weights = spacing and [min(spacing) / step for step in spacing]
        objective = penalty_expression(image, shape, regularizer, weights, SIGMA) + ridge * cp.sum_squares(
            image
        )
        reached = result.objective
    coefficients = elements @ (blur @ image - data.ravel())
    best = cp.Problem(cp.Minimize(objective), [coefficients <= bounds, coefficients >= -bounds]).solve(
        cp.CLARABEL
    )
    ratio = np.abs(elements @ (blur @ result.extended.ravel() - data.ravel()) / bounds).max()

    assert (result.solver, result.converged, result.constraints) == ("frame-admm", True, len(elements))
    assert ratio <= 1.001
    assert result.max_ratio == pytest.approx(ratio, rel=1e-5)
    assert reached == pytest.approx(best, rel=1e-3)
    if result.gap is not None:
        assert 0.97 * best <= result.objective * (1 - result.gap) <= best * (1 + 1e-5)
    return result


@pytest.mark.parametrize("sets", FRAMES)
@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize("regularizer", ["tv", "h1", "huber-tv"])
def test_regularizers(sets, blurred, regularizer):
    result = check(sets, *observed(SHAPES[sets], blurred), regularizer)
    assert (result.gap is None) == blurred


@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize(("shape", "spacing"), [((45,), None), ((4, 6, 5), (3, 1, 1))], ids=str)
def test_signals_and_volumes(shape, spacing, blurred):
    check("wavelet:db2", *observed(shape, blurred), spacing=spacing)


@pytest.mark.parametrize("sets", ["wavelet", "curvelet"])
@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_positivity(sets, blurred):
    result = check(sets, *observed(SHAPES[sets], blurred, background=0), "h1", nonnegative=True)
    assert 0 <= result.extended.min() < 1e-3


@pytest.mark.parametrize("sets", ["wavelet", "curvelet"])
@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_ridge(sets, blurred):
    assert check(sets, *observed(SHAPES[sets], blurred), ridge=1.0).gap is not None


@pytest.mark.parametrize("sets", FRAMES)
@pytest.mark.parametrize("blurred", [False, True], ids=["sharp", "blurred"])
def test_nearest_image(sets, blurred):
    data, kernel = observed(SHAPES[sets], blurred)
    check(sets, data, kernel, repair=np.full(np.add(data.shape, (1, 2)) if blurred else data.shape, 0.5))


def test_inpainting():
    data, _ = observed((11, 14))
    mask = np.random.default_rng(1).random(data.shape) < 0.3
    check("wavelet", np.where(mask, 50, data), None, mask=mask)


@pytest.mark.parametrize("sets", FRAMES)
def test_presets_denoise_an_odd_image(sets):
    truth = np.zeros((37, 50))
    truth[10:25, 15:40] = 1
    data = truth + np.random.default_rng(0).normal(0, SIGMA, truth.shape)
    result = smre.denoise(data, sigma=SIGMA, preset=f"mind-{sets}", draws=50)
    assert (result.certified, result.guarantee) == ("simplest", "exact")
    assert np.std(result.image - truth) < 0.75 * SIGMA


def test_memory_order_changes_nothing():
    data = observed((11, 14))[0]
    data[3:5, 4:7] = np.nan
    options = {"sigma": SIGMA, "sets": "wavelet", "draws": 50, "refine": False}
    expected = smre.denoise(data, **options).image
    np.testing.assert_allclose(smre.denoise(np.asfortranarray(data), **options).image, expected, atol=1e-6)


def test_photon_counts_with_a_hole():
    truth = np.full((30, 33), 5.0)
    truth[8:22, 10:25] = 60
    data = np.random.default_rng(0).poisson(truth).astype(float)
    data[12:15, 14:18] = np.nan
    result = smre.denoise(data, noise="poisson", sets="wavelet", draws=100, refine=False)
    assert (result.converged, result.guarantee) == (True, "approximate")
    assert result.image[12:15, 14:18] == pytest.approx(60, rel=0.1)
    assert result.image.mean() == pytest.approx(truth.mean(), rel=0.05)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"psf_sigma": 3.0}, "PSF is too wide"), ({"sigma": 0.003}, "noise level is too low")],
    ids=["wide", "low"],
)
def test_an_empty_region_ends_in_a_sane_compromise(change, cause):
    generator = np.random.default_rng(0)
    data = ndimage.gaussian_filter(np.kron(generator.random((8, 8)), np.ones((5, 5))), 1.5)
    data += generator.normal(0, 0.01, data.shape)
    options = {"psf_sigma": 1.5, "sigma": 0.01, "sets": "wavelet", "refine": False, "mask_bad_pixels": False}
    result = smre.deconvolve(data, **options | change)
    assert (result.converged, result.certified) == (False, "nothing")
    assert cause in result.warnings[-1]
    assert -0.5 < result.image.min() < result.image.max() < 1.5


def test_negative_data_cannot_be_fitted_with_positivity():
    data, _ = observed((20, 23))
    result = smre.denoise(data - 1, sigma=SIGMA, sets="wavelet", nonnegative=True, refine=False)
    assert not result.converged
    assert "below the dark level" in result.warnings[-1]


def test_stopping_early_is_reported():
    result = smre.denoise(observed((20, 23))[0], sigma=SIGMA, sets="wavelet", max_iterations=3, refine=False)
    assert (result.iterations, result.converged) == (3, False)
    assert "max_iterations" in result.warnings[-1]
