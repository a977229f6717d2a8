"""Turn a measured variance line into a detector's gain, offset and read noise."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.curves import Line, loss
from smre_cli.noise.sampling import Histogram
from smre_cli.noise.variance import Bands, Profile

# One Gaussian value in a thousand lies more than this many standard deviations below the mean.
_TAIL_SHARE, _TAIL_DEPTH = 1e-3, 3.1


def counting_line(profile: Profile, histogram: Histogram) -> Line | None:
    """The line of a photon counter, if the values are evenly spaced: its gain is their spacing.

    No photons read as zero, or else as the lowest value if that is common.
    """
    values = histogram.values
    steps = (values - values[0]) / np.diff(values).min()
    if steps[-1] > 1e7:
        return None
    # The smallest gap carries the rounding of two values; all the gaps together give the spacing exactly.
    multiples = np.cumsum(np.round(np.diff(steps)))
    spacing = float((values[-1] - values[0]) / multiples[-1])
    if np.abs((values[1:] - values[0]) / spacing - multiples).max() > 0.02:
        return None
    roots = []
    if values[0] >= 0 and abs(values[0] / spacing - round(values[0] / spacing)) < 0.02:
        roots.append(0.0)
    if histogram.pile(0) is not None:
        roots.append(float(values[0]))
    # Exact spacing is strong evidence, so some unseen texture in the profile is forgiven.
    lenient = replace(profile, doubt=profile.doubt + 0.04)
    lines = [
        Line(spacing, root, float(loss(lenient, spacing * (profile.level - root))))
        for root in roots
        if _agrees(profile, spacing * (profile.level - root))
    ]
    return min(lines, key=lambda line: line.loss, default=None)


def _agrees(profile: Profile, predicted: NDArray) -> bool:
    """Whether most of the levels with flat blocks show about the ``predicted`` variance."""
    flat = profile.doubt < 0.15 + profile.error
    close = np.abs(np.log(profile.variance / np.maximum(predicted, 1e-30))) < 0.15 + 2 * profile.error
    return bool(np.count_nonzero(flat & close) > np.count_nonzero(flat) / 2)


def least_read_noise(line: Line, profile: Profile, histogram: Histogram) -> float:
    """The smallest read noise that explains how far the data reach below the line's root.

    The line fixes only ``offset - read_noise**2 / gain``. The least read noise gives the lowest offset,
    which is the safe side for a floor under the restored image.
    """
    reach = max(line.root - histogram.quantile(_TAIL_SHARE), 0) / line.gain
    half = _TAIL_DEPTH / 2
    photons = half - math.sqrt(max(half**2 - reach, 0))
    return min(line.gain * photons, math.sqrt(line.gain * max(profile.level[0] - line.root, 0)))


def dark_level(line: Line, read_noise: float, bands: Bands, blank: float | None) -> float:
    """The offset on the line, lowered by up to a tenth of a photon if some block is clearly darker.

    ``blank`` is the lowest value, if whole blocks hold it. Further below, it is padding.
    With little read noise, even so small an excess would leave no image above the floor that fits there.
    """
    offset = line.root + read_noise**2 / line.gain
    darkest = float(bands.level.min()) + 4 * read_noise / math.sqrt(bands.block_size)
    lowest = offset - 0.1 * line.gain
    if blank is not None and blank >= lowest:
        darkest = min(darkest, blank)
    return min(offset, max(darkest, lowest))
