import cvxpy as cp
import numpy as np
import pytest
import pywt
from scipy import sparse
from scipy.ndimage import correlate, gaussian_filter

from smre_cli import denoise
from smre_cli.errors import SettingsError
from smre_cli.evaluation.baselines.adaptive_tv import adaptive_tv, largest_mean_square
from smre_cli.evaluation.baselines.adaptive_weights import KERNELS, adaptive_weights
from smre_cli.evaluation.baselines.early_mind import early_mind
from smre_cli.evaluation.baselines.oracle import oracle_strength
from smre_cli.evaluation.baselines.penalised import penalised
from smre_cli.evaluation.baselines.richardson_lucy import richardson_lucy
from smre_cli.evaluation.baselines.thresholding import soft_threshold
from smre_cli.evaluation.baselines.weighted_tv import weighted_tv
from smre_cli.evaluation.metrics import evaluate
from smre_cli.multiscale.frames import build_frame
from smre_cli.operators.psf import gaussian_psf

SHAPES = [(17,), (7, 9), (3, 4, 5)]


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def differences(shape):
    """For each axis, the matrix of forward differences that are zero at the far edge."""
    basis = np.eye(np.prod(shape)).reshape(*shape, -1)
    slopes = (np.diff(basis, axis=axis, append=basis.take([-1], axis)) for axis in range(len(shape)))
    return [sparse.csr_matrix(slope.reshape(basis.shape[-1], -1)) for slope in slopes]


def minimiser(data, fidelity, penalty):
    image = cp.Variable(data.size)
    gradient = cp.vstack([matrix @ image for matrix in differences(data.shape)])
    misfit = cp.sum(cp.multiply(np.ravel(fidelity), cp.square(image - data.ravel()))) / 2
    cp.Problem(cp.Minimize(misfit + penalty(gradient))).solve(cp.CLARABEL)
    return image.value.reshape(data.shape)


def variation(gradient):
    return cp.sum(cp.norm(gradient, axis=0))


def half_striped(shape=(64, 96)):
    truth = np.full(shape, 0.5)
    truth[:, shape[1] // 2 :] += 0.3 * np.sign(np.sin(np.arange(shape[1] // 2) + 0.5))
    return truth, truth + 0.1 * noise(shape)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("regularizer", "penalty"), [("tv", variation), ("h1", lambda gradient: cp.sum_squares(gradient) / 2)]
)
def test_penalised_least_squares_agrees_with_cvxpy(shape, regularizer, penalty):
    data = noise(shape)
    expected = minimiser(data, 1 / 0.4, penalty)
    assert penalised(data, 0.4, regularizer) == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_weighted_tv_agrees_with_cvxpy(shape):
    data, fidelity = noise(shape), 2 * np.exp(noise(shape, 1))
    expected = minimiser(data, fidelity, variation)
    assert weighted_tv(data, fidelity, 1e-7) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("regularizer", ["tv", "h1"])
@pytest.mark.parametrize(("distance", "score"), [("l2", "mise"), ("bregman", "msb")])
def test_no_strength_on_a_grid_beats_the_oracle(regularizer, distance, score):
    truth = gaussian_filter(noise((24, 28), 1), 2)
    data = truth + 0.05 * noise(truth.shape)

    def miss(strength):
        return getattr(
            evaluate(penalised(data, strength, regularizer), truth, regularizer=regularizer), score
        )

    best = miss(oracle_strength(data, truth, distance, regularizer))
    assert best <= 1.005 * min(map(miss, np.geomspace(0.003, 10, 25)))


def test_wavelet_thresholding_agrees_with_pywavelets():
    # Haar, since longer filters can be placed on the grid in more than one way.
    data = 3 * noise((32, 32))
    levels = (len(build_frame("wavelet:haar", data.shape).bands) - 1) // 3
    coarse, *details = pywt.wavedec2(data, "haar", level=levels)
    shrunk = [tuple(pywt.threshold(band, 2.0, "soft") for band in level) for level in details]
    expected = pywt.waverec2([coarse, *shrunk], "haar")
    assert soft_threshold(data, 0.5, "wavelet:haar", threshold=4) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("sets", ["wavelet", "curvelet", "shearlet"])
def test_thresholding_removes_noise_and_keeps_what_is_far_above_it(sets):
    data = 5 + noise((45, 52))
    assert np.std(soft_threshold(data, 1.0, sets, draws=20) - 5) < 0.3
    assert soft_threshold(data, 1e-6, sets, threshold=4) == pytest.approx(data, abs=1e-3)


@pytest.mark.parametrize("sets", ["dyadic", "wavelet"])
def test_early_mind_ends_near_the_minimiser(sets):
    truth = np.repeat([0.0, 1.0, 0.4, 0.8], 16)
    data = truth + 0.05 * noise(truth.shape)
    exact = denoise(data, sigma=0.05, preset="mind-dyadic", sets=sets, threads=1).objective
    assert np.abs(np.diff(early_mind(data, 0.05, sets))).sum() == pytest.approx(exact, rel=0.02)


def test_the_limit_of_adaptive_tv_matches_simulated_maxima():
    maxima = np.random.default_rng(0).chisquare(121, (500, 2000)).max(axis=1) / 121
    assert largest_mean_square(121, 2000) == pytest.approx(maxima.mean() + maxima.std(), rel=0.01)


def test_adaptive_tv_keeps_stripes_and_smooths_beside_them():
    truth, data = half_striped()
    image = adaptive_tv(data, 0.1)
    best_global = penalised(data, oracle_strength(data, truth, "l2"))
    assert np.mean((image - data) ** 2) <= 0.1**2
    assert np.mean((image - truth) ** 2) < np.mean((best_global - truth) ** 2)
    assert np.std(image[:, :36]) < np.std(best_global[:, :36]) / 2
    assert adaptive_tv(200 * data, 20, data_range=200) == pytest.approx(200 * image, abs=1e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_adaptive_weights_smooth_noise_almost_like_fixed_weights(kernel):
    data = noise((90, 110))
    distance = np.hypot(*(np.indices((17, 17)) - 8)) / 6
    weights = np.maximum(1 - distance, 0)
    if kernel == "gaussian":
        weights = np.exp(-0.5 * (np.sqrt(8 * np.log(2)) * distance) ** 2) * (distance < 1.5)
    fixed, total = (correlate(each, weights, mode="constant") for each in (data, np.ones(data.shape)))
    # Under noise this large, no difference is significant.
    assert adaptive_weights(data, 1e6, kernel) == pytest.approx(fixed / total)
    assert np.abs(adaptive_weights(data, 1.0, kernel)).mean() < 1.1 * np.abs(fixed / total).mean()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("shape", [(200,), (20, 30), (6, 8, 10)])
def test_adaptive_weights_keep_an_edge(kernel, shape):
    truth = 1.0 * (np.indices(shape)[-1] >= shape[-1] // 2)
    error = adaptive_weights(truth + 0.1 * noise(shape), 0.1, kernel) - truth
    assert np.abs(error).max() < 0.2
    assert error.std() < 0.05


def test_richardson_lucy_sharpens_and_leaves_the_borders_alone():
    truth = np.full((31, 40), 10.0)
    truth[15, 20] = 500
    data = gaussian_filter(truth, 1.5)
    image = richardson_lucy(data, gaussian_psf([1.5, 1.5]), 50)
    assert image[15, 20] > 2 * data[15, 20]
    assert image[[0, -1]] == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda data: penalised(data, 0), "above 0"),
        (lambda data: penalised(data, 1, "tgv"), "Choose from tv, h1"),
        (lambda data: oracle_strength(data, data, "l1"), "Choose from l2, bregman"),
        (lambda data: adaptive_weights(data, 1, "box"), "Choose from triangle, gaussian"),
        (lambda data: soft_threshold(data, 1, "dyadic"), "not a frame"),
    ],
)
def test_bad_options_are_refused(call, cause):
    with pytest.raises(SettingsError, match=cause):
        call(noise((8, 8)))
