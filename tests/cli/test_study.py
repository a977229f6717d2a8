import csv
import shutil
import statistics
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from smre_cli.cli import main

CONFIG = """
schema = 1
trials = 3
scores = ["mise", "mlm"]

[[cases]]
name = "wave"
truth = "wave.npy"
stand_in = "peaks"
sigma = 0.2

[[methods]]
name = "Oracle"
kind = "penalised"
regularizer = "h1"
oracle = "l2"
pilots = 1

[[methods]]
name = "Mine"
kind = "python"
file = "mine.py"
function = "shift"
arguments = { by = 1 }
"""
SMRE = '[[methods]]\nname = "SMRE"\npreset = "frick2012-signal"\ndraws = 50\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(CONFIG)
    Path("mine.py").write_text("def shift(recording, by):\n    return recording.data + by\n")
    np.save("wave.npy", np.sin(np.arange(300) / 20))


def study(*flags, output="out"):
    return CliRunner().invoke(main, ["study", "s.toml", "-o", output, *flags])


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def append(text):
    Path("s.toml").write_text(Path("s.toml").read_text() + text)


def test_tables_figures_and_page():
    append('[[figures]]\nfile = "all.png"\n')
    assert study().exit_code == 0
    errors = [float(row["mise"]) for row in rows("out/s-trials.csv") if row["method"] == "Mine"]
    assert errors == pytest.approx([1 + 0.2**2] * 3, abs=0.08)
    summary = {(row["method"], row["score"]): row for row in rows("out/s.csv")}
    assert float(summary["Mine", "mise"]["mean"]) == pytest.approx(statistics.mean(errors))
    assert float(summary["Mine", "mise"]["std"]) == pytest.approx(statistics.stdev(errors))
    assert float(summary["Oracle", "mise"]["mean"]) < 0.2**2 / 4
    page = Path("out/s.md").read_text()
    assert f"| Mine | {statistics.mean(errors):.2f} (" in page
    assert "(s-all.png)" in page
    assert "stand-in" not in page
    assert Path("out/s-all.png").read_bytes().startswith(b"\x89PNG")


def test_the_job_count_changes_no_number():
    Path("s.toml").write_text(CONFIG.replace('oracle = "l2"\npilots = 1', "strength = 3") + SMRE)
    assert study().exit_code == study("--jobs", "2", output="other").exit_code == 0
    assert Path("out/s.csv").read_text() == Path("other/s.csv").read_text()


def test_only_what_is_new_changed_or_damaged_runs_again():
    assert study("--trials", "2").stderr.count(": done") == 5
    assert study().stderr.count(": done") == 2
    study(output="fresh")
    assert Path("out/s.csv").read_text() == Path("fresh/s.csv").read_text()
    next(Path("out/.trials").rglob("*.npz")).write_bytes(b"PK\x03\x04")
    assert study().stderr.count(": done") == 1
    Path("mine.py").write_text("def shift(recording, by):\n    return recording.data - by\n")
    assert study().stderr.count(": done") == 3
    np.save("wave.npy", np.cos(np.arange(300) / 20))
    assert study().stderr.count(": done") == 7


def test_an_interrupted_study_keeps_its_finished_trials():
    Path("mine.py").write_text("def shift(recording, by):\n    raise KeyboardInterrupt\n")
    stopped = study()
    assert stopped.exit_code == 130
    assert "the same command resumes" in stopped.stderr
    assert study().stderr.count(": kept") == 2


def test_a_stand_in_is_labelled_until_the_original_is_found():
    Path("originals").mkdir()
    shutil.move("wave.npy", "originals")
    assert "generated peaks stands in" in study().stderr
    assert "wave (stand-in: generated peaks)" in Path("out/s.md").read_text()
    assert {row["stand_in"] for row in rows("out/s.csv")} == {"True"}
    study("--images", "originals")
    assert {(row["image"], row["stand_in"]) for row in rows("out/s.csv")} == {("wave.npy", "False")}


def test_a_recording_is_restored_once_and_not_scored():
    Path("s.toml").write_text(CONFIG[: CONFIG.index("[[methods]]")].replace("truth", "recording") + SMRE)
    assert study().exit_code == 0
    assert [(row["mise"], row["converged"]) for row in rows("out/s-trials.csv")] == [("", "True")]


def test_a_solver_that_stops_short_is_reported():
    append(SMRE + "max_iterations = 1\n")
    warning = "SMRE did not converge on wave in 3 of 3 trials."
    assert warning in study("--quiet").stderr
    assert warning in Path("out/s.md").read_text()


def test_another_s_file_is_replaced_only_on_request():
    Path("out").mkdir()
    Path("out/s.md").write_text("notes")
    assert "--overwrite" in study().stderr
    assert Path("out/s.md").read_text() == "notes"
    assert study("--overwrite").exit_code == 0


@pytest.mark.parametrize(
    ("old", "new", "flags", "status", "cause"),
    [
        ("trials", "trails", [], 2, "s.toml has the unknown key 'trails'"),
        ('wave.npy"\nstand_in = "peaks', "gone.npy", [], 1, "gone.npy is not in"),
        ("", "", ["--images", "nowhere"], 1, "nowhere is not a folder"),
        ("sigma", "shape = [9, 9]\nsigma", [], 1, "wave.npy is 1-D"),
        ("by = 1", 'by = "one"', [], 1, "wave, Mine, trial 1: Calling shift"),
        ("truth", "recording", [], 1, "oracle needs the truth"),
    ],
)
def test_a_failure_is_one_line(old, new, flags, status, cause):
    Path("s.toml").write_text(CONFIG.replace(old, new))
    result = study("--quiet", *flags)
    assert (result.exit_code, result.stderr.count("\n")) == (status, 1)
    assert cause in result.stderr
