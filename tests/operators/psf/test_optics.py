import numpy as np
import pytest
from scipy import signal, special

from smre_cli.errors import SettingsError
from smre_cli.operators.psf import Optics, core_offset, measure_fwhm, model_fwhms, optical_psf
from smre_cli.operators.psf.diffraction import confocal

NA, WAVELENGTH, INDEX = 1.4, 0.52, 1.518


def optics(model, **options):
    return Optics(model, NA, WAVELENGTH, **options)


def airy(side, pixel_size, wavelength=WAVELENGTH):
    offsets = (np.arange(side) - side // 2) * pixel_size
    argument = np.maximum(2 * np.pi * NA / wavelength * np.hypot(offsets[:, None], offsets), 1e-12)
    return (2 * special.j1(argument) / argument) ** 2


def relative(kernel):
    return kernel / kernel.max()


@pytest.mark.parametrize("side", [101, 100])
def test_the_focal_plane_is_airys_pattern(side):
    kernel = optical_psf(optics("widefield"), 0.02, shape=(side, side))
    np.testing.assert_allclose(relative(kernel), airy(side, 0.02), atol=1e-4)


def test_the_axis_is_a_squared_sinc():
    kernel = optical_psf(optics("widefield"), 0.02, 0.1, (121, 3, 3))
    depths = np.arange(-60, 61) * 0.1
    expected = np.sinc(NA**2 * depths / (2 * INDEX * WAVELENGTH)) ** 2
    np.testing.assert_allclose(relative(kernel)[:, 1, 1], expected, atol=1e-9)


def test_every_wide_field_plane_carries_the_same_light():
    planes = optical_psf(optics("widefield"), 0.065, 0.2).sum(axis=(1, 2))
    assert planes.min() > 0.985 * planes.max()


def test_exact_defocus_is_shorter_at_high_aperture_only():
    high = optics("widefield", exact_defocus=True)
    assert model_fwhms(high)[1] == pytest.approx(high.axial_fwhm, rel=0.05)
    assert high.axial_fwhm < 0.75 * optics("widefield").axial_fwhm
    low = [model_fwhms(Optics("widefield", 0.1, 0.5, exact_defocus=exact)) for exact in (False, True)]
    assert low[0] == pytest.approx(low[1], rel=0.005)


def test_coarse_pixels_are_integrated():
    binned = airy(9 * 41, 0.3 / 41).reshape(9, 41, 9, 41).sum((1, 3))
    kernel = optical_psf(optics("widefield"), 0.3, shape=(9, 9))
    np.testing.assert_allclose(kernel, binned / binned.sum(), atol=1e-3)


def test_coarse_planes_are_integrated():
    depths = (np.arange(5 * 101) - 252) * 1.5 / 101
    slabs = (np.sinc(NA**2 * depths / (2 * INDEX * WAVELENGTH)) ** 2).reshape(5, 101).sum(axis=1)
    kernel = optical_psf(optics("widefield"), 0.02, 1.5, (5, 1, 1))
    np.testing.assert_allclose(kernel.ravel(), slabs / slabs.sum(), atol=1e-3)


@pytest.mark.parametrize("model", ["gaussian", "widefield"])
def test_widths_follow_the_textbook(model):
    widths = np.multiply(measure_fwhm(optical_psf(optics(model), 0.03, 0.1, (21, 21, 21))), (0.1, 0.03, 0.03))
    lateral = 0.5145 * WAVELENGTH / NA
    assert widths == pytest.approx([1.772 * INDEX * WAVELENGTH / NA**2, lateral, lateral], rel=1e-3)


def test_a_closed_pinhole_multiplies_the_two_airy_patterns():
    kernel = optical_psf(optics("confocal", excitation=0.488, pinhole=0), 0.02, shape=(41, 41))
    np.testing.assert_allclose(relative(kernel), airy(41, 0.02) * airy(41, 0.02, 0.488), atol=1e-4)


def test_an_open_pinhole_leaves_the_excitation():
    kernel = optical_psf(optics("confocal", excitation=0.488, pinhole=20), 0.02, shape=(41, 41))
    np.testing.assert_allclose(relative(kernel), airy(41, 0.02, 0.488), atol=1e-4)


def test_the_pinhole_matches_a_direct_convolution():
    offsets = np.arange(-60, 61) * 0.004
    disc = np.hypot(offsets[:, None], offsets) <= 0.61 * WAVELENGTH / NA
    expected = signal.fftconvolve(airy(321, 0.004), disc, mode="valid") * airy(201, 0.004)
    kernel = optical_psf(optics("confocal"), 0.004, shape=(201, 201))
    np.testing.assert_allclose(relative(kernel), relative(expected), atol=1e-3)


@pytest.mark.parametrize("pinhole", [0.5, 1, 3])
def test_the_pinhole_passes_rayleighs_encircled_energy(pinhole):
    argument = 3.8317 * pinhole
    encircled = 1 - special.j0(argument) ** 2 - special.j1(argument) ** 2
    mean = confocal(optics("confocal", pinhole=pinhole), np.zeros(1), np.zeros(1)).item()
    assert mean * argument**2 / 4 == pytest.approx(encircled, rel=1e-3)


@pytest.mark.parametrize("saturation", [1, 10, 100])
def test_sted_follows_the_square_root_law(saturation):
    lateral, axial = model_fwhms(optics("confocal"))
    shrink = np.sqrt(1 + saturation)
    kernel = optical_psf(optics("sted", saturation=saturation), 0.004, shape=(51, 51))
    assert measure_fwhm(kernel)[0] * 0.004 == pytest.approx(lateral / shrink, rel=0.06)
    assert model_fwhms(optics("sted", saturation=saturation))[1] == pytest.approx(axial)
    assert model_fwhms(optics("sted", axial_saturation=saturation))[1] == pytest.approx(
        axial / shrink, rel=0.06
    )


@pytest.mark.parametrize("model", ["gaussian", "widefield", "confocal", "sted"])
def test_kernels_are_centred_on_any_shape(model):
    kernel = optical_psf(optics(model, saturation=5), 0.05, 0.15, (12, 21, 30))
    assert kernel.shape == (12, 21, 30)
    assert kernel.sum() == pytest.approx(1)
    assert core_offset(kernel) == pytest.approx((0, 0, 0), abs=1e-9)


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"na": 0}, "--na"),
        ({"na": float("nan")}, "--na"),
        ({"refractive_index": 1.33}, "--refractive-index"),
        ({"wavelength": 520}, "--wavelength"),
        ({"pinhole": -1}, "--pinhole"),
        ({"model": "sted"}, "--saturation"),
        ({"model": "sim"}, "--model"),
    ],
)
def test_impossible_optics_are_refused(options, flag):
    with pytest.raises(SettingsError, match=flag):
        Optics(**{"model": "confocal", "na": NA, "wavelength": WAVELENGTH, **options})


@pytest.mark.parametrize("grid", [(1e-5,), (650,), (0,), (0.1, None, (5, 5, 5)), (0.1, 0.2, (5, 5))])
def test_impossible_grids_are_refused(grid):
    with pytest.raises(SettingsError):
        optical_psf(optics("widefield"), *grid)
