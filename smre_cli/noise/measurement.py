"""Gather what the data say about their noise, before any model is chosen."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.blocks import Blocks, difference_blocks, image_blocks
from smre_cli.noise.correlation.spectrum import measure_correlation
from smre_cli.noise.curves import Limits
from smre_cli.noise.drawings import looks_drawn
from smre_cli.noise.model import Correlation
from smre_cli.noise.sampling import Histogram, histogram
from smre_cli.noise.variance import Bands, Profile, split_bands, variance_profile

_MOST_FRAMES = 2
# Noise below this share of the data's range is the rounding of floating-point numbers.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Measurement:
    """Intensities here are the data's divided by ``unit``, a power of two near their range."""

    unit: float
    span: float  # the range of the data, without outliers
    histogram: Histogram
    bands: Bands
    profile: Profile
    correlation: Correlation
    limits: Limits
    looks_drawn: bool
    has_constant_blocks: bool


def measure(data: NDArray, valid: NDArray[np.bool_], frames: NDArray | None) -> Measurement | None:
    """None if the data are constant, binary or smooth, or their valid pixels lie too far apart."""
    complete = valid.all()
    values = histogram(data.ravel() if complete else data[valid])
    if values.values.size <= 2:
        return None
    span = values.quantile(0.999) - values.quantile(0.001) or float(np.ptp(values.values))
    unit = 2.0 ** math.floor(math.log2(span))
    values = replace(values, values=values.values / unit)
    blocks = image_blocks(data, valid, unit)
    if blocks.level.size == 0:
        return None

    bands, profile, correlation = _analyse(blocks)
    if profile.variance.max() < ROUNDING**2:
        return None
    if frames is not None and len(frames) and blocks.shape:
        differences = difference_blocks(data, np.asarray(frames[:_MOST_FRAMES]), valid, unit)
        if differences.level.size > blocks.level.size / 4:
            temporal = _analyse(differences)
            if _frames_help(profile, temporal[1]):
                bands, profile, correlation = temporal

    top = float(values.values[-1])
    removed = not complete and _hides_ceiling(data[~valid], top * unit)
    limits = Limits(values.pile(0), top if removed else values.pile(-1), removed)
    if limits.ceiling is not None:
        # Near the ceiling the variance bends down, and no line fits.
        clear = profile.level + 2.8 * np.sqrt(profile.variance) < top
        if clear.sum() >= 2:
            profile = profile.where(np.logical_and.accumulate(clear) if clear[:2].all() else clear)
    return Measurement(
        unit,
        span / unit,
        values,
        bands,
        profile,
        correlation,
        limits,
        looks_drawn(blocks),
        blocks.constant_share > 0,
    )


def _hides_ceiling(ignored: NDArray, top: float) -> bool:
    """Whether the ignored pixels include a pile just above the valid ones. A few hot pixels are no pile."""
    above = ignored[np.isfinite(ignored) & (ignored > top)]
    return bool(above.size >= 3 and np.mean(above == above.min()) > 0.5)


def _analyse(blocks: Blocks) -> tuple[Bands, Profile, Correlation]:
    correlation, spectrum = measure_correlation(blocks)
    bands = split_bands(blocks, spectrum)
    return bands, variance_profile(bands), correlation


def _frames_help(single: Profile, temporal: Profile) -> bool:
    """Motion raises the variance of differences; noise shared by frames lowers it beyond doubt."""
    ratio = np.interp(single.level, temporal.level, temporal.variance) / single.variance
    explained = np.exp(-0.08 - 3 * single.doubt - 60 * np.minimum(single.doubt, 0.5) ** 2)
    return bool(np.median(ratio) < 1.02 and np.median(ratio / explained) > 1)
