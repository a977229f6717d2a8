import numpy as np
import pytest
from scipy import ndimage, optimize
from skimage.restoration import richardson_lucy
from smre_cli.refine.deconvolve.background import background_level

from smre_cli.grids import as_grid, as_volume
from smre_cli.kernels import use_threads
from smre_cli.noise.model import NoiseModel
from smre_cli.operators.convolution import Convolution
from smre_cli.operators.psf import gaussian_psf
from smre_cli.operators.simulate import blur, simulate
from smre_cli.refine.deconvolve import selection
from smre_cli.refine.deconvolve.curvature import (
    Steering,
    add_curvature,
    even_metric,
    sized_metric,
    steered_metric,
)
from smre_cli.refine.deconvolve.deblur import refine_deconvolved
from smre_cli.refine.deconvolve.holdout import split
from smre_cli.refine.deconvolve.likelihood import Likelihood, Recording, in_single_precision
from smre_cli.refine.deconvolve.mirror import Mirror
from smre_cli.refine.deconvolve.priors import SMOOTH, Scene
from smre_cli.refine.deconvolve.quasi_newton import minimize
from smre_cli.studies.specimens import filaments, spots

COUNTS = NoiseModel("poisson", gain=1.0)
PSF = gaussian_psf([1.5, 1.5])
EVEN = (1.0, 1.0, 1.0)
STEERING = Steering(easing=0.25, anisotropy=100, reach=2.5, calm=0.05)
GRIDS = [(1, 1, 9), (1, 6, 7), (4, 5, 6), (2, 2, 2), (3, 4, 1)]


@pytest.fixture(autouse=True)
def no_extra_split(monkeypatch):
    """Judge these small images as briefly as one of ordinary size."""
    monkeypatch.setattr(selection, "_SAMPLE_PIXELS", 3600)


def gaussian(sigma, correlation=()):
    return NoiseModel("gaussian", read_noise=sigma, correlation=correlation)


def refine(data, psf, noise, floor=None, observed=None):
    """Refine from a smooth pilot, and return the part in view."""
    values = as_volume(data)
    operator = Convolution(as_volume(psf), values.shape)
    seen = np.ones(values.shape) if observed is None else as_volume(observed).astype(float)
    pilot = ndimage.gaussian_filter(values * seen, 3) / ndimage.gaussian_filter(seen, 3)
    pilot = np.pad(pilot, operator.margins, "edge")
    mask = None if observed is None else as_volume(observed)
    image = refine_deconvolved(values, mask, noise, operator, pilot, EVEN, floor)
    assert image.shape == operator.extended
    assert np.isfinite(image).all()
    return image[operator.view].reshape(data.shape)


def error(image, truth):
    return np.sqrt(np.mean((image - truth) ** 2))


def recording(values, photons, read_variance=0.0, psf=None):
    kernel = np.ones((1, 1, 1)) if psf is None else psf
    values = as_volume(values).astype(float)
    operator = in_single_precision(Convolution(kernel, values.shape))
    return Recording(values, np.ones(values.shape, np.float32), photons, read_variance, operator)


def matrices(metric):
    yy, yx, xx, zz, zy, zx = [*np.moveaxis(metric, 2, 0), *[0 * metric[:, :, 0]] * 3][:6]
    return np.moveaxis(np.array([[zz, zy, zx], [zy, yy, yx], [zx, yx, xx]], float), (0, 1), (3, 4))


def plain_penalty(image, metric):
    padded, steps = np.pad(image.astype(float), 1, "edge"), np.eye(3, dtype=int)

    def at(offset):
        return np.roll(padded, -offset, (0, 1, 2))[1:-1, 1:-1, 1:-1]

    def derivative(one, other):
        if (one == other).all():
            return at(one) - 2 * image + at(-one)
        return (at(one + other) + at(-one - other) - at(one - other) - at(other - one)) / 4

    hessian = np.array([[derivative(one, other) for one in steps] for other in steps])
    product = matrices(metric) @ np.moveaxis(hessian, (0, 1), (3, 4))
    return np.einsum("...ij,...ji", product, product).sum() / 2


@pytest.mark.parametrize("grid", GRIDS)
def test_the_penalty_and_its_gradient_match_the_definition(grid):
    image, guide = np.random.default_rng(0).random((2, *grid), np.float32)
    metric = steered_metric(STEERING, guide, (0.5, 1.0, 1.0))
    gradient = np.zeros_like(image)
    assert add_curvature(image, metric, 3.0, gradient) == pytest.approx(
        3 * plain_penalty(image, metric), rel=1e-4
    )
    differences = optimize.approx_fprime(
        image.ravel().astype(float), lambda point: 3 * plain_penalty(point.reshape(grid), metric), 1e-6
    )
    np.testing.assert_allclose(gradient.ravel(), differences, atol=1e-3)


@pytest.mark.parametrize("normal", [(0, 1, 2), (0, 1, -1), (2, -1, 1)])
def test_the_metric_is_weakest_across_a_ridge(normal):
    grid = (15 if normal[0] else 1, 21, 21)
    normal = np.array(normal) / np.linalg.norm(normal)
    middle = tuple(side // 2 for side in grid)
    distance = (np.moveaxis(np.indices(grid), 0, -1) - middle) @ normal
    metric = steered_metric(STEERING, np.exp(-(distance**2) / 8).astype(np.float32), EVEN)
    matrix = matrices(metric)[middle]
    assert 0 < normal @ matrix @ normal < 0.1 * np.linalg.eigvalsh(matrix).max()


@pytest.mark.parametrize("photons", [False, True])
@pytest.mark.parametrize("grid", [(1, 1, 9), (1, 4, 5), (2, 3, 4)])
def test_the_fit_agrees_with_an_independent_optimiser(grid, photons):
    random = np.random.default_rng(1)
    kernel = random.random([min(side, 2) for side in grid])
    data = recording(random.poisson(30, grid), photons, 2.0, kernel / kernel.sum())
    data.observed[0, 0, 3] = 0
    exact = Convolution(data.blur.kernel, grid)
    metric = even_metric(exact.extended, EVEN)

    def objective(point):
        root = point.reshape(exact.extended)
        mean = 5 + exact.forward(root**2)
        misfit = mean - (data.values + 2) * np.log(mean + 2) if photons else (mean - data.values) ** 2 / 2
        return (misfit * data.observed).sum() + 20 * plain_penalty(root, metric)

    likelihood = Likelihood(data, 5.0)
    fitted = likelihood.fit(np.full(exact.extended, 4, np.float32), metric, 20.0, 500)
    start = fitted.ravel().astype(float)
    reference = optimize.minimize(objective, start, method="L-BFGS-B", options={"maxiter": 4})
    assert objective(start) - reference.fun < 0.01
    assert objective(np.full(start.size, 4.0)) - reference.fun > 1


def test_the_metric_is_smaller_on_a_narrow_spot_than_on_a_wide_one():
    places = np.arange(100, dtype=np.float32)
    image = 5 * np.exp(-((places - 25) ** 2) / 3) + np.exp(-((places - 70) ** 2) / 50)
    along = sized_metric(as_volume(image), EVEN)[0, 0, 2]
    assert along[25] < 0.7 * along[70]


def test_folding_is_the_transpose_of_mirroring():
    operator = Convolution(np.ones((3, 4, 9)), (4, 5, 3))
    image, other = np.random.default_rng(0).random((2, *operator.extended), np.float32)
    whole = Mirror(operator, ((True, True),) * 3).reflect(image)
    np.testing.assert_array_equal(whole, np.pad(image[operator.view], operator.margins, "symmetric"))
    mirror = Mirror(operator, ((True, False), (False, False), (True, True)))
    assert np.vdot(mirror.reflect(image), other) == pytest.approx(
        np.vdot(image, mirror.fold(other)), rel=1e-5
    )


def test_a_margin_that_is_no_mirror_image_is_left_free():
    operator = Convolution(as_volume(PSF), (1, 24, 24))
    truth = np.full(operator.extended, 20.0)
    truth[0, 4, 10:26:5] = 20_000
    data = recording(np.random.default_rng(0).poisson(operator.forward(truth)), True, psf=operator.kernel)
    faces = selection.mirrored_faces(data, Scene(EVEN, 0, 0), selection.Choice(SMOOTH, 0.01, 1), ())
    assert not np.any(faces)


def test_the_minimiser_solves_a_badly_scaled_quadratic():
    random = np.random.default_rng(2)
    factor = random.normal(size=(60, 30)) * np.logspace(0, 2, 30)
    wanted = random.normal(size=30)

    def objective(point):
        residual = factor @ (point - wanted)
        return residual @ residual / 2, (factor.T @ residual).astype(np.float32)

    scaling = (1 / (factor**2).sum(axis=0)).astype(np.float32)
    np.testing.assert_allclose(
        minimize(objective, np.zeros(30, np.float32), scaling, 100, 0), wanted, atol=1e-3
    )


@pytest.mark.parametrize(("photons", "read_variance"), [(True, 0.0), (True, 0.05), (True, 4.0), (False, 1.0)])
def test_a_split_is_unbiased_and_uncorrelated(photons, read_variance):
    random = np.random.default_rng(3)
    values = random.normal(
        random.poisson(2.0, (300, 300)) if photons else np.full((300, 300), 2.0), read_variance**0.5
    )
    training, test = split(recording(values, photons, read_variance), (), 0)
    assert (training.values.mean(), test.values.mean()) == pytest.approx((2, 2), abs=0.05)
    assert abs(np.corrcoef(training.values.ravel(), test.values.ravel())[0, 1]) < 0.015


def test_a_split_of_correlated_noise_is_uncorrelated_between_neighbours():
    white = np.random.default_rng(4).normal(size=(300, 301))
    training, test = split(recording((white[:, 1:] + white[:, :-1]) / 2**0.5, False), ((), (), (0.5,)), 0)
    assert abs(np.corrcoef(training.values[..., 1:].ravel(), test.values[..., :-1].ravel())[0, 1]) < 0.015


def test_the_best_blend_cancels_opposite_errors_and_drops_a_useless_one():
    errors = [np.array(one, np.float32) for one in ([1, 3], [1, -1], [5, 0])]
    np.testing.assert_allclose(selection.best_blend(errors), [0.25, 0.75, 0], atol=1e-6)


@pytest.mark.parametrize("level", [0, 3, 50])
def test_the_background_is_found_between_spots(level):
    counts = np.random.default_rng(5).poisson(level + 100 * spots((128, 128), 0))
    assert background_level(recording(counts, True), ()) == pytest.approx(level, rel=0.05, abs=0.01)


@pytest.mark.parametrize(
    ("noise", "floor", "options"),
    [
        (COUNTS, 0.0, {"noise": "poisson"}),
        (NoiseModel("poisson-gaussian", 2.0, 10.0, 3.0), None, {"gain": 2, "offset": 10, "read_noise": 3}),
        (gaussian(4.0), None, {"sigma": 4}),
    ],
)
def test_filaments_come_out_better_than_from_richardson_lucy_at_its_best(noise, floor, options):
    truth = 10 + 200 * filaments((44, 48), 1)
    data = simulate(truth, psf=PSF, **options)
    padded = np.pad(data.clip(0), 12, "symmetric")
    peers = [richardson_lucy(padded, PSF, count, clip=False)[12:-12, 12:-12] for count in (3, 6, 12, 24, 48)]
    image = refine(data, PSF, noise, floor)
    assert error(image, truth) < 0.9 * min(error(peer, truth) for peer in peers)
    assert image.sum() == pytest.approx(truth.sum(), rel=0.02)


def test_correlated_noise_is_not_taken_for_structure():
    truth = 100 * spots((44, 48), 2)
    white = np.random.default_rng(6).normal(size=(45, 49))
    data = blur(truth, PSF) + 2 * (white[1:, 1:] + white[1:, :-1] + white[:-1, 1:] + white[:-1, :-1])
    aware = refine(data, PSF, gaussian(4.0, ((), (0.5,), (0.5,))))
    assert error(aware, truth) < 0.7 * min(error(refine(data, PSF, gaussian(4.0)), truth), error(data, truth))


def error_left(truth, widths):
    psf = gaussian_psf(widths)
    data = simulate(truth, psf=psf, noise="poisson")
    return error(refine(data, psf, COUNTS, 0.0), truth) / error(data, truth)


def test_a_signal_is_sharpened():
    signal = 300 * ndimage.gaussian_filter1d(1.0 * (np.arange(200) % 37 == 20), 1.5) + 2
    assert error_left(10 * signal, [3.0]) < 0.6


def test_volumes_are_sharpened(monkeypatch):
    """Volumes this small need the extra split that they get in use."""
    monkeypatch.undo()
    shares = [error_left(300 * spots((8, 14, 16), seed), [1.2, 0.8, 0.8]) for seed in range(3)]
    assert np.mean(shares) < 0.55 and max(shares) < 0.6


@pytest.mark.parametrize("shape", [(7, 7), (6, 8)])
def test_a_lopsided_psf_neither_shifts_nor_flips_a_spot_on_exact_zeros(shape):
    psf = np.zeros(shape)
    psf[1, 1:6], psf[2:5, 1] = [5, 3, 2, 1, 1], [3, 1, 1]
    truth = np.zeros((30, 34))
    truth[12, 19] = 5000
    image = refine(simulate(truth, psf=psf, noise="poisson"), psf / psf.sum(), COUNTS, 0.0)
    assert image[12, 19] > 0.9 * 5000
    assert image.sum() == pytest.approx(5000, rel=0.04)
    assert image.min() >= 0


def test_what_holes_hold_does_not_matter():
    truth = 5 + 200 * spots((40, 48), 3)
    data = simulate(truth, psf=PSF, noise="poisson")
    observed = np.random.default_rng(7).random(data.shape) > 0.2
    observed[10:16, 20:26] = False
    image = refine(np.where(observed, data, 1e6), PSF, COUNTS, 0.0, observed)
    np.testing.assert_array_equal(image, refine(data * observed, PSF, COUNTS, 0.0, observed))
    assert error(image, truth) < 0.7 * error(data, truth)


@pytest.mark.parametrize("noise", [COUNTS, gaussian(2.0)])
def test_flat_stays_flat_to_the_border(noise):
    flat = np.full((40, 48), 50.0)
    np.testing.assert_allclose(refine(flat, PSF, noise), flat, rtol=2e-3)
    spread = np.sqrt(noise.variance(flat))
    data = as_volume(np.random.default_rng(8).normal(flat, spread).round())
    operator = Convolution(as_volume(PSF), data.shape)
    image = refine_deconvolved(data, None, noise, operator, np.full(operator.extended, 50.1), EVEN, None)
    np.testing.assert_allclose(image, data.mean(), rtol=1e-4)


def test_a_noisy_ramp_stays_a_ramp():
    ramp = np.tile(np.linspace(50, 60, 48), (40, 1))
    assert error(refine(simulate(ramp, sigma=2), PSF, gaussian(2.0)), ramp) < 0.3


def test_a_dark_line_may_be_darker_than_any_of_the_data():
    truth = np.full((32, 40), 200.0)
    truth[15:17] = 0
    data = simulate(truth, psf=PSF, sigma=1)
    assert refine(data, PSF, gaussian(1.0))[15:17].mean() < data.min() - 50


def test_nothing_appears_in_a_half_that_holds_only_noise():
    truth = 20 + 60 * spots((48, 96), 4)
    truth[:, 48:] = 20
    image = refine(simulate(truth, psf=PSF, sigma=2), PSF, gaussian(2.0))
    assert np.abs(image[:, 56:] - 20).max() < 2


def test_shifting_and_scaling_gaussian_data_does_the_same_to_the_result():
    data = simulate(spots((32, 40), 5), psf=PSF, sigma=0.02)
    moved = refine(1e-6 * data - 3e-3, PSF, gaussian(0.02e-6))
    np.testing.assert_allclose((moved + 3e-3) / 1e-6, refine(data, PSF, gaussian(0.02)), atol=1e-6)


def test_the_floor_holds_where_the_data_fall_below_it():
    data = simulate(spots((32, 40), 5) - 0.05, psf=PSF, sigma=0.02)
    assert refine(data, PSF, gaussian(0.02), floor=0.0).min() == 0


def test_the_result_is_the_same_on_any_number_of_threads():
    data = simulate(100 * spots((32, 40), 6), psf=PSF, noise="poisson")
    with use_threads(None, 10**6):
        threaded = refine(data, PSF, COUNTS, 0.0)
    np.testing.assert_array_equal(threaded, refine(data, PSF, COUNTS, 0.0))


def test_a_large_image_is_judged_where_its_structure_is(monkeypatch):
    truth = np.full((96, 120), 2.0)
    truth[56:, 80:] += 200 * filaments((40, 40), 2)
    data = simulate(truth, psf=PSF, noise="poisson")
    whole = refine(data, PSF, COUNTS, 0.0)
    monkeypatch.setattr(selection, "_SAMPLE_PIXELS", 2000)
    assert error(refine(data, PSF, COUNTS, 0.0), truth) < 1.1 * error(whole, truth)


@pytest.mark.parametrize("shape", [(2,), (2, 3)])
def test_data_smaller_than_the_psf_keep_their_level(shape):
    data = np.random.default_rng(9).poisson(100, as_grid(shape)).reshape(shape).astype(float)
    assert refine(data, gaussian_psf([1.0] * len(shape)), COUNTS, 0.0).mean() == pytest.approx(100, rel=0.2)


@pytest.mark.parametrize(("noise", "peak"), [(COUNTS, 1e13), (gaussian(1e-9), 1.0)])
def test_nearly_noiseless_data_are_sharpened(noise, peak):
    truth = peak * spots((32, 40), 7)
    data = blur(truth, PSF)
    assert error(refine(data, PSF, noise), truth) < 0.3 * error(data, truth)
