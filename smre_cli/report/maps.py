"""The small pictures that explain a fit: its residual, where it is worst, and the PSF."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter

from smre_cli.grids import Array, as_volume
from smre_cli.report.panel import Map
from smre_cli.report.pictures import display_range, paint, shrink

_LONGEST_SIDE = 384
# The residual's colours saturate at this many standard deviations.
_DEVIATIONS = 4.0
# Misfit is sought in squares of these sides. Noise alone stays below the darkest colour nearly everywhere.
_SIDES, _CHANCE, _LEAST_TOP = (3, 7, 15), 3.0, 8.0
# The PSF is shown down to this share of its peak, and cut off where it has fallen to the second.
_FAINTEST, _CROPPED = 1e-3, 1e-2


def residual_map(residual: Array, plane: int, standardized: bool, caption: str) -> Map:
    """``residual`` is a volume, and NaN at the pixels that did not count."""
    factor = math.ceil(max(residual.shape[1:]) / _LONGEST_SIDE)
    values, counts = shrink(residual[plane], factor)
    reach, unit = (
        (_DEVIATIONS, "\u03c3") if standardized else (max(map(abs, display_range(residual))) or 1.0, "")
    )
    # A mean of many pixels is less noisy, and is scaled back so that noise keeps its look.
    values = values * np.sqrt(counts) if standardized else values
    picture = paint(values, "signed", -reach, reach, (f"\u2212{reach:.3g}{unit}", f"+{reach:.3g}{unit}"))
    title = "Residual" + f", plane {plane}" * (len(residual) > 1)
    return Map(title, ((picture, values.shape[1] / values.shape[0]),), caption)


def misfit_map(residual: Array, spacing: Sequence[float] | None, slow_power: float) -> Map:
    """How far local sums of a standardised residual stray, at the worst along each line of sight."""
    factor, side = math.ceil(max(residual.shape[1:]) / _LONGEST_SIDE), []
    above: Array = np.zeros(1)
    for plane in residual:
        values = np.nan_to_num(plane, posinf=0, neginf=0).astype(np.float32)
        worst = np.max(
            [length * np.abs(uniform_filter(values, length, mode="constant")) for length in _SIDES], axis=0
        )
        for axis, extent in enumerate(worst.shape):
            worst = np.maximum.reduceat(worst, np.arange(0, extent, factor), axis)
        above = np.maximum(above, worst / slow_power**0.5)
        side.append(worst.max(axis=0) / slow_power**0.5)
    top = max(float(np.quantile(above, 0.999)), _LEAST_TOP)
    ends = (f"{_CHANCE:g}\u03c3", f"{top:.0f}\u03c3")
    parts = [(paint(above, "heat", _CHANCE, top, ends), above.shape[1] / above.shape[0])]
    if len(residual) > 1:
        parts.append((paint(np.array(side), "heat", _CHANCE, top, ends), _aspect(residual.shape, spacing)))
    caption = (
        "Bright where the data and the model disagree over a patch. Noise alone stays below about 5\u03c3."
    )
    return Map(
        "Where the model fits worst",
        tuple(parts),
        caption + " From above and from the side." * (len(parts) > 1),
    )


def psf_map(kernel: Array, spacing: Sequence[float] | None) -> Map:
    volume = as_volume(kernel / kernel.max())
    peak = [int(at) for at in np.unravel_index(volume.argmax(), volume.shape)]
    reach = 2 * int(np.abs(np.argwhere(volume > _CROPPED)[:, 1:] - peak[1:]).max()) + 2
    rows, columns = (slice(max(at - reach, 0), at + reach + 1) for at in peak[1:])
    shown = np.log10(np.maximum(volume[:, rows, columns], _FAINTEST))
    planes = [(shown[peak[0]], shown.shape[2] / shown.shape[1])]
    if len(shown) > 1:
        planes.append((shown[:, peak[1] - rows.start], _aspect(shown.shape, spacing)))
    parts = tuple(
        (paint(plane, "heat", math.log10(_FAINTEST), 0, (f"{_FAINTEST:.1%}", "peak")), aspect)
        for plane, aspect in planes
    )
    caption = "In focus and from the side" if len(parts) > 1 else "As it was used"
    return Map("PSF", parts, f"{caption}, on a logarithmic scale.")


def _aspect(shape: Sequence[int], spacing: Sequence[float] | None) -> float:
    stretch = spacing[-1] / spacing[0] if spacing and len(spacing) == 3 else 1.0
    return shape[2] / shape[0] * stretch
