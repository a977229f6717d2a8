"""From the SMRE to the most accurate denoised image."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.noise.model import NoiseModel
from smre_cli.refine.filling import fill_holes
from smre_cli.refine.passes import find_noise
from smre_cli.refine.scene import Scene
from smre_cli.refine.stabilising import Stabiliser

# In noise levels. Sums of squares of anything larger could overflow float32.
_LARGEST = 1e12


def refine_denoised(
    values: Array, observed: Array | None, noise: NoiseModel, pilot: Array, weights: Sequence[float]
) -> Array:
    """Denoise ``values``, starting from the cautious estimate ``pilot``, and fill what is not ``observed``.

    The arrays are (depth, height, width) grids in the data's own units. ``weights`` is the finest spacing
    divided by each axis's own.
    """
    stabiliser = Stabiliser(noise)
    expected = stabiliser.expected(pilot)
    data = stabiliser.forward(values)
    if observed is not None:
        np.copyto(data, expected, where=~observed)
    scene = Scene(
        _single(data - np.median(expected)),
        stabiliser.variance(expected),
        noise.correlation or ((), (), ()),
        tuple(weight if extent > 1 else 0.0 for weight, extent in zip(weights, values.shape, strict=True)),
    )
    residual = _single(data - expected)
    del expected
    if observed is not None and not observed.all():
        fill = fill_holes(scene, ~observed, residual)
        scene = replace(scene, data=scene.data + fill)
        data += fill
    data -= find_noise(scene, residual, observed)
    return _with_flux(stabiliser.intensity(data), values, observed, noise)


def _single(values: Array) -> Array:
    return np.clip(values, -_LARGEST, _LARGEST).astype(np.float32)


def _with_flux(image: Array, values: Array, observed: Array | None, noise: NoiseModel) -> Array:
    """Match the sum of the observed pixels. Each pixel moves in proportion to its variance."""
    seen = True if observed is None else observed
    if noise.gain > 0:
        np.maximum(image, noise.offset, out=image)
    shares = noise.variance(image)
    total = shares.sum(where=seen)
    if total > 0:
        image += (values - image).sum(where=seen) / total * shares
    return image
