import numpy as np
import pytest
from scipy import ndimage

from smre_cli.errors import SettingsError
from smre_cli.studies.specimens import filaments, spots

pytestmark = pytest.mark.parametrize("specimen", [filaments, spots])


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 50), (40, 70), (1, 20, 30), (6, 20, 30)])
def test_any_shape_is_filled_up_to_one(specimen, shape):
    image = specimen(shape, 3)
    assert (image.shape, image.dtype, image.max()) == (shape, np.float64, 1)
    assert image.min() >= 0


def test_the_seed_decides_the_image(specimen):
    np.testing.assert_array_equal(specimen((40, 50), 1), specimen((40, 50), 1))
    assert not np.allclose(specimen((40, 50), 1), specimen((40, 50), 2))


def test_most_of_the_image_is_dark_at_any_size(specimen):
    for shape in ((128, 160), (400, 300), (24, 64, 64)):
        assert 0.005 < np.mean(specimen(shape, 0) > 0.1) < 0.25


def test_filaments_are_long_and_thin_and_spots_are_small(specimen):
    bright = specimen((200, 200), 0) > 0.15
    boxes = ndimage.find_objects(ndimage.label(bright, np.ones((3, 3)))[0])
    longest = max(span.stop - span.start for box in boxes for span in box)
    if specimen is filaments:
        assert longest > 80
        assert ndimage.binary_erosion(bright, np.ones((4, 4))).sum() < 0.1 * bright.sum()
    else:
        assert longest < 30


@pytest.mark.parametrize("shape", [(10,), (2, 2, 2, 2), (0, 5)])
def test_other_shapes_are_refused(specimen, shape):
    with pytest.raises(SettingsError, match="2 or 3 sides"):
        specimen(shape, 0)
