import numpy as np
import pytest
import tifffile

from smre_cli.errors import DataError
from smre_cli.operators.psf import (
    FWHM_PER_SIGMA,
    average_beads,
    core_offset,
    gaussian_psf,
    measure_fwhm,
    prepare_psf,
)

SINGLES = [(20.3, 20.5), (21.5, 60.1), (60.7, 22.4), (59.5, 99.5), (100.2, 61.8)]
SIGMAS = (1.5, 2.0)


def record(shape, sigmas, centres, heights=1000):
    grid = np.indices(shape, sparse=True)
    expected = np.full(shape, 100.0)
    for centre, height in zip(centres, np.broadcast_to(heights, len(centres)), strict=True):
        spread = sum(((axis - at) / sigma) ** 2 for axis, at, sigma in zip(grid, centre, sigmas, strict=True))
        expected += height * np.exp(-spread / 2)
    return np.random.default_rng(1).poisson(expected).astype(np.uint16)


def test_beads_are_aligned_to_a_fraction_of_a_pixel():
    average = average_beads(record((128, 140), SIGMAS, SINGLES, 10000), shape=(21, 24))
    np.testing.assert_allclose(sorted(average.centres), sorted(SINGLES), atol=0.06)
    assert measure_fwhm(average.kernel) == pytest.approx(np.multiply(SIGMAS, FWHM_PER_SIGMA), rel=0.015)
    assert np.abs(average.kernel - gaussian_psf(SIGMAS, (21, 24))).sum() / 2 < 0.02
    assert average.summary() == "Averaged 5 beads."


def test_beads_at_different_depths():
    centres = [(depth, *place) for depth, place in zip((9.4, 12, 14.5, 16.2, 1), SINGLES, strict=True)]
    average = average_beads(record((26, 120, 120), (2.5, *SIGMAS), centres, 10000))
    assert average.rejected == {"at the edge": 1}
    assert measure_fwhm(average.kernel) == pytest.approx(
        np.multiply((2.5, *SIGMAS), FWHM_PER_SIGMA), rel=0.015
    )
    assert core_offset(average.kernel) == pytest.approx((0, 0, 0), abs=0.03)


@pytest.mark.parametrize(
    ("centres", "height", "rejected"),
    [
        ([(100, 110), (100, 110.5)], 1000, {"clumped": 1}),
        ([(100, 110), (100, 114)], 1000, {"clumped": 1}),
        ([(100, 105), (103, 115)], 1000, {"too close to another": 2}),
        ([(100, 137)], 1000, {"at the edge": 1}),
        ([(100, 110)], 9000, {"saturated": 1}),
        ([(100, 110)], 120, {"faint": 1}),
    ],
)
def test_bad_beads_are_left_out(centres, height, rejected):
    heights = [1000] * len(SINGLES) + [height] * len(centres)
    average = average_beads(np.minimum(record((128, 140), SIGMAS, SINGLES + centres, heights), 4095))
    assert average.rejected == rejected
    assert len(average.centres) == len(SINGLES)


def test_a_hot_pixel_is_no_bead():
    recorded = record((128, 140), SIGMAS, SINGLES)
    clean = average_beads(recorded, shape=(21, 21))
    recorded[27, 27] = recorded[100, 110] = 60000
    average = average_beads(recorded, shape=(21, 21))
    assert len(average.centres) == len(SINGLES)
    np.testing.assert_allclose(average.kernel, clean.kernel, atol=2e-4)


@pytest.mark.parametrize(
    ("recorded", "cause"),
    [
        (record((64, 64), SIGMAS, []), "no bead above its noise"),
        (np.zeros((9, 9)), "no bead above its noise"),
        (record((64, 64), SIGMAS, [(2, 30)]), "no usable bead: 1 at the edge"),
        (np.full((9, 9), np.nan), "NaN"),
        (np.ones(9), "2-D or 3-D"),
    ],
)
def test_recordings_without_usable_beads_are_refused(recorded, cause):
    with pytest.raises(DataError, match=cause):
        average_beads(recorded)


def test_real_beads_agree_with_the_psf_published_for_them(shared_data):
    folder = shared_data / "microscopy/confocal_psf"
    average = average_beads(tifffile.imread(folder / "Bead_Image1_crop.tif"))
    published = prepare_psf(tifffile.imread(folder / "psf_measured.tif")).kernel
    assert average.summary() == "Averaged 3 beads; left out 1 clumped."
    assert measure_fwhm(average.kernel) == pytest.approx(measure_fwhm(published), rel=0.08)
