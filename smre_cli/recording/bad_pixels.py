"""Pixels that carry no usable measurement: not finite, saturated, hot or dead."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.model import NoiseModel
from smre_cli.noise.outliers import extreme_outliers, sharper_than_psf
from smre_cli.noise.saturation import find_ceiling

_KEEP_THEM = "If they are real, pass --no-mask-bad-pixels."
# Beyond these shares the pixels are the picture itself, not defects in it.
_MOST_SATURATED = 0.25
_MOST_OUTLIERS = 0.02


@dataclass(frozen=True)
class BadPixels:
    """``mask`` is True where a pixel should leave the constraints; ``notes`` say how many, and where."""

    mask: NDArray[np.bool_]
    notes: tuple[str, ...] = ()


def find_unusable(data: NDArray, saturation: float | None = None) -> BadPixels:
    """Find NaN, infinite and saturated pixels. This needs no noise model.

    Values from ``saturation`` up are saturated. If there are none, as when a 12-bit camera fills a 16-bit
    file, a pile-up at the maximum of noisy data is.
    """
    data = np.asarray(data)
    mask = ~np.isfinite(data)
    notes = []
    if mask.any():
        notes.append(f"Filled in {_count(mask, 'NaN or infinite')} at {_positions(mask)}.")
    reached = saturation is not None and bool(((data >= saturation) & ~mask).any())
    ceiling = saturation if reached else find_ceiling(data, ~mask)
    if ceiling is not None:
        saturated = (data >= ceiling) & ~mask
        if (saturated | mask).all() or (not reached and saturated.mean() > _MOST_SATURATED):
            notes.append(
                f"{saturated.mean():.0%} of the pixels are at the maximum, {ceiling:g}. "
                "That is too many to fill in, so they are taken as measured."
            )
        elif saturated.any():
            mask |= saturated
            notes.append(
                f"Filled in {_count(saturated, 'saturated')} (value {ceiling:g}) at {_positions(saturated)}. "
                "Their true intensity is unknown; --no-mask-bad-pixels takes them as measured."
            )
    return BadPixels(mask, tuple(notes))


def find_hot(
    data: NDArray,
    noise: NoiseModel,
    valid: NDArray[np.bool_] | None,
    psf: NDArray | None = None,
    saturated: NDArray[np.bool_] | None = None,
) -> BadPixels:
    """Find hot and dead pixels among the ``valid`` ones.

    With a ``psf``, these are spots of up to 2x2 pixels that neither the blur nor the noise explains.
    Without one, a single bright pixel may be real, so only those far outside the image's range count.
    """
    data = np.asarray(data)
    usable = np.isfinite(data) if valid is None else np.isfinite(data) & valid
    if not usable.any() or (noise.gain == 0 and noise.read_noise == 0):
        return BadPixels(np.zeros(data.shape, bool))
    if psf is None:
        hot, dead = extreme_outliers(data, noise, usable)
    else:
        hot, dead = sharper_than_psf(data, noise, usable, np.asarray(psf))
        if saturated is not None and saturated.any() and hot.any():
            from scipy.ndimage import maximum_filter

            # The flank of a saturated spot only looks lone because its brighter neighbours are missing.
            hot &= ~maximum_filter(saturated, 3)
    mask = hot | dead
    if np.count_nonzero(mask) > max(_MOST_OUTLIERS * data.size, 16):
        cause = "" if psf is None else " The PSF may be too wide."
        note = f"Kept {_count(mask, 'outlying')}: they are too many to be defects.{cause}"
        return BadPixels(np.zeros(data.shape, bool), (note,))
    notes = tuple(
        f"Filled in {_count(found, name)} at {_positions(found)}. {_KEEP_THEM}"
        for name, found in (("hot", hot), ("dead", dead))
        if found.any()
    )
    return BadPixels(mask, notes)


def _count(mask: NDArray[np.bool_], adjective: str) -> str:
    count = int(np.count_nonzero(mask))
    return f"{count:,} {adjective} pixel{'s' * (count != 1)}"


def _positions(mask: NDArray[np.bool_], shown: int = 3) -> str:
    found = np.flatnonzero(mask)
    places = np.transpose(np.unravel_index(found[:shown], mask.shape))
    listed = ", ".join(f"({', '.join(map(str, place))})" for place in places)
    return listed + (f" and {found.size - shown:,} more" if found.size > shown else "")
