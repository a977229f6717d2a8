"""The level of a recording's darkest area."""

import math

from scipy.ndimage import uniform_filter

from smre_cli.noise.model import Correlation
from smre_cli.refine.deconvolve.likelihood import Recording

# Noise lowers the darkest of n boxes by about this share of sqrt(2 log n) deviations.
_EXPECTED_DIP = 0.7


def background_level(recording: Recording, correlation: Correlation) -> float:
    """The mean of the darkest box, at the size of box that bounds that level most tightly."""
    shape = recording.values.shape
    inflation = math.prod(max(1 + 2 * sum(lags), 1) for lags in correlation)
    seen = recording.values * recording.observed
    complete = bool(recording.observed.all())
    estimates = []
    for doubling in range(max(math.ceil(math.log2(max(shape) / 3)), 0) + 1):
        sides = [min(3 << doubling, extent) for extent in shape]
        inside = tuple(
            slice(side // 2, extent - (side - 1) // 2) for side, extent in zip(sides, shape, strict=True)
        )
        means, coverage = uniform_filter(seen, sides)[inside], 1.0
        if not complete:
            shares = uniform_filter(recording.observed, sides)[inside]
            coverage = 0.7 * float(shares.max())
            means = means[shares >= coverage] / shares[shares >= coverage]
        darkest, pixels = float(means.min()), coverage * math.prod(sides)
        variance = max(darkest + recording.read_variance, 0) if recording.photons else 1.0
        error = math.sqrt(inflation * variance / pixels)
        deviations = math.sqrt(2 * math.log(seen.size / math.prod(sides)))
        # A box without photons has no variance to show, yet need not be dark.
        unseen = (deviations + 1) ** 2 / pixels if recording.photons else 0.0
        bound = darkest + (deviations + 1) * error + unseen
        estimates.append((bound, darkest + _EXPECTED_DIP * deviations * error))
    return min(estimates)[1]
