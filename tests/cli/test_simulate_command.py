from pathlib import Path

import numpy as np
import pytest
import tifffile


@pytest.fixture(autouse=True)
def truth(own_folder):
    array = np.zeros((2, 60, 70), np.uint8)
    array[0, 30, 35] = 200
    tifffile.imwrite("truth.tif", array, imagej=True, metadata={"axes": "CYX"})
    return array


def test_the_seed_fixes_the_file_and_each_channel_has_its_own_noise(smre, truth):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        smre(f"simulate truth.tif --sigma 3 --seed {seed} -o {name}.tif")
    assert Path("a.tif").read_bytes() == Path("b.tif").read_bytes() != Path("c.tif").read_bytes()
    noise = tifffile.imread("a.tif") - truth
    assert noise.std() == pytest.approx(3, rel=0.03)
    assert abs(np.corrcoef(noise.reshape(2, -1))[0, 1]) < 0.06


def test_blur_keeps_the_flux_within_its_channel(smre):
    smre("simulate truth.tif --psf-sigma 2")
    blurred = tifffile.imread("truth_smre.tif")
    assert blurred[0].sum() == pytest.approx(200) and not blurred[1].any()
    assert blurred[0, 30, 35] == pytest.approx(200 / (8 * np.pi), rel=0.05)


def test_a_camera_adds_its_offset_on_request(smre):
    smre("simulate truth.tif --gain 2 --offset 100 --add-offset --read-noise 3 -o out.tif")
    dark = tifffile.imread("out.tif")[1]
    assert (dark.mean(), dark.std()) == pytest.approx((100, 3), abs=0.2)


def test_a_sigma_meant_for_another_scale_draws_a_warning(smre):
    assert "from 0 to 200" in smre("simulate truth.tif --sigma 0.1").stderr


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("truth.tif", 2, "nothing to simulate"),
        ("truth.tif --sigma -1", 2, "--sigma"),
        ("truth.tif --offset 100", 1, "--add-offset"),
        ("truth.tif --sigma 1 -o truth.tif --overwrite", 1, "is an input"),
        ("absent.tif --sigma 1", 1, "absent.tif"),
        (". --sigma 1", 2, "one file"),
    ],
)
def test_bad_input_is_refused(refused, line, status, words):
    assert words in refused(f"simulate {line}", status=status)
