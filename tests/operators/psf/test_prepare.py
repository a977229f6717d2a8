import numpy as np
import pytest
import tifffile

from smre_cli.errors import DataError
from smre_cli.operators.psf import (
    Optics,
    core_offset,
    gaussian_psf,
    measure_fwhm,
    optical_psf,
    prepare_psf,
    resample_psf,
)


def delta(size):
    array = np.zeros((size, size))
    array[size // 2, size // 2] = 1
    return array


def embedded(kernel, shape):
    """The kernel in a larger array with the same origin."""
    array = np.zeros(shape)
    sides = zip(shape, kernel.shape, strict=True)
    array[
        tuple(slice(outer // 2 - inner // 2, outer // 2 - inner // 2 + inner) for outer, inner in sides)
    ] = kernel
    return array


def misplaced_light(kernel, truth):
    return np.abs(embedded(kernel, truth.shape) - truth).sum() / 2


CLEAN = {
    "box": np.ones((5, 5)),
    "large box": np.ones((21, 19)),
    "one pixel": np.ones((1, 1)),
    "odd delta": delta(5),
    "even delta": delta(6),
    "tight Gaussian": gaussian_psf([2, 2], (7, 7)),
    "very tight Gaussian": gaussian_psf([12, 12], (21, 21)),
    "Gaussian to four deviations": gaussian_psf([3, 4]),
    "tight volume": gaussian_psf([2, 2, 2], (5, 9, 9)),
    "signal": gaussian_psf([3], (13,)),
    "disc": np.hypot(*np.mgrid[-5:6, -5:6]) <= 5.5,
    "streak": np.eye(9),
    "row": np.ones((1, 9)),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_psf_without_pedestal_comes_through_exactly(name):
    kernel, notes = prepare_psf(CLEAN[name])
    np.testing.assert_allclose(kernel, CLEAN[name] / CLEAN[name].sum(), rtol=1e-14)
    assert notes == ()


def test_an_asymmetric_psf_is_neither_flipped_nor_shifted():
    comet = np.zeros((7, 8))
    comet[3, 4:] = 8, 4, 2, 1
    comet[4, 4] = 3
    np.testing.assert_allclose(prepare_psf(comet).kernel, comet / comet.sum())


@pytest.mark.parametrize("side", [15, 24, 47, 64])
@pytest.mark.parametrize(
    "optics",
    [
        Optics("widefield", 1.4, 0.52),
        Optics("confocal", 1.4, 0.52),
        Optics("sted", 1.4, 0.52, saturation=10, axial_saturation=3),
    ],
    ids=lambda optics: optics.model,
)
def test_diffraction_rings_are_no_pedestal(optics, side):
    model = optical_psf(optics, 0.02, 0.1, (9, side, side))
    kernel, notes = prepare_psf(model)
    assert notes == ()
    assert misplaced_light(kernel, model) < 1e-3


@pytest.mark.parametrize("shape", [(64,), (40, 51), (24, 40, 41)])
@pytest.mark.parametrize(("offset", "noise"), [(100, 0), (100, 3), (32768, 3), (0, 3)])
def test_pedestal_and_noise_are_removed(shape, offset, noise):
    truth = gaussian_psf([2.0] * len(shape), shape)
    recorded = 1000 * truth / truth.max() + offset + np.random.default_rng(0).normal(0, noise, shape)
    kernel, notes = prepare_psf(recorded)
    assert misplaced_light(kernel, truth) < 0.025
    assert kernel.min() >= 0
    assert kernel.shape[-1] <= 25
    assert not offset or "had a pedestal" in notes[0]


def test_an_offset_that_drifts_between_planes_is_removed():
    truth = gaussian_psf([2, 2, 2], (25, 41, 41))
    drift = np.linspace(120, 100, 25)[:, None, None]
    recorded = np.random.default_rng(0).poisson(5000 * truth / truth.max() + drift)
    assert misplaced_light(prepare_psf(recorded).kernel, truth) < 0.025


def test_the_defocused_cone_survives_pedestal_removal():
    truth = optical_psf(Optics("widefield", 1.4, 0.52), 0.1, 0.3, (17, 45, 45))
    recorded = np.random.default_rng(0).poisson(30000 * truth / truth.max() + 100)
    kernel = prepare_psf(recorded).kernel
    assert misplaced_light(kernel, truth) < 0.06
    assert kernel[0].sum() == pytest.approx(truth[0].sum(), rel=0.1)


@pytest.mark.parametrize("shape", [(64, 64), (65, 90)])
def test_dark_margins_are_cropped_about_the_origin(shape):
    truth = gaussian_psf([1.5, 3], shape)
    kernel, notes = prepare_psf(truth)
    assert kernel.shape == (11, 21)
    assert misplaced_light(kernel, truth) < 1e-3
    assert notes == ()


def test_off_centre_is_reported_and_fixed_only_on_request():
    shifted = np.roll(gaussian_psf([1.5, 1.5], (40, 40)), (4, -6), (0, 1))
    kernel, notes = prepare_psf(shifted, name="psf.tif")
    assert core_offset(kernel) == pytest.approx((4, -6))
    assert "psf.tif is off centre by +4.0 px in Y, -6.0 px in X" in notes[0]
    assert "--center-psf" in notes[0]
    centred = prepare_psf(shifted, center=True).kernel
    assert misplaced_light(centred, gaussian_psf([1.5, 1.5], (40, 40))) < 1e-3


@pytest.mark.parametrize("shape", [(32, 33), (16, 32, 32)])
def test_the_layout_of_an_fft_is_recognised(shape):
    truth = gaussian_psf([1.5] * len(shape), shape)
    assert "in a corner" in prepare_psf(np.fft.ifftshift(truth)).notes[0]
    assert misplaced_light(prepare_psf(np.fft.ifftshift(truth), center=True).kernel, truth) < 1e-3


def test_an_inverted_psf_is_refused():
    with pytest.raises(DataError, match="Invert it"):
        prepare_psf(1 - gaussian_psf([2, 2], (31, 31)))


@pytest.mark.parametrize("shape", [(41, 41), (40, 42)])
@pytest.mark.parametrize("zooms", [(0.5, 0.5), (2, 1), (1.37, 0.61)])
def test_resampling_keeps_flux_and_origin_and_scales_the_width(shape, zooms):
    kernel = gaussian_psf([4, 4], shape)
    resampled = resample_psf(kernel, zooms)
    assert resampled.sum() == pytest.approx(1, abs=1e-12)
    assert resampled.min() >= 0
    assert core_offset(resampled) == pytest.approx((0, 0), abs=1e-3)
    assert measure_fwhm(resampled) == pytest.approx(np.multiply(measure_fwhm(kernel), zooms), rel=0.015)


def test_shrinking_by_three_is_binning():
    kernel = np.random.default_rng(0).random((9, 15))
    np.testing.assert_allclose(resample_psf(kernel, (1 / 3, 1 / 3)), kernel.reshape(3, 3, 5, 3).sum((1, 3)))


def test_a_recorded_pedestal_of_142(shared_data):
    kernel, notes = prepare_psf(tifffile.imread(shared_data / "microscopy/pedestal_psf/psf.tif"))
    assert "pedestal of 142" in notes[0]
    assert "+7.2 px in Y" in notes[1]
    assert kernel.size < 61 * 128 * 128 / 20
    assert measure_fwhm(kernel) == pytest.approx((6.8, 3.0, 2.9), abs=0.1)


def test_a_recorded_confocal_psf_is_off_centre(shared_data):
    recorded = tifffile.imread(shared_data / "microscopy/confocal_psf/psf_measured.tif")
    assert "+3.6 px in Z" in prepare_psf(recorded).notes[1]
    assert np.abs(core_offset(prepare_psf(recorded, center=True).kernel)).max() <= 0.5


def test_a_wide_field_kernel_as_large_as_its_image_is_kept_whole(shared_data):
    given = tifffile.imread(shared_data / "microscopy/bars/kernel.tif").astype(float)
    kernel, notes = prepare_psf(given)
    np.testing.assert_allclose(kernel, given / given.sum())
    [note] = notes
    assert "off centre by -0.6 px in Z" in note
