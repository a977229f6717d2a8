import numpy as np
import pytest

from smre_cli.studies import figures
from smre_cli.studies.config import read_study
from smre_cli.studies.figures.residuals import standard_residual
from smre_cli.studies.figures.violations import violated
from smre_cli.studies.run import load_scenes
from smre_cli.studies.schedule import gather
from smre_cli.studies.store import Store

CONFIG = """
[[cases]]
name = "a"
stand_in = "roof"
shape = [24, 28]
sigma = 0.1
methods = ["SMRE"]
[[cases]]
name = "b"
stand_in = "spots"
shape = [24, 28]
peak = 90
noise = "poisson"
psf_sigma = 1
methods = ["RL"]
[[methods]]
name = "SMRE"
preset = "frick2013"
history = true
draws = 50
[[methods]]
name = "RL"
kind = "richardson-lucy"
[[figures]]
file = "0.png"
cases = ["a"]
panels = ["Data", "SMRE", "b/Data"]
zoom = [0, 0, 0.5, 0.25]
[[figures]]
file = "1.png"
kind = "history"
case = "a"
[[figures]]
file = "2.png"
kind = "local-means"
case = "a"
method = "SMRE"
side = 3
[[figures]]
file = "3.png"
kind = "violations"
case = "a"
methods = ["SMRE"]
presets = ["frick2013"]
sides = [4]
[[figures]]
file = "4.png"
kind = "bounds"
shape = [16, 16]
presets = ["frick2013-dyadic"]
alphas = [0.2, 0.9]
"""


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "all.toml").write_text(CONFIG)
    study = read_study(folder / "all.toml")
    return gather(study, load_scenes(study), Store(folder), 1, lambda *_: None)


def drawn(findings, number):
    figure = findings.study.figures[number]
    return figures.KINDS[figure.kind].draw(findings, **figure.options)


def test_a_gallery_zooms_and_borrows_from_another_case(findings):
    first, second, third = drawn(findings, 0).axes
    assert np.array_equal(second.images[0].get_array(), findings.image("a", "SMRE")[:12, :7])
    assert first.images[0].get_clim() == second.images[0].get_clim()
    assert third.get_title().startswith("b: Data")


@pytest.mark.parametrize("number", range(4))
def test_stand_ins_are_labelled(findings, number):
    assert "Stand-in, not an original: generated roof" in drawn(findings, number).get_supxlabel()


def test_a_history_ends_at_the_result(findings):
    values = findings.outcomes["a", "SMRE"][0].values
    objective, _, distance, psnr, *_ = (axes.lines[0].get_ydata() for axes in drawn(findings, 1).axes)
    assert objective[-1] == pytest.approx(values["objective"], rel=1e-3)
    assert psnr[-1] == values["psnr"]
    assert distance[0] > distance[-1] > 0


def test_local_means_are_sums_over_squares(findings):
    square = ((findings.image("a", "Data") - findings.image("a", "SMRE")) / 0.1)[4:7, 9:12]
    linear, quadratic = (axes.images[0].get_array()[5, 10] for axes in drawn(findings, 2).axes[1:3])
    assert (linear, quadratic) == pytest.approx((abs(square.sum()), np.sum(square**2)))


def test_a_fit_to_photon_counts_leaves_a_residual_of_about_one(findings):
    assert 0.5 < np.mean(standard_residual(findings, "b", "RL") ** 2) < 1.5


@pytest.mark.parametrize(
    ("preset", "rows", "columns"),
    [("frick2013", slice(2, 9), slice(7, 14)), ("frick2013-dyadic", slice(4, 8), slice(8, 12))],
)
def test_the_squares_that_hold_a_spike_are_marked(preset, rows, columns):
    residual, expected = np.zeros((24, 28)), np.zeros((24, 28), bool)
    residual[5, 10], expected[rows, columns] = 30, True
    assert np.array_equal(violated(residual, preset, 4), expected)


def test_the_relaxation_falls_with_scale_and_the_density_sums_to_one(findings):
    factors, density = drawn(findings, 4).axes
    low, high = (line.get_ydata() for line in factors.lines[:2])
    assert (high > low).all()
    assert (np.diff(high) < 0).all()
    scores, heights = density.lines[0].get_data()
    assert np.trapezoid(heights, scores) == pytest.approx(1, abs=0.1)
