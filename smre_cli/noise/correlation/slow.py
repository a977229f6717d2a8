"""Add the slow part of correlated noise, such as the blotches that a colour camera's processing leaves.

Blocks of eight pixels cannot tell it from the image. In a copy binned 2x2 they can.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.correlation.spectrum import rounded_lags
from smre_cli.noise.model import Correlation, NoiseModel

# Noise that is this correlated along two axes has been through processing that may have added blotches.
_PROCESSED = 0.3
# Texture alone makes the binned copy's noise seem up to about a fifth stronger in large boxes.
_CLEARLY_MORE = 1.4
_SIDES = (2, 4, 8, 16)
_LAGS = 8


def may_have_slow_part(noise: NoiseModel) -> bool:
    return sum(bool(lags) and lags[0] > _PROCESSED for lags in noise.correlation) == 2


def binned(values: NDArray, noise: NoiseModel) -> NDArray[np.float64]:
    """The means of pairs along the correlated axes. Any more axes come first."""
    for axis, lags in enumerate(noise.correlation, start=values.ndim - len(noise.correlation)):
        if lags:
            firsts = np.arange(0, values.shape[axis] - 1, 2)
            values = np.add(values.take(firsts, axis), values.take(firsts + 1, axis), dtype=np.float64) / 2
    return values


def with_slow_part(fine: NoiseModel, coarse: NoiseModel, levels: NDArray) -> NoiseModel:
    """``fine``, made to agree with the binned copy's noise ``coarse`` in boxes of every size."""
    own, found = (float(np.median(noise.variance(levels))) for noise in (fine, coarse))
    wanted = found * np.array([_of_mean(coarse.correlation, side // 2) for side in _SIDES])
    if not coarse.correlation or wanted[-1] < _CLEARLY_MORE * own * _of_mean(fine.correlation, _SIDES[-1]):
        return fine
    # What varies within a small box is what the first estimate saw.
    wanted = np.r_[own * (1 - _of_mean(fine.correlation, 4)), wanted]

    def excess(correlation: Correlation) -> NDArray[np.float64]:
        shares = [1 - _of_mean(correlation, 4), *(_of_mean(correlation, side) for side in _SIDES)]
        return np.asarray(np.log(wanted / shares))

    candidates = [
        _mixed(fine.correlation, share, width)
        for share in np.arange(1, 9) * 0.04
        for width in (2.0, 3.0, 4.0)
    ]
    best = min(candidates, key=lambda correlation: excess(correlation).var())
    factor = math.exp(excess(best).mean()) / own
    return replace(fine, gain=fine.gain * factor, read_noise=fine.read_noise * factor**0.5, correlation=best)


def _mixed(correlation: Correlation, share: float, width: float) -> Correlation:
    tail = share * np.exp(-0.5 * (np.arange(1, _LAGS + 1) / width) ** 2)
    return tuple(
        rounded_lags(tail + (1 - share) * np.r_[lags, np.zeros(_LAGS - len(lags))]) if lags else ()
        for lags in correlation
    )


@functools.lru_cache(maxsize=256)
def _of_mean(correlation: Correlation, side: int) -> float:
    """The variance of the mean over a square, as a share of a pixel's."""
    sums = (
        1 + 2 * sum(value * max(1 - lag / side, 0) for lag, value in enumerate(lags, 1))
        for lags in correlation
    )
    return math.prod(sums) / side**2
