"""The files in ``release_1`` were made by commit 8b3bd65, and ``interface.json`` lists what it offered."""

import dataclasses
import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

import smre_cli as smre
from smre_cli.cli import main
from smre_cli.restoration.settings import Options
from smre_cli.studies.config import read_study

RELEASE = Path(__file__).parent / "release_1"
OFFERED = json.loads((RELEASE / "interface.json").read_text())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    for record in tmp_path.glob("*.npy.json"):
        record.write_text(record.read_text().replace("FOLDER", tmp_path.as_posix()))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize(
    "name",
    [
        "cli:main",
        "multiscale.frames:build_frame",
        "operators.psf:prepare_psf",
        "regularizers.bregman:symmetric_bregman",
        "restoration.settings:Options",
    ],
)
def test_documented_names_import(name):
    assert callable(pkgutil.resolve_name(f"smre_cli.{name}"))


@pytest.mark.parametrize("name", OFFERED["calls"])
def test_calls_keep_their_arguments(name):
    parameters = inspect.signature(getattr(smre, name)).parameters.values()
    now, then = [f"{each.name}:{each.kind.name}" for each in parameters], OFFERED["calls"][name].split()
    positional = [each for each in then if "POSITIONAL" in each]
    # What was passed through **options is now spelled out.
    assert {each for each in then if "VAR_KEYWORD" not in each} <= set(now) and now[
        : len(positional)
    ] == positional
    assert set(OFFERED["options"].split()) <= set(Options.__annotations__)
    if name != "solve" and "options:VAR_KEYWORD" in then:
        assert {f"{option}:KEYWORD_ONLY" for option in OFFERED["options"].split()} <= set(now)


@pytest.mark.parametrize("name", OFFERED["classes"])
def test_classes_keep_their_fields_in_order(name):
    kind, then = getattr(smre, name), OFFERED["classes"][name].split()
    assert not then or [field.name for field in dataclasses.fields(kind)][: len(then)] == then


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_commands_keep_their_flags(command):
    parameters = main.get_command(click.Context(main), command).params
    assert set(OFFERED["flags"][command].split()) <= {
        flag for each in parameters for flag in each.opts + each.secondary_opts
    }


@pytest.mark.parametrize("config", ["config.toml", "sharp.npy.json"])
def test_a_config_or_record_gives_the_same_estimate_from_the_same_table(folder, config):
    said = run(f"deconvolve noisy.npy --config {config} --cache-dir tables -o again.npy").stderr
    assert "Calibrating" not in said
    then, now = (json.loads(Path(f"{name}.npy.json").read_text()) for name in ("sharp", "again"))
    assert then.keys() <= now.keys() and then["settings"].items() <= now["settings"].items()
    assert then["results"][0].keys() <= now["results"][0].keys()
    assert now["results"][0]["objective"] == pytest.approx(then["results"][0]["objective"], rel=2e-3)
    np.testing.assert_allclose(np.load("again.npy"), np.load("sharp.npy"), atol=0.5)


def test_a_finished_result_is_kept_without_complaint(folder):
    done = run("denoise noisy.npy --sigma 4 --draws 60 -o clean.npy --skip-existing")
    assert "Kept" in done.stdout and not done.stderr


def test_an_evaluation_keeps_its_fields(folder):
    [row] = json.loads(run("evaluate clean.npy --data noisy.npy --truth clean.npy --sigma 4 --json").stdout)[
        "results"
    ]
    assert set(OFFERED["evaluate"].split()) <= row.keys() and row["passed"]
    assert set(OFFERED["audit piece"].split()) <= row["pieces"][0].keys()


def test_a_study_config_opens(folder):
    assert read_study(folder / "study.toml").methods
