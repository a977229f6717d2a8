from pathlib import Path

import numpy as np
import pytest

from smre_cli.errors import SettingsError
from smre_cli.evaluation.maxima import count_maxima
from smre_cli.studies.config import read_study
from smre_cli.studies.run import load_scenes

CONFIGS = sorted((Path(__file__).parents[2] / "configs" / "studies").glob("*.toml"))

CASE = '[[cases]]\nname = "a"\nstand_in = "peaks"\nsigma = 0.1\n'
METHOD = '[[methods]]\nname = "m"\n'
BOTH = CASE + METHOD
FIGURE = BOTH + '[[figures]]\nfile = "f.png"\n'


def read(tmp_path, text, **options):
    (tmp_path / "mine.toml").write_text(text)
    return read_study(tmp_path / "mine.toml", **options)


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.stem)
def test_the_papers_studies_load_and_own_up_to_stand_ins(path):
    study = read_study(path)
    assert study.figures
    assert read_study(path, full=True).trials >= study.trials
    assert all("stand-in" in scene.label for scene in load_scenes(study).values())


def test_the_peak_signal_has_eleven_maxima(tmp_path):
    truth = load_scenes(read(tmp_path, BOTH))["a"].truth
    assert (truth.shape, count_maxima(truth)) == ((1024,), 11)


def test_full_overrides_the_config_and_trials_overrides_both(tmp_path):
    text = "trials = 2\nfull = { trials = 9 }\n" + CASE + "shape = [50]\nfull = { shape = [99] }\n" + METHOD
    sizes = [read(tmp_path, text, **options) for options in ({}, {"full": True}, {"full": True, "trials": 4})]
    assert [(study.trials, study.cases[0].shape) for study in sizes] == [(2, [50]), (9, [99]), (4, [99])]


def test_draws_differ_by_seed_trial_and_purpose(tmp_path):
    scene = load_scenes(read(tmp_path, BOTH))["a"]
    draws = [scene.record(*key).data for key in [(0, 0), (1, 0), (0, 1), (0, 0, True)]]
    assert np.array_equal(draws[0], scene.record(0, 0).data)
    assert np.cov([draw - scene.truth for draw in draws]) == pytest.approx(0.01 * np.eye(4), abs=0.002)


def test_the_share_of_missing_pixels_is_as_asked(tmp_path):
    scene = load_scenes(read(tmp_path, CASE + "missing = 0.15\n" + METHOD))["a"]
    assert scene.record(0, 0).missing.mean() == pytest.approx(0.15, abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "nothing to run"),
        ("schema = 2\n" + BOTH, "Upgrade smre"),
        ("trails = 3\n" + BOTH, "unknown key 'trails'. Did you mean 'trials'"),
        ("trials = 0\n" + BOTH, "trials cannot be 0"),
        ("full = { trails = 3 }\n" + BOTH, "full has the unknown key 'trails'"),
        ('scores = ["snr"]\n' + BOTH, "one of mise"),
        ('[cases]\nname = "a"\n' + METHOD, "double brackets"),
        (CASE.replace("sigma", "sigam") + METHOD, r"\[\[cases\]\] 'a' has the unknown key 'sigam'"),
        (CASE.replace('stand_in = "peaks"', "") + METHOD, "has no image"),
        (CASE + 'noise = "poisson"\n' + METHOD, "one kind of noise"),
        (CASE + 'methods = ["n"]\n' + METHOD, "unknown method 'n'"),
        (CASE + "published.psnr = [1, 2]\n" + METHOD, "one for each method"),
        (CASE + "[[methods]]\n", r"\[\[methods\]\] 1 has no name"),
        (BOTH + METHOD, "'m' cannot name a method"),
        (BOTH + "alhpa = 0.5", "Did you mean 'alpha'"),
        (BOTH + "alpha = 2", "is a probability"),
        (BOTH + 'preset = "frick2014"', "frick2014"),
        (BOTH + 'kind = "median"', "one of smre"),
        (BOTH + 'kind = "penalised"', "either strength or oracle"),
        (BOTH + 'kind = "richardson-lucy"', "needs blurred data"),
        (BOTH + 'kind = "soft-threshold"\nsets = "dyadic"', "not a frame"),
        (BOTH + 'kind = "python"\nfile = "no.py"\nfunction = "f"', "no.py does not exist"),
        (FIGURE.replace("f.png", "../f.png"), "plain file name"),
        (FIGURE + 'panels = ["data"]', "no panel 'data'. Did you mean 'Data'"),
        (FIGURE + "zoom = [0.5, 0, 0.2, 1]", "top, left, bottom, right"),
        (FIGURE + 'kind = "history"\ncase = "b"', "no case 'b'"),
        (FIGURE + 'kind = "history"\ncase = "a"', "history = true"),
        (
            FIGURE + 'kind = "bounds"\nshape = [9]\nalphas = [0.5]\npresets = ["mind-cubes"]',
            "sums of squares",
        ),
    ],
)
def test_a_slip_gets_one_line_that_names_the_file(tmp_path, text, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        read(tmp_path, text)
    assert "mine.toml" in str(caught.value)
    assert "\n" not in str(caught.value)
