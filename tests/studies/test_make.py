import os
import shutil
import subprocess
from pathlib import Path

import pytest

RULES = Path(__file__).parents[2] / "configs" / "studies" / "figures.mk"

pytestmark = pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")

# Takes the place of smre: it logs the study's name and makes its files.
COMMAND = """#!/bin/sh
name=$(basename "$2" .toml)
echo "$name" >> log
for ending in .md .csv -trials.csv -one.png; do touch "$4/$name$ending"; done
"""


@pytest.fixture
def make(tmp_path):
    files = {
        "Makefile": f"VENV = venv\nBIN = venv\ninclude {RULES}\n",
        "venv/.installed": "",
        "venv/smre": COMMAND,
        "smre_cli/code.py": "",
        "my images/a.png": "pixels",
        "configs/studies/table.toml": 'trials = 2\nfile = "one.png"\n',
        "configs/studies/picture.toml": 'truth = "a.png"\nfull = { shape = [9] }\nfile = "one.png"\n',
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "venv/smre").chmod(0o755)

    def rebuilt(*flags):
        (tmp_path / "log").write_text("")
        environment = {"PATH": os.environ["PATH"]}
        subprocess.run(["make", "-s", "-j2", "figures", *flags], cwd=tmp_path, env=environment, check=True)
        return sorted((tmp_path / "log").read_text().split())

    assert rebuilt() == ["picture", "table"]
    return rebuilt


@pytest.mark.parametrize(
    ("flag", "study"), [("TRIALS=5", "table"), ("FULL=1", "picture"), ("IMAGES=my images", "picture")]
)
def test_a_flag_rebuilds_only_the_study_that_it_changes(make, flag, study):
    assert [make(), make(flag), make(flag), make()] == [[], [study], [], [study]]


def test_a_lost_figure_or_a_changed_original_is_noticed(make, tmp_path):
    make("IMAGES=my images")
    (tmp_path / "out/figures/table-one.png").unlink()
    assert make("IMAGES=my images") == ["table"]
    (tmp_path / "my images/a.png").write_text("other pixels")
    assert make("IMAGES=my images") == ["picture"]
