"""--repair, --html and the summary line."""

from pathlib import Path

import numpy as np
import pytest
import tifffile


@pytest.mark.parametrize("flags", ["", "--tile 20"])
def test_repair_keeps_a_good_frame_and_mends_a_bad_one(smre, noisy, record, flags):
    truth = noisy(shape=(2, 24, 28), metadata={"axes": "TYX"})
    other = truth.copy()
    other[1, 10:14, 12:16] = 60
    np.save("other.npy", other)
    smre(f"denoise noisy.tif --sigma 6 --draws 200 --repair other.npy -o out.tif --strict {flags}")
    restored = tifffile.imread("out.tif")
    np.testing.assert_allclose(restored[0], truth[0], rtol=1e-6)
    assert np.abs(restored[1] - truth[1]).max() < 40
    assert [result["certified"] for result in record("out.tif")["results"]] == ["consistent"] * 2


def test_repair_pairs_folders_by_name(smre, refused, noisy):
    for name in "ab":
        truth = noisy(f"raw/{name}.tif")
    Path("net").mkdir()
    np.save("net/a.npy", truth)
    run = smre("denoise raw --sigma 6 --repair net -o out", status=1)
    assert "raw/b.tif has no image to repair in net" in run.stderr
    np.testing.assert_allclose(tifffile.imread("out/a.tif"), truth, rtol=1e-6)
    assert "several inputs" in refused("denoise raw --repair net/a.npy", status=2)
    assert "is an input" in refused("denoise raw/a.tif --repair net/a.npy -o net/a.npy --overwrite")
    np.save("small.npy", truth[1:])
    assert "small.npy is 23x28" in refused("denoise raw/a.tif --repair small.npy")


def test_the_page_shows_every_file_and_is_checked_first(smre, refused, noisy, record):
    noisy("raw/good.tif")
    Path("raw/bad.tif").write_text("not an image")
    smre("denoise raw -o out --sigma 5 --no-refine --html page.html", status=1)
    page = Path("page.html").read_text(encoding="utf-8")
    assert "data:image/png" in page and "not a TIFF" in page and "smre denoise raw -o out" in page
    assert record("out/good.tif")["results"][0]["history"]
    assert "page.html already exists" in refused("denoise raw/good.tif --html page.html")
    assert "is an input" in refused("denoise raw/good.tif --html raw/good.tif --overwrite")
    assert "also an output" in refused("denoise raw/good.tif --html a.tif -o a.tif", status=2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--sigma 5 --no-refine", "Certified as the simplest image that fits (exact coverage 0.9)."),
        ("--refine", "Certified as consistent with the data (approximate coverage 0.9)."),
        ("--sigma 5 --no-refine --max-iterations 10 --tolerance 1e-9", "did not converge"),
    ],
)
def test_the_summary_says_what_is_certified(smre, noisy, flags, words):
    noisy()
    assert words in smre(f"denoise noisy.tif {flags}").stdout
