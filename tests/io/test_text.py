import csv
from pathlib import Path

import pytest

from smre_cli.errors import SettingsError
from smre_cli.io import read_config, write_table


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    text = '# réglages\nschema = 1\nmax-iterations = 9\n\n[[runs]]\npsf-file = "a-b"\n'
    (tmp_path / "a.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_config(tmp_path / "a.toml") == {"max_iterations": 9, "runs": [{"psf_file": "a-b"}]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"seed = 1\nalpha = 0,9\n", "line 2.*with a point"),
        (b'psf = "C:\\psf.tif"', "line 1.*single quotes"),
        (b"\nrefine = False", "line 2.*lower case"),
        (b"seed = 1\nsets = [", "line 2"),
        (b"\n\nschema = 2", "line 3.*Upgrade"),
        (b"schema = true", "line 1.*schema = 1"),
        (b"a-b = 1\na_b = 2", "a_b twice"),
        (b"seed = 1\n# r\xe9glages", "line 2.*UTF-8"),
        (None, "does not exist"),
    ],
)
def test_a_faulty_config_is_explained(tmp_path, content, words):
    if content:
        (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(SettingsError, match=rf"a\.toml.*{words}"):
        read_config(tmp_path / "a.toml")


def test_names_stay_text_and_numbers_stay_numbers(tmp_path):
    rows = [["=1+1.tif", -0.5], [Path("@a.tif"), None], ['é, "b"\r[1].tif', 2]]
    write_table(tmp_path / "a.csv", ["file", "score"], rows)
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        cells = list(csv.reader(file))
    assert cells == [["file", "score"], ["'=1+1.tif", "-0.5"], ["'@a.tif", ""], ['é, "b"\r[1].tif', "2"]]
