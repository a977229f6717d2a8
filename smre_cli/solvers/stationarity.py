"""What the forces that remain on an image say about its way still to go."""

import math
from typing import NamedTuple

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import ThreadedKernel, kernel, prange, uint64

_BLOCK = 16


class Imbalance(NamedTuple):
    # The force along the image's recent movement, and the product of their lengths.
    along: float
    at_most: float
    # The root mean square of the force's means over blocks of a plane. Wide areas creep at this rate.
    drift: float


def imbalance(force: Array, less: Array | None, image: Array, earlier: Array) -> Imbalance:
    """The force is ``force`` minus ``less``, and the movement ``image`` minus ``earlier``."""
    width = image.shape[-1]
    force, image, earlier = (array.reshape(-1, width) for array in (force, image, earlier))
    totals = np.empty((math.ceil(len(image) / _BLOCK), 4))
    _sum_strips(force, None if less is None else less.reshape(-1, width), image, earlier, totals)
    along, square, moved, blocks = totals.sum(axis=0).tolist()
    return Imbalance(abs(along), math.sqrt(square * moved), math.sqrt(blocks / image.size) / _BLOCK)


@ThreadedKernel
def _sum_strips(force: Array, less: Array | None, image: Array, earlier: Array, totals: Array) -> None:
    for strip in prange(len(totals)):
        _sum_strip(force, less, image, earlier, np.int64(strip) * _BLOCK, totals[strip])


@kernel
def _sum_strip(
    force: Array, less: Array | None, image: Array, earlier: Array, top: int, totals: Array
) -> None:
    height, width = image.shape
    columns = np.zeros(width, force.dtype)
    along = square = moved = blocks = 0.0
    for row in range(top, min(top + _BLOCK, height)):
        for x in range(uint64(width)):
            value = force[row, x] if less is None else force[row, x] - less[row, x]
            movement = image[row, x] - earlier[row, x]
            along += value * movement
            square += value * value
            moved += movement * movement
            columns[x] += value
    for left in range(0, width, _BLOCK):
        blocks += columns[left : left + _BLOCK].sum() ** 2
    totals[0], totals[1], totals[2], totals[3] = along, square, moved, blocks
