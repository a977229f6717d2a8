"""The memory layout that the patch kernels share, and tiles that threads can fill without meeting."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from smre_cli.grids import Array
from smre_cli.refine.lanes import LANES

Arrays = tuple[Array, ...]


def blank(shape: Sequence[int]) -> Array:
    """Float32 zeros with spare columns, so that a vector which starts in a row also ends in it."""
    return np.zeros((shape[0], shape[1], shape[2] + LANES), np.float32)


def inside(canvas: Array) -> Array:
    """The view without the spare columns."""
    return canvas[..., :-LANES]


def painted(values: Array) -> Array:
    canvas = blank(values.shape)
    inside(canvas)[...] = values
    return canvas


def corners(extent: int, side: int, step: int, phase: int = 0) -> Array:
    """Where windows start along one axis: every ``step`` pixels from ``phase``, and at both ends."""
    last = extent - side
    return np.unique(np.r_[0, np.arange(phase % step, last, step), last])


def rounds(starts: Sequence[Array], sides: Sequence[int]) -> Iterator[Array]:
    """Split the windows at ``starts`` into tiles, and the tiles into rounds in which none are neighbours.

    A tile is a row of (first, stop) indices into ``starts`` for each axis. Tiles of one round lie more
    than ``sides`` apart, so each pixel's sum is taken in the same order on any number of threads.
    """
    spans = []
    for places, side in zip(starts, sides, strict=True):
        edges = np.r_[np.unique(places // side, return_index=True)[1], places.size]
        spans.append(np.column_stack([edges[:-1], edges[1:]]))
    for parities in itertools.product((0, 1), repeat=3):
        chosen = [span[parity::2] for span, parity in zip(spans, parities, strict=True)]
        picks = np.indices([len(span) for span in chosen]).reshape(3, -1)
        if picks.size:
            yield np.hstack([span[pick] for span, pick in zip(chosen, picks, strict=True)])
