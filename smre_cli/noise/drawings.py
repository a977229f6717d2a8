"""Recognise noise-free graphics, whose edges and dots would otherwise be measured as noise."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.blocks import Blocks


def is_drawing(blocks: Blocks) -> bool:
    """Whether the data are flat areas with edges. Coarse noise has ties too, but it has lone peaks."""
    pixels = _sample(blocks)
    tied = _tied_share(pixels)
    if tied < 0.5 or not blocks.shape:
        return False
    pixels = pixels.reshape(-1, *blocks.shape)
    spans = {-1: slice(None, -2), 0: slice(1, -1), 1: slice(2, None)}
    choices = [list(spans.values()) if side > 2 else [slice(None)] for side in blocks.shape]
    middle = tuple(spans[0] if side > 2 else slice(None) for side in blocks.shape)
    neighbours = [pixels[:, *shift] for shift in product(*choices) if shift != middle]
    if not neighbours:
        return False
    centre = pixels[:, *middle]
    peaks = (centre > np.max(neighbours, axis=0)) | (centre < np.min(neighbours, axis=0))
    return bool(peaks.mean() < 0.02 * (1 - tied))


def is_nearly_blank(blocks: Blocks) -> bool:
    """Whether a few marks lie on a constant ground. Very sparse photon counts look the same."""
    return blocks.constant_share > 0.5 and _tied_share(_sample(blocks)) > (0.9 if blocks.shape else 0.5)


def _sample(blocks: Blocks) -> NDArray[np.float32]:
    return blocks.pixels[:: len(blocks.pixels) // 2000 | 1]


def _tied_share(pixels: NDArray) -> float:
    return float((pixels[:, 1:] == pixels[:, :-1]).mean())
