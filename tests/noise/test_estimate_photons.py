import imagecodecs
import numpy as np
import pytest
import tifffile

from smre_cli.errors import DataError
from smre_cli.noise.estimate import estimate_noise
from smre_cli.noise.model import NoiseModel


def record(rng, photons, gain=2.0, offset=100.0, read_noise=3.0):
    return rng.normal(offset + gain * rng.poisson(photons), read_noise)


def assert_curve(model, photons, gain=2.0, offset=100.0, read_noise=3.0):
    levels = np.quantile(photons, [0.02, 0.5, 0.98])
    assert model.model == "poisson-gaussian"
    assert model.variance(offset + gain * levels) == pytest.approx(gain**2 * levels + read_noise**2, rel=0.05)


@pytest.mark.parametrize("mean", [0.2, 1, 5, 100])
def test_counts_have_gain_one(rng, specimen, mean):
    counts = rng.poisson(mean * specimen / specimen.mean()).astype(np.uint16)
    assert estimate_noise(counts).model == NoiseModel("poisson", gain=1, estimated=True)


def test_scaled_counts_keep_their_spacing(rng, specimen):
    model = estimate_noise((0.3 * rng.poisson(4 * specimen) + 7).astype(np.float32)).model
    assert (model.model, model.gain, model.offset) == ("poisson", pytest.approx(0.3), pytest.approx(7))


def test_a_spot_on_exact_zeros_is_counts(rng):
    squared_radius = np.square(np.indices((64, 80)) - 30).sum(axis=0)
    counts = rng.poisson(200 * np.exp(-squared_radius / 8))
    assert estimate_noise(counts).model == NoiseModel("poisson", gain=1, estimated=True)


@pytest.mark.parametrize(
    ("peak", "gain", "read_noise"), [(10, 4, 6), (50, 2, 3), (200, 0.5, 5), (1000, 2, 10)]
)
def test_camera_curve_and_a_safe_offset(rng, specimen, peak, gain, read_noise):
    model = estimate_noise(record(rng, peak * specimen, gain, 100, read_noise)).model
    assert_curve(model, peak * specimen, gain, 100, read_noise)
    assert model.offset < 100 + 0.01 * gain * peak


def test_saturation_does_not_bend_the_curve(rng, specimen):
    data = np.minimum(record(rng, 100 * specimen), 255)
    for saturation in (None, 255):
        assert_curve(estimate_noise(data, saturation=saturation).model, 100 * specimen)


@pytest.mark.parametrize(
    "given",
    [
        {"gain": 2.0},
        {"offset": 100.0},
        {"read_noise": 3.0},
        {"gain": 2.0, "offset": 100.0},
        {"gain": 2.0, "read_noise": 3.0},
        {"offset": 100.0, "read_noise": 3.0},
        {"gain": 2.0, "offset": 100.0, "read_noise": 3.0},
    ],
    ids="+".join,
)
def test_given_parameters_are_kept_and_the_rest_found(rng, specimen, given):
    model = estimate_noise(record(rng, 50 * specimen), **given).model
    assert {name: getattr(model, name) for name in given} == given
    assert model.estimated == (len(given) < 3)
    assert_curve(model, 50 * specimen)


def test_the_model_follows_scale_and_shift(rng, specimen):
    data = record(rng, 50 * specimen)
    model, moved = estimate_noise(data).model, estimate_noise(0.037 * data - 50).model
    levels = np.array([105.0, 150, 200])
    assert moved.variance(0.037 * levels - 50) == pytest.approx(0.037**2 * model.variance(levels), rel=2e-3)
    assert (moved.offset + 50) / 0.037 == pytest.approx(model.offset, abs=0.1)


def test_gaussian_on_request(rng, specimen):
    model = estimate_noise(record(rng, 50 * specimen), kind="gaussian").model
    assert (model.model, model.gain) == ("gaussian", 0)
    assert 3 < model.sigma < 15


def test_photons_on_request_where_the_noise_is_constant(rng, specimen):
    estimate = estimate_noise(rng.normal(specimen, 0.1), kind="poisson-gaussian")
    assert estimate.model.variance(np.array([0.1, 0.8])) == pytest.approx(0.01, rel=0.04)
    assert "--gain" in estimate.notes[0]


def test_poisson_needs_no_estimate_but_refuses_negative_counts():
    data = np.array([[3.0, -1], [np.nan, 0]])
    with pytest.raises(DataError, match="--noise poisson-gaussian"):
        estimate_noise(data, kind="poisson")
    assert estimate_noise(data, kind="poisson", valid=data >= 0).model == NoiseModel("poisson", gain=1)
    assert estimate_noise(data, kind="poisson", gain=2, offset=-1).model == NoiseModel("poisson", 2, -1)


@pytest.mark.parametrize(
    ("scene", "neighbours"),
    [("Confocal_BPAE_G", 0), ("Confocal_FISH", 0), ("TwoPhoton_MICE", 0), ("WideField_BPAE_G", 0.6)],
)
def test_one_recorded_frame_predicts_the_difference_of_two(shared_data, scene, neighbours):
    first, second = (
        imagecodecs.imread(shared_data / f"microscopy/fmd/raw/{scene}_{number}.png") for number in (1, 2)
    )
    model = estimate_noise(first, saturation=255).model
    predicted = model.variance(first / 2 + second / 2).mean()
    assert predicted == pytest.approx(np.var(first.astype(float) - second) / 2, rel=0.1)
    first_lags = [lags[0] if lags else 0 for lags in model.correlation or ((), ())]
    assert first_lags == pytest.approx([neighbours] * 2, abs=0.07)


def test_a_camera_that_smears_along_rows(shared_data):
    data = tifffile.imread(shared_data / "microscopy/neubias/xy_16bit__scanR_datatype_issue.tif")
    model = estimate_noise(data).model
    assert model.correlation[0] == ()
    assert model.correlation[1][0] > 0.5
    assert 32768 < model.offset < data.min()


@pytest.mark.parametrize("seed", range(4))
def test_the_offset_is_not_above_an_exactly_black_area(specimen, seed):
    rng = np.random.default_rng(seed)
    # A photomultiplier: each photon's pulse has a random height.
    data = rng.gamma(4 * rng.poisson(8 * np.maximum(specimen - 0.15, 0)), 10)
    model = estimate_noise(data).model
    assert model.gain == pytest.approx(50, rel=0.05)
    assert -0.1 * model.gain < model.offset <= 0


def test_the_offset_of_a_recording_with_a_black_background(shared_data):
    data = tifffile.imread(shared_data / "microscopy/neubias/xyz_calibrated_16bit__golgi_bfa.tif")
    model = estimate_noise(data).model
    assert abs(model.offset) < 0.025 * model.gain


def test_flattened_dark_areas_keep_the_variance_of_rounding(rng):
    level = np.tile(np.linspace(-100, 200, 300).clip(0), (200, 1))
    data = np.rint(rng.normal(17 + level, np.sqrt(0.03 * level)))
    data[:, :100] += rng.random((200, 100)) < 0.003
    model = estimate_noise(data).model
    assert model.gain == pytest.approx(0.03, rel=0.25)
    assert model.variance(np.array(17.0)) >= 1 / 12 - 1e-9
