import json

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import smre_cli as smre
from benchmarks.audit import CAMERA, Recording, own_results_pass, spot_found, truth_passes
from smre_cli import audit as public_audit
from smre_cli.multiscale.calibration.balance import simulated_bounds

TRUTH = CAMERA[40:88, 90:138]
DATA = np.random.default_rng(0).normal(TRUTH, 0.05)


def audit(image, data=DATA, psf=None, **options):
    return public_audit(image, data, psf, **{"sigma": 0.05, "threads": 1} | options)


def name(recording):
    return getattr(recording, "name", None)


@pytest.mark.parametrize(
    ("recording", "trials"),
    [
        (Recording(48), 200),
        (Recording(48, peak=30), 150),
        (Recording(48, blur=1), 60),
        (Recording(48, peak=30, blur=1), 60),
    ],
    ids=name,
)
def test_the_truth_passes_in_about_alpha_of_trials(recording, trials):
    assert truth_passes(recording, trials) == pytest.approx(0.9, abs=2.5 * (0.09 / trials) ** 0.5)


@pytest.mark.parametrize("kind", ["lost", "invented"])
@pytest.mark.parametrize("recording", [Recording(48), Recording(48, peak=100)], ids=name)
def test_a_faint_spot_is_located_and_named(recording, kind):
    assert min(spot_found(recording, kind, 40)) >= 0.95


@pytest.mark.parametrize(
    "recording", [Recording(48), Recording(48, peak=30), Recording(48, sigma=0.004, blur=1)], ids=name
)
def test_own_results_pass(recording):
    assert own_results_pass(recording, 2) == (4, 4)


def test_own_result_passes_when_float32_rounds_it_coarsely():
    data = 2.0**17 + np.random.default_rng(1).normal(TRUTH.round(), 1)
    stored = smre.denoise(data, sigma=1, refine=False, threads=1).image.astype(np.float32)
    assert audit(stored, data, sigma=1).passed


@pytest.mark.parametrize("balance", ["empirical", "fourth-root"])
def test_p_values_are_uniform_and_agree_with_the_bounds(balance):
    sizes = np.array([1, 4, 16])
    maxima = np.random.default_rng(2).chisquare(sizes[:, None] + 9, (3000, 3, 2))
    bounds = simulated_bounds(maxima[:2000], sizes, "both", balance, 0.9)
    ratios = maxima[2000:] / bounds.values
    p_values = np.array([bounds.p_value(each) for each in ratios])
    assert np.array_equal(p_values > 0.1, ratios.max(axis=(1, 2)) <= 1)
    assert np.quantile(p_values, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.05)


def test_a_given_threshold_has_no_p_value():
    found = audit(TRUTH, threshold=6)
    assert found.passed and found.p_value is None and found.guarantee == "none"


def test_returning_the_data_fails_but_a_true_image_with_some_noise_left_does_not():
    copied = audit(DATA)
    assert (copied.passed, copied.verdict, copied.violations) == (False, "overfitted", ())
    assert audit(0.9 * DATA + 0.1 * TRUTH).verdict == "overfitted"
    assert audit(0.3 * DATA + 0.7 * TRUTH).passed


def test_a_small_residual_passes_where_detail_outweighs_the_noise():
    data = np.random.default_rng(3).normal(0, 1, TRUTH.shape)
    found = audit(smre.denoise(data, sigma=0.05, refine=True, threads=1).image, data)
    assert found.passed and found.residual_rms < 0.3


def test_strong_faults_get_a_tight_box_each_and_hide_no_faint_one():
    image = TRUTH.copy()
    image[4:10, 4:10] += 3
    image[36:42, 38:44] += 2
    image[36:42, 6:12] += 0.15
    found = audit(image)
    assert [(box.start, box.shape, box.kind) for box in found.violations] == [
        (start, (6, 6), "invented") for start in ((4, 4), (36, 38), (36, 6))
    ]
    assert found.violations[0].difference == pytest.approx(3, abs=0.03) and found.p_value < 0.001


def test_dark_spots_and_textures_are_named_by_structure_not_by_sign():
    flat, noise = np.zeros(TRUTH.shape), DATA - TRUTH
    dark, striped = flat.copy(), flat.copy()
    dark[20:26, 20:26] = -0.2
    striped[16:32, 16:32] = 0.1 * (-1) ** np.arange(16)
    for structure in (dark, striped):
        assert audit(flat, structure + noise).violations[0].kind == "lost"
        assert audit(structure, noise).violations[0].kind == "invented"
    assert audit(flat + 0.02, noise).violations[0].kind == "shifted"


@pytest.mark.parametrize("shape", [(300,), (300, 1), (10, 12, 14)])
def test_signals_and_volumes_are_located_on_their_own_axes(shape):
    truth = np.zeros(shape)
    truth[tuple(slice(5, 9) if extent > 1 else slice(None) for extent in shape)] = 0.5
    [found] = audit(0 * truth, np.random.default_rng(4).normal(truth, 0.05), draws=200).violations
    assert found.start == tuple(5 * (extent > 1) for extent in shape)
    assert found.shape == tuple(min(extent, 4) for extent in shape)


@pytest.mark.parametrize("blur", [None, 1])
def test_another_scale_is_hinted_at_and_fitted(blur):
    recording, random = Recording(48, blur=blur), np.random.default_rng(5)
    scene = np.pad(TRUTH, 0 if blur is None else len(recording.psf) // 2, mode="reflect")
    data, image = recording.record(scene, random), 400 * recording.visible(scene) + 50
    assert "fit_scale=True" in audit(image, data, recording.psf).advice[0]
    found = audit(image, data, recording.psf, fit_scale=True)
    assert found.passed
    assert (found.rescaling.gain, found.rescaling.offset) == pytest.approx((1 / 400, -1 / 8), rel=0.1)


def test_oversmoothing_is_not_put_down_to_the_scale():
    found = audit(gaussian_filter(DATA, 2))
    assert found.violations[0].kind == "lost" and not any("fit_scale=True" in line for line in found.advice)


def test_light_from_outside_the_field_fails_nobody_but_a_fault_inside_does():
    recording = Recording(48, blur=1.5)
    scene = np.zeros_like(recording.scene(np.random.default_rng(0)))
    margin = (len(scene) - 48) // 2
    scene[margin - 2, 20:24] = scene[30, margin - 1] = 20
    data, image = recording.record(scene, np.random.default_rng(6)), np.zeros((48, 48))
    assert audit(image, data, recording.psf).passed
    image[30:36, 30:36] = 0.2
    [found] = audit(image, data, psf_sigma=1.5).violations
    assert found.kind == "invented" and np.abs(np.subtract(found.start, 30)).max() <= 1


def test_masked_pixels_may_hold_anything():
    mask = np.zeros(TRUTH.shape, bool)
    mask[10:14, 10:14] = True
    found = audit(np.where(mask, np.nan, TRUTH), np.where(mask, 9, DATA), mask=mask)
    assert found.passed and found.masked_pixels == 16 and np.array_equal(np.isnan(found.residual), mask)


def test_the_record_is_plain_json():
    record = json.loads(json.dumps(audit(0 * TRUTH, fit_scale=True).record(), allow_nan=False))
    assert record["passed"] is False and record["max_ratio"] > 1
    assert record["violations"][0].keys() == {"start", "shape", "statistic", "ratio", "kind", "difference"}


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (TRUTH[1:], {}, "shape"),
        (TRUTH * np.nan, {}, "NaN"),
        (TRUTH * 1j, {}, "real numbers"),
        (TRUTH, {"sets": "wavelet"}, 'sets="multiscale"'),
        (TRUTH, {"psf": np.ones((3, 3)), "psf_sigma": 1}, "only one"),
    ],
)
def test_bad_input_is_refused(image, options, words):
    with pytest.raises(smre.SmreError, match=words):
        audit(image, **options)
