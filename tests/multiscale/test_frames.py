"""The frames, their regions and their calibration."""

import json
import subprocess
import sys

import numpy as np
import pytest
import pywt
from click.testing import CliRunner
from scipy import ndimage, stats

import smre_cli as smre
from smre_cli.cli.commands.calibrate import calibrate
from smre_cli.errors import SettingsError
from smre_cli.multiscale.calibration.cache import clear_tables, list_tables
from smre_cli.multiscale.frames import build_frame
from smre_cli.multiscale.frames.region import MaskedFrame, gaussian_region
from smre_cli.multiscale.frames.simulation import FrameSimulation, simulate_peaks
from smre_cli.noise.model import NoiseModel
from smre_cli.progress import silent
from smre_cli.restoration.observation import Observation
from smre_cli.restoration.region.preparation import prepare
from smre_cli.restoration.settings import Settings

FRAMES = ["wavelet", "curvelet", "shearlet"]
IMAGES = [(13, 18), (12, 9), (2, 2), (3, 21)]
CASES = [
    *((sets, shape) for sets in FRAMES for shape in IMAGES),
    *(("wavelet", shape) for shape in [(1,), (37,), (3, 7, 10)]),
    ("wavelet:haar", (11, 6)),
    ("wavelet:db4", (11, 6)),
    ("wavelet:coif2", (45,)),
]


def elements(frame):
    """The elements as rows, from the transform of each pixel."""
    return np.array([frame.analyze(unit.reshape(frame.grid)) for unit in np.eye(np.prod(frame.grid))]).T


@pytest.mark.parametrize(("sets", "shape"), CASES, ids=str)
def test_elements_have_unit_norm_and_the_stated_operator_norm(sets, shape):
    frame = build_frame(sets, shape)
    matrix = elements(frame)
    assert len(matrix) == frame.size
    np.testing.assert_allclose(np.linalg.norm(matrix, axis=1), 1, atol=1e-9)
    assert np.linalg.eigvalsh(matrix.T @ matrix)[-1] == pytest.approx(frame.norm**2)


@pytest.mark.parametrize(("sets", "shape"), [*CASES, *((sets, (131, 150)) for sets in FRAMES)], ids=str)
def test_adjoint_and_left_inverse(sets, shape):
    frame, generator = build_frame(sets, shape), np.random.default_rng(0)
    image, coefficients = generator.normal(size=frame.grid), generator.normal(size=frame.size)
    analysis = frame.analyze(image)
    assert analysis @ coefficients == pytest.approx(np.vdot(image, frame.synthesize(coefficients)), rel=1e-10)
    np.testing.assert_allclose(frame.reconstruct(analysis), image, atol=1e-9)
    single = frame.reconstruct(frame.analyze(image.astype(np.float32)))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, image, atol=1e-4)


@pytest.mark.parametrize("sets", FRAMES)
def test_masked_adjoint(sets):
    generator = np.random.default_rng(0)
    frame = MaskedFrame(build_frame(sets, (13, 18)), generator.random((1, 13, 18)) < 0.7)
    image, coefficients = generator.normal(size=frame.grid), generator.normal(size=frame.size)
    assert frame.analyze(image) @ coefficients == pytest.approx(
        np.vdot(image, frame.synthesize(coefficients))
    )


@pytest.mark.parametrize("sets", FRAMES)
def test_a_constant_lies_in_the_coarse_band(sets):
    frame = build_frame(sets, (32, 64))
    coefficients = frame.analyze(np.ones(frame.grid))
    assert coefficients[frame.coarse].min() > 1
    coefficients[frame.coarse] = 0
    assert np.abs(coefficients).max() < 1e-8


@pytest.mark.parametrize("name", ["sym6", "db2"])
def test_finest_wavelets_are_those_of_pywavelets(name):
    signal = np.random.default_rng(0).normal(size=64)
    finest = build_frame(f"wavelet:{name}", (64,)).analyze(signal)[32:]
    shifted = [pywt.dwt(np.roll(signal, shift), name, "periodization")[1] for shift in (0, 1)]
    assert any(np.allclose(np.sort(finest), np.sort(details)) for details in shifted)


@pytest.mark.parametrize("sets", ["curvelet", "shearlet"])
def test_directed_frames_tell_directions_apart(sets):
    frame, (rows, columns) = build_frame(sets, (60, 60)), np.indices((60, 60))
    waves = [np.cos(np.pi / 30 * (a * rows + b * columns)) for a, b in [(9, 0), (0, 9), (7, 7), (7, -7)]]
    assert len({frame.peaks(frame.analyze(wave)).argmax() for wave in waves}) == 4


@pytest.mark.parametrize(("sets", "error"), [("wavelet", 1e-9), ("curvelet", 0.1), ("shearlet", 0.1)])
def test_variances_follow_the_pixels_under_each_element(sets, error):
    frame = build_frame(sets, (19, 22))
    rows, columns = np.indices((19, 22))
    variances = 2 + np.sin(2 * np.pi * rows / 19) * np.cos(2 * np.pi * columns / 22)
    np.testing.assert_allclose(
        frame.variances(variances), elements(frame) ** 2 @ variances.ravel(), rtol=error
    )


@pytest.mark.parametrize("sets", FRAMES)
def test_a_violation_points_at_its_cause(sets):
    frame = build_frame(sets, (45, 70))
    residual = np.zeros(frame.grid)
    residual[0, 30, 17] = 100
    region = gaussian_region(frame, np.full(len(frame.bands), 4.0), None)
    worst = region.violations(scan := region.scan(residual, 1), 5)[0]
    assert worst.ratio == scan.max_ratio == pytest.approx(np.abs(frame.analyze(residual)).max() / 4)
    assert all(
        0 <= at - first < side for at, first, side in zip((0, 30, 17), worst.start, worst.shape, strict=True)
    )


def prepared(data, noise, missing=None, **options):
    nowhere = np.zeros(data.shape, bool)
    observation = Observation(data, nowhere if missing is None else missing, nowhere, nowhere, noise, ())
    return prepare(observation, Settings(**options))


@pytest.mark.parametrize("sets", FRAMES)
@pytest.mark.parametrize(
    ("case", "alpha", "balance"),
    [("white", 0.5, "none"), ("masked", 0.9, "empirical"), ("correlated", 0.8, "empirical")],
)
def test_coverage_matches_alpha(sets, case, alpha, balance):
    generator, shape, draws = np.random.default_rng(1), (15, 20), 800
    missing = generator.random(shape) < 0.4 * (case == "masked")
    noise, correlation = generator.normal(size=(draws, 1, 15, 21)), ()
    if case == "correlated":
        noise, correlation = (0.95 * noise + np.roll(noise, 1, axis=-1) * 0.0975**0.5), ((), (0.2966,))
    model = NoiseModel("gaussian", read_noise=1.0, correlation=correlation)
    found = prepared(np.zeros(shape), model, missing, sets=sets, alpha=alpha, balance=balance, draws=draws)
    inside = [found.problem.region.scan(draw[..., 1:]).max_ratio <= 1 for draw in noise]
    assert found.guarantee == "exact"
    assert np.mean(inside) == pytest.approx(alpha, abs=4 * np.sqrt(alpha * (1 - alpha) * 2 / draws))


def test_the_wavelet_threshold_is_that_of_independent_coefficients():
    calibration = smre.calibrate((256, 256), preset="mind-wavelet", draws=4000)
    assert calibration.threshold == pytest.approx(stats.norm.isf((1 - 0.5 ** (1 / 256**2)) / 2), abs=0.02)
    assert calibration.constraints == sum(bound.elements for bound in calibration.bounds) == 256**2


@pytest.mark.parametrize("sets", FRAMES)
@pytest.mark.parametrize("peak", [0.5, 15])
def test_photon_noise_is_covered_without_much_slack(sets, peak):
    generator = np.random.default_rng(0)
    truth = peak * (0.1 + ndimage.gaussian_filter(1.0 * (np.indices((24, 30)).sum(axis=0) > 25), 2))
    ratios = []
    for _ in range(40):
        found = prepared(
            1.0 * generator.poisson(truth), NoiseModel("poisson", gain=1.0), sets=sets, draws=300
        )
        ratios.append(found.problem.max_ratio(truth[None] / found.units.scale))
    assert found.guarantee == "approximate"
    assert np.mean(np.array(ratios) <= 1) >= 0.8
    assert max(ratios) > 0.7


def test_tables_are_seeded_cached_listed_and_cleared(tmp_path):
    options = {"draws": 60, "cache_dir": tmp_path}
    first = smre.calibrate((9, 14), sets="shearlet", **options)
    again = smre.calibrate((9, 14), sets="shearlet", **options)
    assert (first.cached, again.cached, again.bounds) == (False, True, first.bounds)
    assert smre.calibrate((9, 14), sets="shearlet", seed=1, **options).bounds != first.bounds
    assert not smre.calibrate((9, 14), sets="wavelet", **options).cached
    assert not smre.calibrate((9, 14), sets="wavelet:db4", **options).cached
    assert smre.calibrate((9, 14), sets="wavelet:sym6", **options).cached
    assert {table.sets for table in list_tables(tmp_path)} == {"shearlet", "wavelet:sym6", "wavelet:db4"}
    assert clear_tables(tmp_path) == 4
    assert smre.calibrate((9, 14), sets="shearlet", **options) == first


def test_threads_do_not_change_a_table():
    simulation = FrameSimulation(build_frame("curvelet", (128, 130)), draws=9, seed=3)
    np.testing.assert_array_equal(
        simulate_peaks(simulation, 1, silent), simulate_peaks(simulation, 2, silent)
    )


def test_the_command_prints_each_band():
    arguments = ["--shape", "9x14", "--sets", "curvelet", "--draws", "60", "--quiet"]
    record = json.loads(CliRunner().invoke(calibrate, [*arguments, "--json"]).stdout)
    assert record["constraints"] == build_frame("curvelet", (9, 14)).size
    assert {bound["statistic"] for bound in record["bounds"]} == {"linear"}
    table = CliRunner().invoke(calibrate, arguments).stdout
    assert all(bound["band"] in table for bound in record["bounds"])


@pytest.mark.parametrize(
    ("shape", "options", "remedy"),
    [
        ((40,), {"sets": "curvelet"}, 'a signal. Use sets="wavelet"'),
        ((4, 8, 8), {"sets": "shearlet"}, 'a volume. Use sets="wavelet"'),
        ((8, 8), {"sets": "wavelet", "statistic": "quadratic"}, 'Use statistic="linear"'),
        ((8, 8), {"sets": "wavelet", "transform": "anscombe"}, 'Use transform="auto"'),
        ((8, 8), {"sets": "wavelet:bior2.2"}, "Choose from haar"),
        ((8, 8), {"sets": "wavelet:"}, "Choose from haar"),
        ((8, 8), {"sets": "shearlet:4"}, "Choose from multiscale"),
    ],
)
def test_refusals_name_the_remedy(shape, options, remedy):
    with pytest.raises(SettingsError, match=remedy):
        smre.calibrate(shape, **options)


def test_boxes_load_no_frame_library():
    script = (
        "import sys, smre_cli.restoration.region.preparation;"
        "print([name for name in ('pywt', 'scipy.fft', 'scipy.sparse') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
