import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import smre_cli as smre
from smre_cli.multiscale.calibration.simulation import draw_noise
from smre_cli.noise.model import NoiseModel
from smre_cli.restoration.observation import Known, observe
from smre_cli.restoration.region.contrast import neighbours_contrast
from smre_cli.restoration.region.preparation import prepare
from smre_cli.restoration.settings import Settings
from tests.oracles import brute_force_ratio, constraints_of

SCENE = skimage.data.camera()[::12, ::10] / skimage.data.camera().mean()
COUNTS = [0.2, 1, 5, 100]


@pytest.mark.parametrize(
    ("mean", "read_noise"), [*((mean, 0) for mean in COUNTS), (0.01, 0.3), (0.01, 1.5), (1, 5)]
)
def test_the_truth_lies_in_the_region_about_nine_times_in_ten(mean, read_noise):
    settings = Settings(gain=1, offset=0, read_noise=read_noise)
    rng, truth = np.random.default_rng(0), mean * SCENE
    inside = []
    for _ in range(250):
        observation = observe(rng.normal(rng.poisson(truth), read_noise), settings)
        preparation = prepare(observation, settings)
        inside.append(preparation.problem.max_ratio(truth[None] / preparation.units.scale) <= 1)
    assert 0.85 <= np.mean(inside) <= 0.97


@pytest.mark.parametrize("lags", [(0.2,), (0.6, 0.12)])
def test_correlated_photon_noise_keeps_its_coverage(lags):
    truth, model = 30 + 100 * SCENE, NoiseModel("poisson-gaussian", 1.0, correlation=(lags, lags))
    inside = []
    for (noise,) in draw_noise(np.random.default_rng(0), 250, (1, *truth.shape), ((), lags, lags)):
        observation = observe(truth + np.sqrt(truth) * noise, Settings(), Known(noise=model))
        preparation = prepare(observation, Settings())
        inside.append(preparation.problem.max_ratio(truth[None] / preparation.units.scale) <= 1)
    assert 0.85 <= np.mean(inside) <= 0.97


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("mean", COUNTS)
def test_flux_is_kept(mean, refine):
    data = np.random.default_rng(0).poisson(mean * SCENE)
    result = smre.denoise(data, noise="poisson", refine=refine)
    assert (result.converged, result.refined) == (True, refine)
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(data.sum(), rel=0.02 if refine else 1e-3)


def test_a_cameras_units_change_nothing():
    counts = np.random.default_rng(0).poisson(5 * SCENE)
    plain = smre.denoise(counts, noise="poisson", refine=False).image
    scaled = smre.denoise(100 + 7 * counts, noise="poisson", gain=7, offset=100, refine=False).image
    assert np.allclose((scaled - 100) / 7, plain, atol=0.05)


def test_the_proved_gap_is_a_lower_bound():
    data = np.random.default_rng(0).poisson(20 * SCENE)
    rough, exact = (smre.denoise(data, noise="poisson", refine=False, tolerance=t) for t in (1e-2, 1e-5))
    assert rough.objective * (1 - rough.gap) <= exact.objective * (1 + 1e-5)
    assert exact.gap < 1e-3


def test_the_contrast_at_a_pixel_does_not_depend_on_that_pixel():
    data = np.random.default_rng(0).normal(size=(1, 12, 15))
    before, _ = neighbours_contrast(data, None, np.ones(1), ())
    data[0, 0, 3] += 50
    after, _ = neighbours_contrast(data, None, np.ones(1), ())
    assert after[0, 0, 3] == pytest.approx(before[0, 0, 3])
    assert after[0, 1, 3] != pytest.approx(before[0, 1, 3])


def test_the_contrast_knows_its_covariance_with_correlated_noise():
    noise = np.random.default_rng(0).normal(size=(1, 300, 301))
    noise = (noise[..., 1:] + noise[..., :-1]) / np.sqrt(2)
    contrast, covariance = neighbours_contrast(noise, None, np.full(1, 100.0), ((), (), (0.5,)))
    assert np.mean(contrast * noise) == pytest.approx(np.mean(covariance), abs=0.005)


@pytest.mark.parametrize(
    ("preset", "residual"),
    [
        ("frick2012-confocal", lambda model, data: (model - data) / np.sqrt(model)),
        ("frick2013-poisson", lambda model, data: 2 * np.sqrt(model) - 2 * np.sqrt(data + 3 / 8)),
    ],
)
def test_the_published_routes_meet_their_own_nonlinear_constraints(preset, residual):
    truth = 30 + 200 * SCENE[:20, :24]
    data = np.random.default_rng(0).poisson(ndimage.gaussian_filter(truth, 1))
    psf = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    result = smre.deconvolve(data, psf, preset=preset)
    model = ndimage.convolve(result.extended, psf)[2:-2, 2:-2]
    constraints = constraints_of(smre.calibrate(data.shape, preset=preset))
    assert (result.converged, result.refined) == (True, False)
    assert brute_force_ratio(residual(model, data), constraints) == pytest.approx(1, abs=2e-3)
