"""From a plane of numbers to a PNG."""

import imagecodecs
import numpy as np

from smre_cli.grids import Array
from smre_cli.report.panel import Picture

# Colours at even steps from the lowest value to the highest, and how many levels lie between them.
# Noise does not compress, so the residual gets few.
PALETTES = {
    "signed": (("#17427f", "#6ba3d6", "#f7f7f5", "#eb9663", "#9c2418"), 17),
    "heat": (("#120d2b", "#61227d", "#c8476a", "#f9a03f", "#fdf6c3"), 64),
}


def paint(
    plane: Array, palette: str, low: float, high: float, ends: tuple[str, str] | None = None
) -> Picture:
    """Values beyond ``low`` and ``high`` saturate. NaN is transparent."""
    stops, levels = PALETTES[palette]
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    steps = np.linspace(0, len(stops) - 1, levels)
    colours = np.stack([np.interp(steps, range(len(stops)), channel) for channel in channels], axis=1)
    known = np.isfinite(plane)
    shares = np.clip((np.where(known, plane, low) - low) / ((high - low) or 1.0), 0, 1)
    pixels = colours.round().astype(np.uint8)[np.rint(shares * (levels - 1)).astype(np.intp)]
    if not known.all():
        pixels = np.dstack([pixels, np.uint8(255) * known])
    # Filters predict a pixel from its neighbours, which only scrambles a few repeated colours.
    png = imagecodecs.png_encode(np.ascontiguousarray(pixels), filter=imagecodecs.PNG.FILTER.NONE)
    return Picture(bytes(png), palette, *(ends or (f"{low:.4g}", f"{high:.4g}")))


def shrink(plane: Array, factor: int) -> tuple[Array, Array]:
    """The mean of the finite values in each block of ``factor`` by ``factor``, and their count."""
    known = np.isfinite(plane)
    sums, counts = np.where(known, plane, 0).astype(np.float64), known.astype(np.int32)
    for axis, extent in enumerate(plane.shape):
        starts = np.arange(0, extent, factor)
        sums, counts = np.add.reduceat(sums, starts, axis), np.add.reduceat(counts, starts, axis)
    return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan), counts


def display_range(values: Array) -> tuple[float, float]:
    """Nearly all of the values, so that a few extreme pixels do not darken the rest."""
    sample = values.reshape(-1)[:: max(values.size >> 20, 1) | 1]
    sample = sample[np.isfinite(sample)].astype(np.float64)
    if sample.size == 0:
        return 0.0, 1.0
    low, high = np.quantile(sample, [0.0005, 0.9995])
    return (float(low), float(high)) if high > low else (float(sample.min()), float(sample.max()))
