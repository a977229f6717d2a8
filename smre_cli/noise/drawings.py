"""Recognise noise-free graphics, whose edges and dots would otherwise be measured as noise."""

from itertools import product

import numpy as np

from smre_cli.noise.blocks import Blocks


def looks_drawn(blocks: Blocks) -> bool:
    """Whether the data are a few marks on a constant ground, or flat areas with edges.

    Coarsely rounded noise has ties too, but it has lone peaks. Very sparse photon counts do look drawn.
    """
    pixels = blocks.pixels[:: len(blocks.pixels) // 2000 | 1]
    tied = float((pixels[:, 1:] == pixels[:, :-1]).mean())
    if blocks.constant_share > 0.5 and tied > (0.9 if blocks.shape else 0.5):
        return True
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
