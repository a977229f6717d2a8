import csv
import html
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

from smre_cli.evaluation.metrics import evaluate

TRUTH = np.random.default_rng(0).integers(0, 101, (14, 16)).astype(np.uint8)


def write(name, array, **options):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    (imagecodecs.imwrite if name.endswith("png") else tifffile.imwrite)(name, array, **options)


@pytest.fixture
def scores(smre, strict_json):
    return lambda line, status=0: strict_json(smre(f"evaluate {line} --json", status=status).stdout)


def test_one_pair_scores_the_same_in_any_dtype(scores):
    found = []
    for dtype in (np.uint8, np.uint16, np.float32):
        write("image.tif", TRUTH[::-1].astype(dtype)), write("truth.tif", TRUTH.astype(dtype))
        found.append(scores("image.tif --truth truth.tif"))
    assert found[0] == found[1] == found[2] and "mean" not in found[0]
    assert found[0]["results"] == [
        {"input": "image.tif", "truth": "truth.tif", **evaluate(TRUTH[::-1], TRUTH).record()}
    ]


def test_many_results_against_one_truth(smre, scores):
    write("runs/truth.png", TRUTH), write("runs/a_smre.tif", TRUTH + 1), write("runs/b.png", TRUTH + 10)
    report = scores("runs --truth runs/truth.png --data-range 100")
    assert [row["psnr"] for row in report["results"]] == pytest.approx([40, 20])
    assert (report["mean"]["psnr"], report["std"]["psnr"]) == pytest.approx((30, 200**0.5))
    lines = smre("evaluate runs --truth runs/truth.png --data-range 100").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["Input", "runs/a_smre.tif", "runs/b.png", "mean", "std"]
    assert lines[1].split()[-2:] == ["40.00", "100"]


def test_folders_pair_by_name_and_a_missing_truth_stops_nothing(smre, scores):
    write("truths/a.png", TRUTH), write("truths/day/a.png", TRUTH + 50), write("truths/spare.png", TRUTH)
    write("out/a_smre.tif", TRUTH + 1), write("out/day/a.tif", TRUTH + 52), write("out/alone.tif", TRUTH)
    report = scores("out --truth truths --recursive", status=1)
    assert [row["miae"] for row in report["results"]] == pytest.approx([1, 2])
    assert [error["input"] for error in report["errors"]] == ["out/alone.tif"]
    assert "no result for truths/spare.png" in smre("evaluate out --truth truths", status=1).stderr


def test_a_perfect_match_is_strict_json(scores):
    write("truth.tif", TRUTH), write("a.tif", TRUTH), write("b.tif", TRUTH + 1)
    report = scores("a.tif b.tif --truth truth.tif")
    assert report["results"][0]["psnr"] is report["mean"]["psnr"] is report["std"]["psnr"] is None


def test_colours_are_scored_apart_whatever_their_storage_and_opacity_is_not(scores):
    colour = np.stack([TRUTH, TRUTH[::-1], TRUTH[:, ::-1]], axis=-1)
    write("truth.png", np.dstack([colour, np.full_like(TRUTH, 255)]))
    write("image.tif", np.moveaxis(colour // 2, -1, 0), photometric="rgb", planarconfig="separate")
    [row] = scores("image.tif --truth truth.png")["results"]
    assert evaluate(colour // 2, colour, spatial_axes=(0, 1)).record().items() <= row.items()


def test_a_volume_is_scored_as_one_if_either_file_says_so(scores):
    volume = np.stack([TRUTH, TRUTH[::-1]])
    write("image.tif", volume // 2, imagej=True, metadata={"axes": "ZYX"})
    np.save("truth.npy", volume)
    assert scores("image.tif --truth truth.npy")["results"][0]["ssim"] == evaluate(volume // 2, volume).ssim


def test_a_formula_stays_text_and_the_table_is_not_scored_next_time(smre):
    write("truth.tif", TRUTH), write("=1+1.tif", TRUTH + 2)
    for _ in range(2):
        smre("evaluate . --truth truth.tif --csv scores.csv --overwrite")
        [row] = csv.DictReader(Path("scores.csv").read_text().splitlines())
        assert row["input"] == "'=1+1.tif" and float(row["mise"]) == pytest.approx(4)


def test_different_units_draw_a_warning(smre):
    write("truth.tif", TRUTH), write("image.tif", TRUTH / 255)
    assert "same units" in smre("evaluate image.tif --truth truth.tif").stderr


def test_signals_get_a_count_of_maxima_and_the_regularizer_sets_the_msb(smre, scores):
    truth, image = np.sin(np.arange(60) / 3), np.sin(np.arange(60) / 1.5)
    np.save("truth.npy", truth), np.save("image.npy", image)
    [row] = scores("image.npy --truth truth.npy --regularizer h1")["results"]
    assert row["mlm"] > 1 and row["msb"] == evaluate(image, truth, regularizer="h1").msb
    assert {"MLM", "VIF"} <= set(smre("evaluate image.npy --truth truth.npy --html page.html").stdout.split())
    assert "Truth and result" in Path("page.html").read_text(encoding="utf-8")


def test_an_audit_names_the_place_in_every_kind_of_output(smre, scores, noisy):
    truth = noisy("raw.tif")
    image = truth.copy()
    image[1:5, 1:5] += 40
    write("truth.tif", truth), write("net.tif", image)
    line = "net.tif --data raw.tif --sigma 5 --truth truth.tif"
    [row] = scores(f"{line} --strict", status=3)["results"]
    assert (row["passed"], row["data"]) == (False, "raw.tif") and row["p_value"] < 0.01 < row["psnr"]
    assert {"start": [1, 1], "shape": [4, 4], "kind": "invented"}.items() <= row["violations"][0].items()
    lines = smre(f"evaluate {line} --csv table.csv --html", "a page.html").stdout.splitlines()
    assert lines[1].split()[:2] == ["net.tif", "failed"] and lines[-1].startswith("invented  1, 1   4x4")
    [cells] = csv.DictReader(Path("table.csv").read_text().splitlines())
    assert (cells["passed"], cells["violations"], float(cells["max_ratio"])) == (
        "False",
        "1",
        row["max_ratio"],
    )
    page = html.unescape(Path("a page.html").read_text(encoding="utf-8"))
    assert f"smre evaluate {line} --csv table.csv --html 'a page.html'" in page
    assert '"kind": "invented"' in page and f"{row['psnr']:.2f} dB" in page


def test_results_beside_their_inputs_pass_and_the_raw_data_do_not(smre, scores, noisy):
    noisy("raw/a.tif"), noisy("raw/b.tif", seed=1)
    smre("denoise raw")
    report = scores("raw/*_smre.tif --data raw --strict")
    assert [(row["data"], row["passed"]) for row in report["results"]] == [
        ("raw/a.tif", True),
        ("raw/b.tif", True),
    ]
    assert "keeps the noise" in smre("evaluate raw/a.tif --data raw/a.tif --strict", status=3).stdout


def test_a_record_supplies_the_blur_and_the_noise(smre, scores, noisy):
    write("truth.tif", noisy())
    smre("simulate truth.tif --psf-sigma 1.5 --sigma 2 --seed 1 -o raw.tif")
    smre("deconvolve raw.tif --psf-sigma 1.5 --sigma 2 --no-refine -o sharp.tif")
    assert scores("sharp.tif --data raw.tif --config sharp.tif.json")["results"][0]["passed"]
    assert "--psf is missing" in smre("evaluate sharp.tif --data raw.tif --sigma 2 --strict", status=3).stderr


def test_a_stack_shares_the_risk_and_its_page_shows_the_piece_at_fault(scores, noisy):
    truth = noisy("raw.tif", (20, 2, 24, 28), imagej=True, metadata={"axes": "TCYX"})
    write("truth.tif", truth, photometric="minisblack")
    truth[7, 1, 1:5, 1:5] += 40
    write("net.tif", truth, photometric="minisblack")
    true, faulty = scores("truth.tif net.tif --data raw.tif --sigma 5 --html page.html")["results"]
    assert true["passed"] and true["p_value"] > 0.1 > min(piece["p_value"] for piece in true["pieces"])
    assert [piece["index"] for piece in faulty["pieces"] if not piece["passed"]] == [{"T": 7, "C": 1}]
    assert faulty["violations"][0]["index"] == {"T": 7, "C": 1}
    page = Path("page.html").read_text(encoding="utf-8")
    assert "<option selected>T=7 C=1 (failed)" in page and page.count("<article") == 16


def test_a_rescaled_result_passes_once_fitted_and_masked(smre, scores, noisy):
    image, mask = noisy("raw.tif") / 255, np.zeros((24, 28), np.uint8)
    image[2:4, 2:4], mask[2:4, 2:4] = 1, 255
    write("net.tif", image), write("mask.png", mask)
    line = "net.tif --data raw.tif --sigma 5"
    assert "--fit-scale" in smre(f"evaluate {line}").stderr
    assert not scores(f"{line} --fit-scale")["results"][0]["passed"]
    [row] = scores(f"{line} --fit-scale --mask mask.png --strict")["results"]
    assert row["pieces"][0]["rescaling"]["gain"] == pytest.approx(255, rel=0.03)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("image.tif", 2, "--truth"),
        ("image.tif --truth absent.tif", 1, "absent.tif"),
        ("absent.tif --truth truth.tif", 1, "absent.tif"),
        (
            "small.tif --truth truth.tif --csv new.csv",
            1,
            "small.tif: Its shape is 3x16 (YX) but truth.tif is 14x16",
        ),
        ("nan.tif --truth truth.tif", 1, "nan.tif: The image is NaN"),
        ("image.tif --truth truth.tif --data-range 0", 2, "--data-range"),
        ("image.tif --truth truth.tif --csv small.tif", 1, "--overwrite"),
        ("image.tif --truth truth.tif --csv truth.tif --overwrite", 1, "is an input"),
        ("image.tif --truth truth.tif --sigma 2", 2, "--sigma has no effect without --data"),
        ("image.tif --data truth.tif --data-range 2", 2, "without --truth"),
        ("image.tif --data truth.tif --invert-mask", 2, "--mask"),
        ("image.tif --data truth.tif --sets wavelet", 2, "--sets multiscale"),
        ("image.tif --data truth.tif --csv out --html out", 2, "its own file"),
        ("image.tif --data absent.tif", 1, "absent.tif"),
        ("small.tif --data truth.tif --html page.html", 1, "small.tif: Its shape is 3x16"),
        ("nan.tif --data truth.tif", 1, "nan.tif: The result is NaN"),
        ("image.tif --data truth.tif --html small.tif", 1, "--overwrite"),
        ("image.tif --data truth.tif --mask small.tif --html small.tif --overwrite", 1, "is an input"),
    ],
)
def test_bad_input_is_refused(refused, line, status, words):
    write("truth.tif", TRUTH), write("image.tif", TRUTH), write("small.tif", TRUTH[:3])
    write("nan.tif", TRUTH * np.nan)
    assert words in refused(f"evaluate {line}", status=status)
