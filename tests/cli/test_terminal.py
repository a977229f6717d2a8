"""What a real process loads and prints."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import click
import pytest

from smre_cli.cli import COMMANDS, main
from smre_cli.cli.display import Display
from smre_cli.scheduling.events import Step


def test_help_loads_no_numerics():
    script = (
        "import sys; from smre_cli.cli import COMMANDS, main\n"
        "for words in [[], *([name] for name in COMMANDS)]: main([*words, '--help'], standalone_mode=False)\n"
        "print(sorted({'numba', 'scipy', 'skimage', 'matplotlib', 'tifffile'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.count("Usage:") == len(COMMANDS) + 1 and run.stdout.endswith("[]\n")


@pytest.mark.parametrize("flag", ["", "--no-refine"])
def test_a_piped_run_is_plain_and_lean(start, noisy, flag):
    noisy()
    process = start(f"denoise noisy.tif --draws 30 --cache-dir tables {flag}", "-X", "importtime")
    results, messages = process.communicate(timeout=300)
    assert process.returncode == 0 and "Calibrating" in messages and "\x1b" not in results + messages
    assert not re.search(
        r"\| +(skimage|matplotlib|rich|scipy\.(signal|optimize)|dask|zarr)$", messages, re.MULTILINE
    )
    # Only the refinement filters with it.
    assert not (flag and re.search(r"\| +scipy\.ndimage$", messages, re.MULTILINE))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_bars_unless_no_color_is_set(start, noisy, no_color):
    noisy("raw/[red]a.tif"), noisy("raw/b.tif")
    screen, terminal = os.openpty()
    environment = os.environ | {"NO_COLOR": no_color, "TERM": "xterm", "COLUMNS": "120"}
    process = start("denoise raw -o out", stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    shown = b""
    # Linux reports the end of a terminal as an error.
    with os.fdopen(screen, "rb", buffering=0) as stream, suppress(OSError):
        while chunk := stream.read(4096):
            shown += chunk
    assert process.wait() == 0 and b"out/[red]a.tif" in shown and b"2/2" in shown
    assert (b"\x1b" in shown) == (not no_color)


@pytest.mark.parametrize("quiet", [False, True])
def test_a_first_run_says_once_why_it_is_slow(capsys, quiet):
    with Display(quiet=quiet) as display:
        for stage in ("compiling", "calibrating", "compiling", "calibrating", "solving"):
            display.tell("a.tif", Step(stage, 1, 2))
    words = [line.split()[0] for line in capsys.readouterr().err.splitlines()]
    assert words == ([] if quiet else ["Compiling", "Calibrating"])


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "psf"])
def test_every_flag_is_in_the_manual(name):
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    options = [
        each for each in main.get_command(click.Context(main), name).params if isinstance(each, click.Option)
    ]
    assert [each.name for each in options if max(each.opts, key=len) not in manual] == []
