import doctest
import importlib
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import smre_cli as smre
from smre_cli.restoration.presets import preset_names

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("arguments", [["--help"], ["denoise", "--help"]])
def test_help_loads_no_heavy_library(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "smre_cli", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not [name for name in ("numba", "scipy", "matplotlib") if name in imports]


@pytest.mark.parametrize("name", [name for name in smre.__all__ if name.islower() and name[0] != "_"])
def test_the_examples_in_public_docstrings_run(name):
    module = importlib.import_module(getattr(smre, name).__module__)
    examples = doctest.DocTestFinder().find(getattr(smre, name), globs=dict(vars(module)))
    outcomes = [doctest.DocTestRunner().run(example) for example in examples]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert not any(outcome.failed for outcome in outcomes)


def test_the_wheel_holds_the_presets_and_every_file_of_the_package(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, capture_output=True, check=True)
    names = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    sources = (path for path in (ROOT / "smre_cli").rglob("*.*") if "__pycache__" not in path.parts)
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= names
    assert {f"smre_cli/_presets/{name}.toml" for name in preset_names()} <= names
