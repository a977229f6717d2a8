import json
import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from smre_cli.errors import DataError, SettingsError
from smre_cli.evaluation.metrics import evaluate
from smre_cli.regularizers import REGULARIZERS


def pair(shape):
    random = np.random.default_rng(0)
    truth = random.integers(20, 200, shape)
    return truth + random.integers(-20, 20, shape), truth


@pytest.mark.parametrize("shape", [(50,), (23, 31), (12, 15, 19)])
def test_agrees_with_scikit_image(shape):
    image, truth = (array.astype(float) for array in pair(shape))
    scores = evaluate(image, truth, data_range=255)
    expected = structural_similarity(
        image, truth, data_range=255, gaussian_weights=True, sigma=1.5, use_sample_covariance=False
    )
    assert scores.ssim == pytest.approx(expected, abs=1e-10)
    assert scores.psnr == pytest.approx(peak_signal_noise_ratio(truth, image, data_range=255))
    assert scores.mise == pytest.approx(np.mean((image - truth) ** 2))
    assert scores.miae == pytest.approx(np.mean(np.abs(image - truth)))


def test_msb_is_the_symmetric_bregman_divergence_of_tv():
    image, truth = np.random.default_rng(1).random((2, 5, 7))

    def total_variation(array):
        down, right = np.zeros_like(array), np.zeros_like(array)
        down[:-1], right[:, :-1] = np.diff(array, axis=0), np.diff(array, axis=1)
        return np.hypot(down, right).sum()

    def slope(array):
        step = 1e-6 * (image - truth)
        return (total_variation(array + step) - total_variation(array - step)) / 2e-6

    assert evaluate(image, truth).msb == pytest.approx((slope(image) - slope(truth)) / image.size, rel=1e-6)
    assert evaluate(3 * truth + 1, truth).msb == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float16, np.float32])
def test_the_dtype_does_not_matter(dtype):
    image, truth = pair((17, 21))
    assert evaluate(image.astype(dtype), truth.astype(dtype)) == evaluate(image * 1.0, truth * 1.0)


@pytest.mark.parametrize("factor", [257, 1 / 255, 1e-30])
def test_scores_scale_with_the_units(factor):
    image, truth = pair((17, 21))
    plain, scaled = evaluate(image, truth), evaluate(image * factor, truth * factor)
    assert (scaled.psnr, scaled.ssim, scaled.vif) == pytest.approx((plain.psnr, plain.ssim, plain.vif))
    assert (scaled.mise / factor**2, scaled.msb / factor) == pytest.approx((plain.mise, plain.msb))


@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 9), (2, 2), (4, 30), (3, 20, 20)])
def test_tiny_images_are_scored(shape):
    image, truth = pair(shape)
    assert 0 < evaluate(image, truth).ssim < 1
    assert evaluate(truth, truth).ssim == pytest.approx(1)
    assert evaluate(truth, truth).vif == pytest.approx(1)
    assert 0 < evaluate(image, truth).vif < 2


def test_other_axes_are_averaged():
    image, truth = pair((2, 14, 16, 3))
    whole = evaluate(image, truth, data_range=255, spatial_axes=(1, 2))
    planes = [evaluate(image[t, ..., s], truth[t, ..., s], data_range=255) for t, s in np.ndindex(2, 3)]
    for name in ("mise", "miae", "msb", "ssim"):
        assert getattr(whole, name) == pytest.approx(np.mean([getattr(plane, name) for plane in planes]))


@pytest.mark.parametrize("level", [0, 7])
def test_a_perfect_flat_match_is_strict_json(level):
    scores = evaluate(np.full((4, 5), level), np.full((4, 5), level))
    assert scores.psnr == math.inf
    record = json.loads(json.dumps(scores.record(), allow_nan=False))
    perfect = {"mise": 0, "miae": 0, "msb": 0, "ssim": 1, "psnr": None, "vif": 1, "mlm": None}
    assert record == perfect | {"data_range": level or 1}


@pytest.mark.parametrize(
    ("image", "truth", "cause"),
    [
        (np.ones((3, 4)), np.ones((4, 3)), "same shape"),
        ([1.0, np.nan], [1.0, 2.0], "NaN or infinite at 1 of 2"),
        ([], [], "non-empty"),
        ([1j], [1.0], "real numbers"),
        (np.ones((2,) * 4), np.ones((2,) * 4), "spatial_axes"),
    ],
)
def test_bad_arrays_are_refused(image, truth, cause):
    with pytest.raises(DataError, match=cause):
        evaluate(image, truth)


@pytest.mark.parametrize("data_range", [0, -1, math.nan, math.inf])
def test_a_bad_range_is_refused(data_range):
    with pytest.raises(SettingsError, match="--data-range"):
        evaluate([1], [2], data_range=data_range)


def test_vif_is_the_information_left_after_a_regression_in_each_window():
    image, truth = (array.astype(float) for array in pair((43, 46)))
    score = evaluate(image, truth, data_range=255).vif
    kept = offered = 0
    for side in (17, 9, 5, 3):
        squared_radius = ((np.indices((side, side)) - side // 2) ** 2).sum(axis=0)
        weights = np.exp(-squared_radius.ravel() / (2 * (side / 5) ** 2))
        weights /= weights.sum()

        def windows(array, side=side):
            view = sliding_window_view(array, (side, side))
            return view.reshape(*view.shape[:2], -1)

        if side < 17:
            image, truth = ((windows(array) @ weights)[::2, ::2] for array in (image, truth))
        for seen, true in zip(
            *(windows(array).reshape(-1, side**2) for array in (image, truth)), strict=True
        ):
            gain, level = np.polyfit(true, seen, 1, w=np.sqrt(weights))
            signal = weights @ (true - weights @ true) ** 2
            kept += np.log2(1 + gain**2 * signal / (2 + weights @ (seen - gain * true - level) ** 2))
            offered += np.log2(1 + signal / 2)
    assert score == pytest.approx(kept / offered)


def test_vif_is_zero_when_no_detail_is_left():
    _, truth = pair((30, 33))
    assert evaluate(np.full(truth.shape, 9), truth).vif == evaluate(-truth, truth).vif == 0


def test_mlm_counts_the_peaks_that_scipy_finds():
    signal, truth = np.random.default_rng(2).normal(size=(2, 400))
    found, present = (len(find_peaks(each, prominence=1e-4 * np.ptp(truth))[0]) for each in (signal, truth))
    assert evaluate(signal, truth).mlm == pytest.approx(found / present)


@pytest.mark.parametrize(
    ("signal", "count"),
    [([0, 1, 1, 1, 0], 1), ([0, 1, 1 - 1e-6, 1, 0], 1), ([0, 1, 0, 1, 0], 2), ([3, 2, 1, 2, 3], 0)],
)
def test_plateaus_ripples_and_ends(signal, count):
    assert evaluate(signal, [0, 0, 1, 0, 0]).mlm == count


def test_mlm_needs_a_signal_with_a_peak():
    assert evaluate(*pair((9, 9))).mlm is None
    assert evaluate([0, 1, 0], [0, 1, 2]).mlm is None


def test_msb_of_h1_is_the_mean_squared_slope_of_the_error():
    signal, truth = pair((40,))
    assert evaluate(signal, truth, regularizer="h1").msb == pytest.approx(
        np.sum(np.diff(signal - truth) ** 2) / 40
    )


@pytest.mark.parametrize("regularizer", REGULARIZERS)
def test_every_regularizer_has_an_msb_in_the_data_s_units(regularizer):
    image, truth = (array - 100 for array in pair((6, 7)))
    plain, scaled = (evaluate(unit * image, unit * truth, regularizer=regularizer).msb for unit in (1, 8))
    assert plain > 0
    assert scaled == pytest.approx(plain * (64 if regularizer in ("h1", "h2") else 8))
    assert evaluate([3], [3], regularizer=regularizer).msb == 0


def test_an_unknown_regularizer_is_refused():
    with pytest.raises(SettingsError, match="Choose from tv"):
        evaluate([1], [2], regularizer="smooth")
