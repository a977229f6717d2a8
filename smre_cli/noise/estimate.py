"""Estimate the noise model from the data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smre_cli.errors import DataError
from smre_cli.noise.blocks import block_shape, grid_pixels, transform
from smre_cli.noise.model import NoiseModel


@dataclass(frozen=True)
class NoiseEstimate:
    """The model, and one-line remarks on it for the user."""

    model: NoiseModel
    notes: tuple[str, ...] = ()


def estimate_noise(
    data: NDArray,
    *,
    kind: str = "auto",
    sigma: float | None = None,
    gain: float | None = None,
    offset: float | None = None,
    read_noise: float | None = None,
    valid: NDArray[np.bool_] | None = None,
    frames: NDArray | None = None,
    saturation: float | None = None,
) -> NoiseEstimate:
    """Keep the parameters that are given and estimate the others."""
    if sigma is not None:
        return NoiseEstimate(NoiseModel("gaussian", read_noise=sigma))
    values = np.where(np.isfinite(data) & (True if valid is None else valid), data, np.nan).astype(float)
    if kind == "poisson":
        if (values < (offset or 0.0)).any():
            raise DataError("Counts cannot lie below the offset. Use --noise poisson-gaussian.")
        return NoiseEstimate(NoiseModel("poisson", gain or 1.0, offset or 0.0))
    if gain is not None:
        return NoiseEstimate(NoiseModel("poisson-gaussian", gain, offset or 0.0, read_noise or 0.0))
    shape = block_shape(values.shape)
    pixels = grid_pixels(values, shape)
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if values.size < 8 or not len(pixels) or not np.ptp(pixels, axis=1).any():
        steps = np.diff(values[np.isfinite(values)])
        spread = float(np.median(np.abs(steps))) / 0.954 if steps.size else 0.0
        return NoiseEstimate(NoiseModel("gaussian", read_noise=spread, estimated=True))
    blocks = transform(pixels, pixels.mean(axis=1), shape, values.size)
    high = blocks.frequency >= np.median(blocks.frequency)
    guide = blocks.power[:, ~high].mean(axis=1)
    variance = blocks.power[guide <= np.quantile(guide, 0.3)][:, high].mean()
    return NoiseEstimate(NoiseModel("gaussian", read_noise=float(np.sqrt(variance)), estimated=True))
