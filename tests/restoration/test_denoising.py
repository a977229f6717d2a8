import numpy as np
import pytest
import skimage.data

import smre_cli as smre
from smre_cli.studies.specimens import spots


def noisy(shape, sigma=0.1, seed=0):
    truth = np.zeros(shape)
    truth[tuple(slice(extent // 4, extent // 2 + 1) for extent in shape)] = 1
    return truth, truth + np.random.default_rng(seed).normal(0, sigma, shape)


def test_the_camera_photograph_with_sigma_given_and_estimated():
    truth = skimage.data.camera() / 255
    data = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    given, estimated = (smre.denoise(data, sigma=sigma, refine=False, draws=200) for sigma in (0.1, None))
    scores = smre.evaluate(given.image, truth)
    assert (given.converged, given.guarantee, given.certified) == (True, "exact", "simplest")
    assert scores.psnr >= 28.4
    assert scores.ssim >= 0.775
    assert estimated.guarantee == "approximate"
    assert smre.evaluate(estimated.image, truth).psnr >= scores.psnr - 0.4


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (4000, 32768), (1, -5)])
def test_scaling_or_shifting_the_input_does_so_to_the_output(factor, shift, refine):
    _, data = noisy((40, 50))
    moved = smre.denoise(factor * data + shift, refine=refine).image
    assert np.allclose((moved - shift) / factor, smre.denoise(data, refine=refine).image, atol=5e-3)


@pytest.mark.parametrize("shape", [(301,), (31, 53), (7, 19, 23), (1, 200), (200, 1, 1)])
def test_the_refined_image_is_inside_the_region_and_nearer_the_truth_than_the_data(shape):
    truth, data = noisy(shape)
    result = smre.denoise(data, sigma=0.1)
    assert (result.image.shape, result.refined, result.certified) == (shape, True, "consistent")
    assert result.max_ratio <= 1.001
    assert np.std(result.image - truth) < 0.05


def test_the_smre_is_simpler_than_a_truth_that_lies_in_the_region():
    truth, data = noisy((30, 40))
    assert smre.denoise(data, sigma=0.1, repair=truth).iterations == 0
    steps = [np.diff(truth, axis=axis, append=truth.take([-1], axis)) for axis in (0, 1)]
    assert smre.denoise(data, sigma=0.1, refine=False).objective <= np.hypot(*steps).sum()


def test_the_threads_change_no_pixel():
    _, data = noisy((180, 190))
    one, two = (smre.denoise(data, sigma=0.1, threads=count, draws=100).image for count in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize("options", [{}, {"sigma": 3}, {"noise": "poisson"}])
def test_a_constant_comes_back_unchanged(options):
    result = smre.denoise(np.full((9, 8), 7, np.float32), **options)
    assert result.image.dtype == np.float32
    assert (result.image == 7).all()


def test_an_iteration_limit_is_reported():
    result = smre.denoise(noisy((40, 50))[1], sigma=0.1, max_iterations=3, refine=False)
    assert (result.converged, result.iterations) == (False, 3)
    assert "max_iterations" in result.warnings[0]


@pytest.mark.parametrize("refine", [False, True])
def test_nothing_appears_in_the_half_that_is_pure_noise(refine):
    truth = np.hstack([skimage.data.camera()[100:164, 200:264] / 255, np.zeros((64, 64))])
    data = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    assert np.ptp(smre.denoise(data, sigma=0.1, refine=refine).image[:, 72:]) < (0.06 if refine else 0.02)


def test_a_real_one_pixel_feature_is_kept():
    data = np.random.default_rng(0).normal(0, 1, (40, 40))
    data[20, 20] += 15
    result = smre.denoise(data, sigma=1)
    assert result.masked_pixels == 0
    assert result.image[20, 20] > 9


def test_a_nan_pixel_is_filled_and_leaves_the_rest_alone():
    truth, data = noisy((40, 50))
    whole = smre.denoise(data, sigma=0.1).image
    data[15, 18] = np.nan
    result = smre.denoise(data, sigma=0.1)
    assert result.masked_pixels == 1
    assert result.image[15, 18] == pytest.approx(truth[15, 18], abs=0.1)
    assert np.abs(result.image - whole).max() < 0.05


def test_a_pixel_that_noise_drove_to_the_ceiling_leaves_no_spike():
    data = np.random.default_rng(0).normal(150, 40, (64, 64)).clip(0, 255).astype(np.uint8)
    result = smre.denoise(data, sigma=40, refine=False)
    assert result.masked_pixels == np.count_nonzero(data == 255) > 0
    assert result.image.max() < 160


def test_wide_z_steps_smooth_less_along_z():
    truth = np.indices((6, 20, 20))[0] % 2 * 1.0
    data = truth + np.random.default_rng(0).normal(0, 1, truth.shape)
    even, wide = (
        smre.denoise(data, sigma=1, refine=False, spacing=spacing).image for spacing in (None, (20, 1, 1))
    )
    assert np.std(wide - truth) < np.std(even - truth)


@pytest.mark.parametrize("seed", range(4))
def test_sparse_bright_spots_converge_without_oscillating(seed):
    data = np.random.default_rng(seed).normal(100 * spots((128, 128), 0), 3)
    assert smre.denoise(
        data, sigma=3, nonnegative=True, refine=False, max_iterations=600, draws=200
    ).converged


def test_a_patch_below_zero_ends_soon_when_negative_light_is_ruled_out():
    data = noisy((60, 60))[1]
    data[:3, :3] = -0.25
    result = smre.denoise(data, sigma=0.1, nonnegative=True)
    assert (result.feasible, result.image.min()) == (False, 0)
    assert result.iterations < 3000
    assert "nonnegative=False" in result.warnings[-1]
