import numpy as np
import pytest

import smre_cli as smre
from smre_cli.grids import as_grid
from smre_cli.multiscale.systems import build_system
from tests.oracles import dyadic_boxes


@pytest.mark.parametrize(
    ("shape", "preset", "count"),
    [
        ((1024,), "frick2012-signal", 97_450),
        ((512, 512), "frick2012", 6_251_300),
        ((256, 256), "mind-cubes", 1_751_915),
        ((798, 798), "frick2012-confocal", 15_446_200),
    ],
)
def test_the_papers_constraint_counts(shape, preset, count):
    assert smre.calibrate(shape, preset=preset, threshold=5).constraints == count


@pytest.mark.parametrize("shape", [(1,), (13,), (7, 10), (16, 16), (3, 5, 9)])
def test_dyadic_boxes_are_clipped_at_the_edges_and_counted_once(shape):
    assert build_system("dyadic", as_grid(shape)).boxes == len(dyadic_boxes(shape))


def test_the_default_sides_grow_geometrically_up_to_the_whole_oblong_grid():
    shapes = build_system("multiscale", (1, 5, 20)).shapes[:, 1:].tolist()
    assert shapes == [[1, 1], [2, 2], [3, 3], [4, 4], [5, 6], [5, 8], [5, 12], [5, 16], [5, 20]]


def test_the_global_system_is_one_box():
    system = build_system("global", (3, 5, 7))
    assert system.boxes == 1
    assert np.array_equal(system.shapes, [[3, 5, 7]])


@pytest.mark.parametrize("sets", ["cubes", "squares", "squares:0-3", "squares:5-2", "dyadic:2", "squares:a"])
def test_a_bad_system_is_named(sets):
    with pytest.raises(smre.SettingsError, match=r"^sets"):
        smre.calibrate(8, sets=sets)
