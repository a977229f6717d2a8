import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from smre_cli.errors import DataError, SettingsError
from smre_cli.operators.psf import FWHM_PER_SIGMA, gaussian_psf, measure_fwhm, normalize_psf


@pytest.mark.parametrize("shape", [(4,), (5, 6), (2, 3, 4)])
def test_normalising_only_scales(shape):
    given = np.random.default_rng(0).integers(1, 60000, shape).astype(np.uint16)
    kernel = normalize_psf(given)
    assert kernel.dtype == np.float64
    np.testing.assert_allclose(kernel, given / given.sum(), rtol=1e-14)


def test_normalising_leaves_its_input_alone_and_survives_huge_values():
    given = np.full(4, 1e308)
    assert normalize_psf(given).tolist() == [0.25] * 4
    assert given[0] == 1e308


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((3, 3)), "zero everywhere"),
        (np.full((3, 3), np.nan), "NaN or infinite in all"),
        ([1.0, np.inf], "NaN or infinite in 1 of"),
        (np.empty((0, 3)), "empty"),
        ([1, -2, 1], "positive sum"),
        ([-1, -2], "positive sum"),
        (1.0, "0 dimensions"),
        (np.ones((2, 2, 2, 2)), "4 dimensions"),
        ([1j], "complex"),
        ([[1], [1, 2]], "different lengths"),
    ],
)
def test_unusable_arrays_are_refused(array, cause):
    with pytest.raises(DataError, match=cause):
        normalize_psf(array)


@pytest.mark.parametrize("sigmas", [(0.4, 2.3), (0, 1.5), (3.0, 1.0)])
def test_gaussian_is_scipys_filter(sigmas):
    image = np.random.default_rng(0).random((30, 37))
    np.testing.assert_allclose(
        ndimage.convolve(image, gaussian_psf(sigmas)), ndimage.gaussian_filter(image, sigmas), atol=1e-12
    )


@pytest.mark.parametrize("sigmas", [(), (-1.0,), (np.nan, 1.0), (1e5, 1e5), (1, 1, 1, 1)])
def test_impossible_gaussians_are_refused(sigmas):
    with pytest.raises(SettingsError):
        gaussian_psf(sigmas)


def test_fwhm_is_measured_on_each_axis():
    widths = measure_fwhm(gaussian_psf([0, 1.2, 3.0]))
    assert np.isnan(widths[0])
    assert widths[1:] == pytest.approx([1.2 * FWHM_PER_SIGMA, 3.0 * FWHM_PER_SIGMA], rel=0.01)


def test_importing_loads_no_scipy():
    code = "import sys, smre_cli.operators.psf; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
