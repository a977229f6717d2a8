import numpy as np
import pytest

import smre_cli as smre

TRUTH = 10 + 40.0 * (np.indices((40, 44))[1] > 20)


@pytest.mark.parametrize("options", [{"sigma": 3}, {"noise": "poisson"}, {"sigma": 3, "refine": False}])
def test_a_scratch_across_an_edge_is_filled_whatever_it_held(options):
    rng, holes = np.random.default_rng(0), np.zeros(TRUTH.shape, bool)
    holes[18:22] = True
    data = rng.normal(TRUTH, 3) if "sigma" in options else rng.poisson(TRUTH)
    dark, bright = (smre.inpaint(np.where(holes, fill, data), holes, **options) for fill in (0, 9999))
    assert np.array_equal(dark.image, bright.image)
    assert (dark.masked_pixels, dark.feasible) == (holes.sum(), True)
    assert np.abs(dark.image - TRUTH)[holes].mean() < 3


def test_the_guarantee_counts_observed_pixels_only():
    rng = np.random.default_rng(0)
    holes = rng.random(TRUTH.shape) < 0.7
    inside = [
        smre.inpaint(rng.normal(TRUTH, 3), holes, sigma=3, repair=TRUTH, alpha=0.7, tolerance=1e-4).iterations
        == 0
        for _ in range(150)
    ]
    assert np.mean(inside) == pytest.approx(0.7, abs=0.11)
