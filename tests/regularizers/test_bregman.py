import subprocess
import sys

import numpy as np
import pytest

import smre_cli as smre
from smre_cli.grids import as_volume
from smre_cli.regularizers import REGULARIZERS
from smre_cli.regularizers.bregman import symmetric_bregman


@pytest.mark.parametrize("name", REGULARIZERS)
@pytest.mark.parametrize("shape", [(23,), (5, 7), (3, 4, 5)], ids=str)
def test_it_is_the_change_of_slope_from_one_image_to_the_other(name, shape):
    image, truth = np.random.default_rng(0).normal(size=(2, *shape))
    # TGV's value is itself iterated, so its finite differences are coarser.
    value, (step, accuracy) = (
        REGULARIZERS[name]((1, 1, 1)).value,
        (1e-2, 2e-2) if name == "tgv" else (1e-6, 1e-5),
    )

    def slope(point):
        ahead, behind = (value(as_volume(point + sign * step * (image - truth))) for sign in (1, -1))
        return (ahead - behind) / (2 * step)

    expected = (slope(image) - slope(truth)) / image.size
    assert symmetric_bregman(name, image, truth) == pytest.approx(expected, rel=accuracy)


def test_tv_is_the_metric_that_evaluate_reports():
    truth = np.pad(np.ones((6, 9)), 5)
    image = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    assert symmetric_bregman("tv", image, truth) == pytest.approx(smre.evaluate(image, truth).msb, rel=1e-12)


def test_hubers_width_follows_the_noise_level():
    image, truth = np.random.default_rng(0).normal(0, 0.1, (2, 30))
    scaled = symmetric_bregman("huber-tv", 50 * image, 50 * truth, sigma=50)
    assert scaled == pytest.approx(50 * symmetric_bregman("huber-tv", image, truth))


def test_bad_input_is_explained():
    with pytest.raises(smre.SettingsError, match="Choose from tv"):
        symmetric_bregman("h3", [1.0], [1.0])
    with pytest.raises(smre.DataError, match="one shape"):
        symmetric_bregman("tv", [1.0], [1.0, 2.0])


def test_importing_it_loads_neither_numba_nor_scipy():
    code = "import sys, smre_cli.regularizers.bregman; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
