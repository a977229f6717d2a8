import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import smre_cli as smre
from benchmarks.audit import CAMERA, Recording, repair_ratios
from smre_cli import audit

TRUTH = CAMERA[40:88, 90:138]
DATA = np.random.default_rng(0).normal(TRUTH, 0.05)
OPTIONS = {"sigma": 0.05, "threads": 1}


@pytest.mark.parametrize(
    ("recording", "trials"),
    [
        (Recording(48), 20),
        (Recording(48, peak=100), 12),
        (Recording(48, blur=1), 4),
        (Recording(48, peak=100, blur=1.5), 4),
    ],
    ids=lambda recording: getattr(recording, "name", None),
)
def test_repair_never_raises_the_error_when_the_truth_is_in_the_region(recording, trials):
    ratios = repair_ratios(recording, trials)
    assert len(ratios) >= trials / 2
    assert max(ratios) <= 1 + 1e-9 and min(ratios) < 0.8


def test_a_repaired_image_passes_the_audit_that_it_failed():
    other = gaussian_filter(DATA, 2)
    repaired = smre.denoise(DATA, repair=other, **OPTIONS)
    assert not audit(other, DATA, **OPTIONS).passed
    assert audit(repaired.image, DATA, **OPTIONS).passed and repaired.certified == "consistent"


def test_repair_is_nearer_to_the_other_image_than_is_any_image_known_to_fit():
    other = gaussian_filter(DATA, 2)
    repaired = smre.denoise(DATA, repair=other, **OPTIONS).image
    for fitting in (TRUTH, DATA, smre.denoise(DATA, **OPTIONS).image):
        # Seen from the projection onto a convex set, every point of the set lies away from the start.
        assert np.vdot(other - repaired, fitting - repaired) < 0


def test_holes_keep_the_other_image():
    mask = np.zeros(TRUTH.shape, bool)
    mask[10:14, 10:14] = True
    other = np.where(mask, 5, gaussian_filter(DATA, 2))
    result = smre.inpaint(DATA, mask, repair=other, **OPTIONS)
    assert result.feasible and result.image[mask] == pytest.approx(5, abs=1e-3)
