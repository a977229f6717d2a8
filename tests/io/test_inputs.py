import os
from pathlib import Path

import pytest

from smre_cli.errors import FileError, SettingsError
from smre_cli.io.paths.inputs import find_inputs
from smre_cli.io.paths.outputs import map_outputs, protect_inputs
from smre_cli.io.record import stamped, to_json


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*names):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("some words\n")


def make_result(name, origin):
    make(name)
    Path(f"{name}.json").write_text(to_json(stamped(command="denoise", input=Path(origin))))


def found(*arguments, **options):
    return [source.paths[0].as_posix() for source in find_inputs(arguments, **options).sources]


def outputs(arguments, output, **options):
    return [path.as_posix() for path in map_outputs(find_inputs(arguments.split(), **options), output)]


def test_a_folder_gives_its_images_in_natural_order():
    make("raw/a10.tif", "raw/a2.PNG", "raw/.a.tif", "raw/._a2.PNG", "raw/a_smre.tif", "raw/b_smre.ome.tif")
    make("raw/notes.pdf", "raw/LICENSE.txt", "raw/psf.tif", "raw/deep/c.tif", "raw/.trash/d.tif")
    Path("raw/trace.txt").write_text("1\n2\n3\n")
    images = ["raw/a2.PNG", "raw/a10.tif", "raw/trace.txt"]
    assert found("raw", avoid=[Path("raw/psf.tif")]) == images
    assert found("raw", avoid=[Path("raw/psf.tif")], recursive=True) == [*images, "raw/deep/c.tif"]
    assert "raw/LICENSE.txt" in find_inputs(["raw"]).notes[1]


def test_patterns_ignore_the_case_of_extensions_and_spare_real_brackets():
    make("run [1]/a.tif", "run [1]/b.TIF", "run [1]/c.png", "a[1].tif", "a1.tif")
    assert found("run [1]/*.tif") == ["run [1]/a.tif", "run [1]/b.TIF"]
    assert found("a[1].tif") == ["a[1].tif"]
    assert found("a[0-9].tif") == ["a1.tif"]
    assert found("**/*.png") == ["run [1]/c.png"]


def test_a_file_is_taken_once_and_a_loop_of_links_ends():
    make("raw/a.tif")
    Path("raw/loop").symlink_to(Path("raw").absolute())
    Path("raw/self").symlink_to("self")
    assert found("raw", "./raw/a.tif", "raw/*.tif", recursive=True) == ["raw/a.tif"]


def test_results_are_inputs_only_away_from_their_own_inputs():
    make("raw/a.tif", "raw/._a.tif", "raw/a_smre.tif")
    make_result("raw/clean.tif", "raw/a.tif"), make_result("out/a.tif", "raw/a.tif")
    assert (
        found("raw") == found(*map(str, Path("raw").iterdir())) == found(".", recursive=True) == ["raw/a.tif"]
    )
    assert found("out") == ["out/a.tif"]
    assert found("raw/a_smre.tif") == found("raw/*_smre.tif") == ["raw/a_smre.tif"]
    with pytest.raises(FileError, match="written by smre"):
        found("raw/a_*.tif")


def test_an_argument_that_gives_nothing_says_why():
    make("raw/deep/a.tif")
    problems = find_inputs(["raw", "*.png", "absent.tif", "x" * 300]).problems
    for problem, cause in zip(
        problems.values(), ["--recursive", "matches no", "not exist", "xxx"], strict=True
    ):
        assert cause in problem


def test_outputs_follow_the_input_or_the_flag():
    make("raw/a.b.ome.tif", "raw/deep/c.PNG")
    assert outputs("raw", None, recursive=True) == ["raw/a.b_smre.ome.tif", "raw/deep/c_smre.PNG"]
    assert outputs("raw", "v1.2", recursive=True) == ["v1.2/a.b.ome.tif", "v1.2/deep/c.PNG"]
    assert outputs("raw/*/*.png", "out") == ["out/deep/c.PNG"]
    assert outputs("raw/deep/c.PNG", "new.dir/") == ["new.dir/c.PNG"]
    assert outputs("raw/deep/c.PNG", "c.tif") == ["c.tif"]
    with pytest.raises(SettingsError, match="--stack"):
        outputs("raw", "all.tif")


def test_each_folder_is_one_stack():
    make("raw/one/z_9.png", "raw/one/z_10.png", "raw/two/10.png", "raw/two/11.png")
    assert outputs("raw", "out", recursive=True, stack=True) == ["out/one/z.tif", "out/two/two.tif"]
    assert outputs("raw/one/*.png", "z.tif", stack=True) == ["z.tif"]
    [source] = find_inputs(["raw/one/z_10.png", "raw/one/z_9.png"], stack=True).sources
    assert [path.name for path in source.paths] == ["z_9.png", "z_10.png"]


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_protected_under_another_name(link):
    make("a.tif")
    link("a.tif", "b.tif")
    with pytest.raises(FileError, match="is an input"):
        protect_inputs([Path("b.tif")], [Path("a.tif")])
