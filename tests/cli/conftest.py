import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

from smre_cli.cli import main


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SMRE_DEBUG", "1")


@pytest.fixture
def smre():
    """Run a command line in this process and check its exit status. Later arguments are not split."""

    def run(line, *arguments, status=0):
        result = CliRunner().invoke(main, [*line.split(), *arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def refused(smre):
    """Run a command line that must end with one line of error and change no file. Returns the line."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    def run(line, *arguments, status=1):
        before = contents()
        result = smre(line, *arguments, status=status)
        [error] = result.stderr.splitlines()
        assert error.startswith("Error: ") and result.stdout == ""
        assert contents() == before
        return error

    return run


@pytest.fixture
def start():
    """Start a command line as a process group of its own."""
    processes = []
    # A script's background job ignores Ctrl-C, and a child would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)

    def run(line, *python_flags, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *python_flags, "-m", "smre_cli", *line.split()]
        processes.append(
            subprocess.Popen(command, start_new_session=hasattr(os, "setsid"), **pipes | options)
        )
        return processes[-1]

    yield run
    signal.signal(signal.SIGINT, previous)
    for process in processes:
        with process:
            process.kill()


@pytest.fixture
def noisy():
    """Write a bright block in noise of sigma 5 as a TIFF. Returns the truth."""

    def write(name="noisy.tif", shape=(24, 28), seed=0, **options):
        truth = np.full(shape, 100, np.float32)
        truth[..., shape[-2] // 4 : -shape[-2] // 4, shape[-1] // 4 : -shape[-1] // 4] = 160
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        data = truth + 5 * np.random.default_rng(seed).standard_normal(shape, np.float32)
        tifffile.imwrite(name, data, photometric="minisblack", **options)
        return truth

    return write


@pytest.fixture
def strict_json():
    def parse(text):
        return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))

    return parse


@pytest.fixture
def record(strict_json):
    return lambda output: strict_json(Path(f"{output}.json").read_text(encoding="utf-8"))
