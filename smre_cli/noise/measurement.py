"""Gather what the data say about their noise, before any model is chosen."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.blocks import Blocks, difference_blocks, image_blocks
from smre_cli.noise.correlation import measure_correlation
from smre_cli.noise.drawings import is_drawing, is_nearly_blank
from smre_cli.noise.model import Correlation
from smre_cli.noise.sampling import Histogram, histogram
from smre_cli.noise.variance import Bands, Profile, split_bands, variance_profile

_MOST_FRAMES = 2


@dataclass(frozen=True)
class Measurement:
    """Intensities here are the data's divided by ``unit``, a power of two near their range."""

    unit: float
    span: float  # the range of the data, without outliers
    histogram: Histogram
    bands: Bands
    profile: Profile
    correlation: Correlation
    brightest: float  # above this level, losing the saturated pixels has narrowed the noise
    nearly_blank: bool

    @property
    def floor(self) -> float | None:
        return self.histogram.pile(0)

    @property
    def ceiling(self) -> float | None:
        return self.histogram.pile(-1)


def measure(data: NDArray, valid: NDArray[np.bool_], frames: NDArray | None) -> Measurement | None:
    """None if the data are constant, binary or drawn, or their valid pixels lie too far apart."""
    complete = valid.all()
    values = histogram(data.ravel() if complete else data[valid])
    if values.values.size <= 2:
        return None
    span = values.quantile(0.999) - values.quantile(0.001) or float(np.ptp(values.values))
    unit = 2.0 ** math.floor(math.log2(span))
    values = replace(values, values=values.values / unit)
    blocks = image_blocks(data, valid, unit)
    if blocks.level.size == 0 or is_drawing(blocks):
        return None

    bands, profile, correlation = _analyse(blocks)
    if frames is not None and len(frames) and blocks.shape:
        differences = difference_blocks(data, np.asarray(frames[:_MOST_FRAMES]), valid, unit)
        if differences.level.size > blocks.level.size / 4:
            temporal = _analyse(differences)
            if _frames_help(profile, temporal[1]):
                bands, profile, correlation = temporal

    brightest = math.inf
    if values.pile(-1) is not None or (not complete and (data[~valid] >= values.values[-1] * unit).any()):
        clear = profile.level + 2.8 * np.sqrt(profile.variance) < values.values[-1]
        if clear.sum() >= 2 and not clear.all():
            profile = profile.where(np.logical_and.accumulate(clear) if clear[:2].all() else clear)
            brightest = profile.level[-1]
    return Measurement(
        unit, span / unit, values, bands, profile, correlation, brightest, is_nearly_blank(blocks)
    )


def _analyse(blocks: Blocks) -> tuple[Bands, Profile, Correlation]:
    correlation, spectrum = measure_correlation(blocks)
    bands = split_bands(blocks, spectrum)
    return bands, variance_profile(bands), correlation


def _frames_help(single: Profile, temporal: Profile) -> bool:
    """Motion raises the variance of differences. Noise that the frames share lowers it more than texture can."""
    ratio = np.interp(single.level, temporal.level, temporal.variance) / single.variance
    explained = np.exp(-3 * single.doubt - 0.08)
    return bool(np.median(ratio) < 1.02 and np.median(ratio / explained) > 1)
