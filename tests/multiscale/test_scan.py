import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smre_cli as smre
from smre_cli.grids import as_grid, as_volume
from smre_cli.multiscale.region import BoxRegion
from smre_cli.multiscale.scan import linear_intervals
from smre_cli.multiscale.systems import build_system
from tests.oracles import brute_force_ratio, constraints_of


def region_of(calibration, sets):
    system = build_system(sets, as_grid(calibration.shape))
    return BoxRegion(system, np.reshape([entry.bound for entry in calibration.bounds], (-1, 2)))


@settings(max_examples=30, deadline=None)
@given(
    shape=st.lists(st.integers(2, 9), min_size=1, max_size=3).map(tuple),
    sets=st.sampled_from(["multiscale", "squares:2,5", "global"]),
    seed=st.integers(0, 99),
)
def test_the_scan_agrees_with_brute_force(shape, sets, seed):
    calibration = smre.calibrate(shape, sets=sets, threshold=2)
    residual = np.random.default_rng(seed).normal(0.3, 1, shape)
    found = region_of(calibration, sets).scan(as_volume(residual)).max_ratio
    assert found == pytest.approx(brute_force_ratio(residual, constraints_of(calibration)), rel=1e-6)


def test_a_violation_is_located_across_blocks():
    region = region_of(smre.calibrate((50, 70), threshold=5), "multiscale")
    residual = np.zeros((1, 50, 70))
    residual[0, 30:34, 46:50] = 1.5
    (worst, *_) = region.violations(region.scan(residual, 1.0), 5)
    assert (worst.start, worst.shape, worst.statistic) == ((0, 30, 46), (1, 4, 4), "linear")


def test_a_large_grid_does_not_round_away_its_last_pixel():
    region = region_of(smre.calibrate((600, 600), sets="squares:1", threshold=1), "squares:1")
    residual = np.full((1, 600, 600), 30, np.float32)
    residual[0, -1, -1] = 30.01
    assert region.peaks(residual)[0, 0] == pytest.approx(30.01, abs=1e-5)


@pytest.mark.parametrize("count", [0, 3, 40, 5000])
def test_a_count_interval_leaves_about_the_normal_tail_above_it(count):
    ((centre, half),) = linear_intervals(np.array([float(count)]), np.array([4.0]), 1.0, np.zeros(1))
    mean = count + centre + half
    tail = stats.poisson.cdf(count, mean) - stats.poisson.pmf(count, mean) / 2
    assert stats.norm.isf(tail) == pytest.approx(4, abs=0.3)
