"""Cut data into small blocks and split each into frequencies, so that texture can be told from noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_SIDE = 8
_LENGTH_IN_1D = 32
_MOST_BLOCKS = 17_000


@dataclass(frozen=True)
class Blocks:
    """Orthonormal coefficients of many blocks. White noise gives every one the same expected power."""

    level: NDArray[np.float64]  # each block's mean
    power: NDArray[np.float32]  # squared coefficients, a row a block, without the mean's
    frequency: NDArray[np.float64]  # of each column, from 0 to about 1
    shape: tuple[int, ...]  # of a block; empty if it is a scatter of pixels
    independence: float  # what one block is worth, given that they overlap
    constant_share: float  # of the blocks that were left out for holding one value
    tied_share: float  # of neighbouring pixels that are equal, in the other blocks


def cosine_basis(length: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II, a frequency a row."""
    basis = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """8x8 within a plane where that fits; thin data get longer blocks."""
    axes = sorted(range(len(shape)), key=lambda axis: (min(shape[axis], _SIDE), axis))[-2:]
    block = [min(length, _SIDE) if axis in axes else 1 for axis, length in enumerate(shape)]
    longest = axes[-1]
    across = math.prod(block) // block[longest]
    block[longest] = max(block[longest], min(_LENGTH_IN_1D // across, shape[longest] // 8))
    return tuple(block)


def grid_pixels(data: NDArray, shape: tuple[int, ...]) -> NDArray:
    """Half-overlapping blocks, a row each; of large data, an evenly spread sample."""
    strides = tuple(slice(None, None, max(side // 2, 1)) for side in shape)
    windows = sliding_window_view(data, shape)[strides]
    grid = windows.shape[: data.ndim]
    count = math.prod(grid)
    if count > _MOST_BLOCKS:
        windows = windows[np.unravel_index(spread_sample(count, _MOST_BLOCKS), grid)]
    return windows.reshape(-1, math.prod(shape))


def spread_sample(count: int, wanted: int) -> NDArray[np.intp]:
    """One index from each of ``wanted`` equal stretches, jittered so as not to lock onto a column."""
    steps = np.arange(min(count, wanted))
    return ((steps + steps * 0.6180339887 % 1) * (count / steps.size)).astype(np.intp)


def transform(pixels: NDArray, level: NDArray, shape: tuple[int, ...], data_size: int) -> Blocks:
    """The DCT of ``pixels``, whose rows are blocks of that ``shape`` at those mean ``level``s."""
    pixels, varying, tied_share = without_constant_rows(pixels)
    basis = np.ones((1, 1), np.float32)
    for side in shape:
        basis = np.kron(basis, cosine_basis(side)).astype(np.float32)
    frequency = sum(np.indices(shape)[axis] / side for axis, side in enumerate(shape))
    return Blocks(
        level=level[varying],
        power=np.square(pixels @ basis[1:].T),
        frequency=np.ravel(frequency)[1:] / sum(side > 1 for side in shape),
        shape=shape,
        independence=min(1.0, 1.4 * data_size / (varying.size * math.prod(shape))),
        constant_share=1 - float(varying.mean()),
        tied_share=tied_share,
    )


def without_constant_rows(pixels: NDArray) -> tuple[NDArray[np.float32], NDArray[np.bool_], float]:
    """The rows that vary, each less its first value; which they are; and their share of tied neighbours.

    Padding, masks and clipped areas hold no noise and would pass for the flattest blocks of all.
    """
    centred = (pixels - pixels[:, :1]).astype(np.float32, copy=False)
    varying = centred.any(axis=1)
    if not varying.all():
        centred = centred[varying]
    sample = centred[:: max(len(centred) // 2000, 1)]
    return centred, varying, float((sample[:, 1:] == sample[:, :-1]).mean()) if sample.size else 1.0
