import csv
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
    ],
)
def test_bad_input_is_refused(refused, line, status, words):
    write("truth.tif", TRUTH), write("image.tif", TRUTH), write("small.tif", TRUTH[:3])
    write("nan.tif", TRUTH * np.nan)
    assert words in refused(f"evaluate {line}", status=status)
