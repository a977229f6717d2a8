import os
import stat
import subprocess
import sys
import threading

import numpy as np
import pytest

from smre_cli.errors import FileError
from smre_cli.io import Image, atomic_write, check_destination, check_writable, write_image, write_text

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files and limits")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "a") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert (names(tmp_path), (tmp_path / "a").read_text()) == (["a"], "old")


def test_the_next_write_clears_what_a_killed_one_left(tmp_path):
    code = (
        "import os; from smre_cli.io import atomic_write\n"
        "with atomic_write('a') as file: file.write(bytes(99999)); os._exit(9)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path)
    assert names(tmp_path) == [".a.part"]
    write_text(tmp_path / "a", "whole")
    assert (names(tmp_path), (tmp_path / "a").read_text()) == (["a"], "whole")


@posix
@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.png", "a.npy"])
def test_running_out_of_room_is_one_line_and_no_file(tmp_path, noise, name):
    import resource

    like = Image(noise(200, 200), "YX")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, before[1]))
    try:
        with pytest.raises(FileError, match=f"Cannot write .*{name}: "):
            write_image(tmp_path / name, like.array, like, None)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert names(tmp_path) == []


@posix
def test_two_writers_of_one_path_take_turns(tmp_path):
    second = threading.Thread(target=write_text, args=(tmp_path / "a", "second"))
    with atomic_write(tmp_path / "a") as file:
        file.write(b"the first, longer")
        second.start()
        second.join(0.1)
        assert not (tmp_path / "a").exists()
    second.join()
    assert (names(tmp_path), (tmp_path / "a").read_text()) == (["a"], "second")


@posix
def test_permissions_are_those_of_an_ordinary_file(tmp_path):
    (tmp_path / "ordinary").touch()
    write_text(tmp_path / "a", "")
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


@posix
def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "target").read_text() == "text"

    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "text")
    assert os.read(reader, 9) == b"text"
    assert stat.S_ISFIFO((tmp_path / "pipe").stat().st_mode)
    os.close(reader)


def test_the_longest_name_and_new_folders_work(tmp_path):
    path = tmp_path / "new" / "folder" / ("a" * 255)
    check_destination(path)
    assert names(tmp_path) == []
    write_text(path, "text")
    assert path.read_text() == "text"


@pytest.mark.parametrize(
    ("name", "cause"),
    [("folder.tif", "is a folder"), ("file/a.tif", "not a folder"), ("a.jpg", "only reads")],
)
def test_a_bad_destination_is_found_beforehand(tmp_path, name, cause):
    (tmp_path / "folder.tif").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(FileError, match=cause):
        check_writable(tmp_path / name, Image(np.zeros((2, 2)), "YX"), None)


def test_too_little_room_is_found_beforehand(tmp_path):
    with pytest.raises(FileError, match="MB are free"):
        check_destination(tmp_path / "a.tif", 2**62)
