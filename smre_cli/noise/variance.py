"""Measure the noise's variance: choose flat blocks by their low frequencies, then read their high ones.

For Gaussian noise the two are independent, so the choice removes texture without favouring quiet noise.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.blocks import Blocks

# Where the bands end, as shares of the frequencies. They follow the diagonals of an 8x8 block.
_BAND_ENDS = (27 / 63, 48 / 63, 57 / 63)
# A slope fills the two lowest frequencies without reaching the high ones.
_SMOOTH_SHARE = 0.04
_QUANTILE_BINS = 16
_FEWEST_ROUGH = 30
# Sharp texture falls by at least this share of the top band towards it, and by this share again within it.
_SHARP_FALL = 0.3
_LEAST_SHARPNESS = 0.15


@dataclass(frozen=True)
class Bands:
    """Each block's estimate of the variance from its low frequencies, and from three nested high bands."""

    level: NDArray[np.float64]
    guide: NDArray[np.float64]
    high: NDArray[np.float64]  # columns: all the rest, the top quarter, the top tenth
    freedom: NDArray[np.float64]  # independent squares that one block adds to each column
    independence: float
    block_size: int
    leakage: float  # of unseen texture into the high bands; more where the noise is weak in them


@dataclass(frozen=True)
class Profile:
    """The variance measured at several intensities, ascending. Both uncertainties are relative."""

    level: NDArray[np.float64]
    variance: NDArray[np.float64]
    error: NDArray[np.float64]  # from sampling
    doubt: NDArray[np.float64]  # how much texture may have added

    def where(self, keep: NDArray[np.bool_]) -> "Profile":
        return Profile(self.level[keep], self.variance[keep], self.error[keep], self.doubt[keep])


def split_bands(blocks: Blocks, spectrum: NDArray[np.float64]) -> Bands:
    """Rank the frequencies by how far noise of that ``spectrum`` stands above typical texture."""
    order = np.argsort(blocks.frequency * np.cbrt(spectrum), kind="stable")
    order = order[spectrum[order] >= min(0.2, np.median(spectrum))]
    ends = [min(max(round(end * order.size), 1), order.size - 1) for end in _BAND_ENDS]
    members = np.zeros((spectrum.size, 4))
    members[order[int(_SMOOTH_SHARE * order.size) : ends[0]], 0] = 1
    for column, end in enumerate(ends, start=1):
        members[order[end:], column] = 1
    total = spectrum @ members
    energy = (blocks.power @ (members / total).astype(np.float32)).astype(np.float64)
    freedom = blocks.independence * total**2 / (spectrum**2 @ members)
    leakage = 0.04 / spectrum.min().clip(0.1, 1) if blocks.shape else 0.25
    return Bands(
        blocks.level,
        energy[:, 0],
        energy[:, 1:],
        freedom[1:],
        blocks.independence,
        spectrum.size + 1,
        leakage,
    )


def pooled_variance(bands: Bands, share: NDArray[np.float64]) -> float:
    """The one variance of which each block shows that ``share``. Blocks with share 0 are left out.

    Texture only ever adds. So of all choices of band and of how many blocks count as flat, the best have
    the lowest upper confidence limit. Averaging the near-best evens out the luck of the choice.
    """
    kept = np.flatnonzero(share)
    kept = kept[np.argsort(bands.guide[kept] / share[kept], kind="stable")]
    counts = np.maximum(kept.size * np.array([0.95, 0.7, 0.45, 0.25, 0.12, 0.05, 0.02]), 1).astype(int)
    means = np.cumsum(bands.high[kept] / share[kept, None], axis=0)[counts - 1] / counts[:, None]
    errors = np.sqrt(2 / np.outer(counts, bands.freedom))
    limits = np.log(means + 1e-30) + 2 * errors + 15 * errors**2
    weights = np.exp((limits.min() - limits) / errors.flat[np.argmin(limits)])
    return float(np.average(means, weights=weights))


def variance_profile(bands: Bands) -> Profile:
    """The variance in each of up to about 25 ranges of intensity."""
    order = np.argsort(bands.level, kind="stable")
    rows = [_flat_variance(bands, order[start:stop]) for start, stop in pairwise(_bin_edges(bands, order))]
    level, variance, error, doubt = np.transpose(rows)
    return Profile(level, np.maximum(variance, 1e-30), error, doubt * _sharpness(bands))


def _sharpness(bands: Bands) -> float:
    """1 where texture may reach the top frequencies, and less where optics have cut it off below them."""
    rough = bands.guide > 3 * np.median(bands.high[:, 0])
    count = np.count_nonzero(rough) * bands.independence
    if count < _FEWEST_ROUGH:
        return 1.0
    rest, quarter, tenth = (bands.high[rough] / np.sqrt(bands.guide[rough, None])).T
    # Noise is equal in the three bands, so their differences are texture alone.
    first_fall, last_fall = (
        max(fall.mean(), 0) + 2 * fall.std() / math.sqrt(count) + 1e-30
        for fall in (rest - quarter, quarter - tenth)
    )
    reach = min(last_fall / first_fall, first_fall / (quarter.mean() + 1e-30))
    return float(np.clip(reach / _SHARP_FALL, _LEAST_SHARPNESS, 1))


def _bin_edges(bands: Bands, order: NDArray[np.intp]) -> list[int]:
    """Equal counts, plus equal widths for a thin tail, merged where a bin is too small or too narrow."""
    level = bands.level[order]
    fewest = math.ceil(6 / bands.independence)
    by_count = np.linspace(0, level.size, _QUANTILE_BINS + 1).astype(int)
    brightest = level[max(level.size - fewest, 0)]
    by_width = np.searchsorted(level, level[0] + (brightest - level[0]) * np.linspace(0.03, 0.97, 12) ** 2)
    edges = [0]
    for edge in np.union1d(by_count, by_width):
        start = edges[-1]
        if edge - start < fewest or level.size - edge < fewest:
            continue
        # Bins narrower than the noise of a block's mean would sort by that noise and flatten the curve.
        scatter = math.sqrt(np.median(bands.high[order[start:edge], 0]) / bands.block_size)
        if level[edge] - level[start + (edge - start) // 10] >= 3.8 * scatter:
            edges.append(int(edge))
    return [*edges, level.size]


def _flat_variance(bands: Bands, members: NDArray[np.intp]) -> tuple[float, float, float, float]:
    """Drop the roughest blocks until the low frequencies are no stronger than the high ones.

    Pure noise loses none. That matters at low counts, where the bands are not independent.
    """
    members = members[np.argsort(bands.guide[members], kind="stable")]
    counts = np.arange(1, members.size + 1)
    guide = np.cumsum(bands.guide[members]) / counts
    high = np.cumsum(bands.high[members, :2], axis=0) / counts[:, None] + 1e-30
    allowed = 1 - 0.15 * (1 - counts / members.size) + np.sqrt(4 / (counts * bands.freedom[0]))
    # A hot pixel raises all frequencies alike, so the balance alone would keep it.
    passing = np.flatnonzero((guide <= allowed * high[:, 0]) & (bands.guide[members] < 8 * high[:, 0]))
    fewest = min(max(members.size // 8, math.ceil(6 / bands.independence)), members.size)
    count = max(passing[-1] + 1 if passing.size else 0, fewest)
    roughness = max(guide[count - 1] / high[count - 1, 0] - 1, 0)
    band = int(count < 0.5 * members.size or roughness > 0.3)
    variance = high[count - 1, band]
    spread = max(bands.high[members[:count], band].std() / variance, 0) ** 2 / bands.independence
    error = math.sqrt(max(spread, 2 / bands.freedom[band]) / count)
    slope = max(high[count - 1, 0] / high[count - 1, 1] - 1, 0)
    doubt = bands.leakage * (1 - count / members.size) + band * 0.5 * slope + 0.05 * min(roughness, 10)
    return bands.level[members[:count]].mean(), variance, error, doubt
