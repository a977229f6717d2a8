import numpy as np
import pytest

from smre_cli.io import read_image, write_image

CLEAN = "time,signal\n0,1.5\n0.5,-2.25\n1,3\n1.5,0.125\n"
VALUES = [1.5, -2.25, 3, 0.125]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "declared": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "    "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted decimal commas": "".join(f'"{line}"\n' for line in EUROPEAN.replace(";", '","').split()),
    "title": "Run 7; sample B, 20 µM\nExposure,100\n\n" + CLEAN,
    "comments": "# 2024 run\n" + CLEAN + "# end\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "empty margins": "".join(f",{line},\n" for line in CLEAN.split()),
    "no names": CLEAN.partition("\n")[2],
    "pandas": ",0\n0,1.5\n1,-2.25\n2,3\n3,0.125\n",
    "positions last": "1.5,0\n-2.25,1\n3,2\n0.125,3\n",
    "dates and labels": "".join(f"2024-03-0{day + 1},{value},ok\n" for day, value in enumerate(VALUES)),
    "one column": "my signal\n1.5\n\u22122.25\n3\n1.25e-1",
    "one column of decimal commas": "sep=;\n1,5\n-2,25\n3\n0,125\n",
    "one row": "1.5,-2.25,3,0.125\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["b.csv", "b.tsv"])
def test_every_form_gives_the_clean_values_and_reads_back(saved, rewrite, form, name):
    for path in (saved(FORMS[form]), rewrite(saved(FORMS[form]), name)):
        image = read_image(path)
        assert (image.axes, image.array.tolist()) == ("X", VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(saved, rewrite, encoding):
    text = "µs,é\n0,1.5\n1,2.5\n"
    assert rewrite(saved(text, encoding), "b.csv").read_text(encoding="utf-8") == text


def test_heading_positions_and_dialect_are_kept_as_typed(saved, tmp_path):
    image = read_image(saved("Run 7\nt;a;b\n0,00;1;2\n0,10;3;1\n0,20;2;5\n"))
    assert image.axes == "XI"
    write_image(tmp_path / "b.csv", image.array + 0.5, image, None)
    assert (tmp_path / "b.csv").read_text() == "Run 7\nt;a;b\n0,00;1,5;2,5\n0,10;3,5;1,5\n0,20;2,5;5,5\n"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,15\n1,12\n2,19\n", [15, 12, 19]),
        ("a,b\n3,15\n1,12\n2,19\n", [[3, 15], [1, 12], [2, 19]]),
        ("3,15\n1,02\n2,19\n", [3.15, 1.02, 2.19]),
        ("0;1,152\n1;2,347\n", [1.152, 2.347]),
        ("0,\n1,NaN\n2,n/a\n3,4.5\n", [np.nan, np.nan, np.nan, 4.5]),
        ('a\n1\n""\n2\n', [1, np.nan, 2]),
    ],
)
def test_commas_and_gaps_are_settled_by_what_the_file_shows(saved, text, values):
    np.testing.assert_array_equal(read_image(saved(text)).array, values)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3,15\n1,12\n2,19\n", "ambiguous at line 1: 3,15"),
        ("0\t226\n1\t1,152\n", "ambiguous at line 2: 1,152"),
        ("0;226\n1;1.152\n", "ambiguous at line 2: 1.152"),
        ("0;1.5\n1;2,5\n", "mixes decimal marks"),
        ("t,v\n0,1.5x\n1,2.5\n", "'1.5x' at line 2"),
        ("t,v\n#DIV/0!,1.5\n1,2.5\n2,2\n", "at line 2"),
        ("0,1.5\n1,2.5\n2\n", "at line 3"),
        ("t,v\n0,\n1,\n2,\n", "no values under"),
        ("just,words\n", "no rows of numbers"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(saved, refusal, text, words):
    assert words in refusal(saved(text))


def test_uneven_positions_are_pointed_out(saved):
    assert "unevenly" in read_image(saved("0,1.5\n1,2.5\n2,1.5\n9,0.5\n")).notes[-1]
