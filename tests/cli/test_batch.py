import errno
import os
import signal
import sys
import time
from pathlib import Path

import pytest

from smre_cli.restoration import restore

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and permissions")


def tree(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def test_a_tree_is_mirrored_and_a_bad_file_stops_nothing(smre, noisy, record):
    for name in ("a.tif", "day 2/a.TIF", "z.tif"):
        noisy(f"raw/{name}")
    Path("raw/bad.tif").write_text("not an image")
    run = smre("denoise raw absent.tif -o out --recursive --report all.json", status=1)
    results = ["a.tif", "day 2/a.TIF", "z.tif"]
    assert tree("out") == sorted([*results, *(f"{name}.json" for name in results)])
    assert run.stderr.count("Error: ") == 2 and run.stdout.endswith("5 files: 2 failed, 3 done.\n")
    entries = {Path(entry["input"]).name: entry for entry in record("all")["files"]}
    assert entries["bad.tif"]["status"] == "failed" and "bad.tif" in entries["bad.tif"]["error"]
    assert entries["z.tif"]["results"] == record("out/z.tif")["results"]


@pytest.mark.parametrize("flags", ["", "-o raw/restored --recursive"])
def test_a_second_run_does_not_feed_on_the_first(smre, noisy, flags):
    noisy("raw/a.tif"), noisy("raw/b.tif")
    smre(f"denoise raw {flags}")
    first = {name: Path("raw", name).read_bytes() for name in tree("raw")}
    assert "--skip-existing" in smre(f"denoise raw {flags}", status=1).stderr
    resumed = smre(f"denoise raw {flags} --skip-existing --threads 1")
    assert "2 skipped" in resumed.stdout and "Warning" not in resumed.stderr
    assert "a different alpha" in smre(f"denoise raw {flags} --skip-existing --alpha 0.5").stderr
    assert {name: Path("raw", name).read_bytes() for name in tree("raw")} == first


def test_two_inputs_never_share_an_output(refused, noisy):
    noisy("one/a.tif"), noisy("two/a.tif")
    assert "one/a.tif and two/a.tif would both" in refused("denoise one two -o out --overwrite")


def test_names_print_as_they_are(smre, noisy):
    names = ["[bold]é cell [1].tif", ":smile: 100%.tif"]
    for name in names:
        noisy(f"raw [2]/{name}")
    run = smre("denoise -o out", "raw [2]/*.tif")
    assert all(f"out/{name}" in run.stdout and name in run.stderr for name in names)
    assert "\x1b" not in run.output


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_with_stray_bytes_is_escaped_and_recorded(smre, noisy, record):
    name = os.fsdecode(b"caf\xe9\x1b[2J.tif")
    noisy(name)
    assert "\x1b" not in smre("denoise -o out.tif", name).output
    assert Path(record("out.tif")["input"]).name == name


@posix_only
def test_an_unwritable_destination_is_found_before_the_solve(refused, noisy, monkeypatch):
    noisy()
    Path("locked").mkdir(mode=0o555)
    if os.access("locked", os.W_OK):
        pytest.skip("this user can write anywhere")
    monkeypatch.setattr(restore, "restore", lambda *_, **__: pytest.fail("the solve began"))
    assert "locked/new/out.tif" in refused("denoise noisy.tif -o locked/new/out.tif")
    assert "locked/run.json" in refused("denoise noisy.tif --report locked/run.json")


@pytest.mark.parametrize("files_that_fit", [0, 1])
def test_a_full_disk_keeps_the_old_result_and_its_record(smre, refused, noisy, monkeypatch, files_that_fit):
    noisy()
    smre("denoise noisy.tif -o out.tif")
    room = iter(range(files_that_fit))

    def flush(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", flush)
    error = refused("denoise noisy.tif -o out.tif --overwrite --regularizer tv --sigma 5.5 --quiet")
    assert "Cannot write out.tif" in error and "full" in error


def test_an_unforeseen_error_costs_one_file_and_one_line(refused, noisy, monkeypatch):
    noisy()
    monkeypatch.delenv("SMRE_DEBUG")
    monkeypatch.setattr(restore, "restore", lambda *_, **__: 1 / 0)
    assert "noisy.tif: ZeroDivisionError" in refused("denoise noisy.tif")


@posix_only
@pytest.mark.parametrize(("jobs", "blow"), [(1, "SIGKILL"), (2, "SIGKILL"), (2, "SIGINT")])
def test_a_batch_stopped_midway_resumes_to_the_same_files(smre, start, noisy, record, jobs, blow):
    names = [f"{number}.tif" for number in range(12)]
    for seed, name in enumerate(names):
        noisy(f"raw/{name}", shape=(48, 56), seed=seed)
    line = "denoise raw --sigma 5 --draws 30 --threads 1"
    smre(f"{line} -o unbroken")

    process = start(f"{line} -o resumed --jobs {jobs}")
    while process.poll() is None and not any(Path("resumed").glob("*.tif")):
        time.sleep(0.001)
    # Ctrl-C reaches the whole group; a kill takes the parent alone, and its workers must follow.
    (os.killpg if blow == "SIGINT" else os.kill)(process.pid, getattr(signal, blow))
    _, messages = process.communicate(timeout=60)
    assert process.returncode == (130 if blow == "SIGINT" else -9) and "Traceback" not in messages
    assert 0 < len(list(Path("resumed").glob("*.tif"))) < len(names)

    smre(f"{line} -o resumed --skip-existing")
    assert sorted(os.listdir("resumed")) == sorted(os.listdir("unbroken"))  # noqa: PTH208
    for name in names:
        assert Path("resumed", name).read_bytes() == Path("unbroken", name).read_bytes()
        first, second = (record(f"{folder}/{name}")["results"][0] for folder in ("resumed", "unbroken"))
        assert first | {"seconds": None} == second | {"seconds": None}
