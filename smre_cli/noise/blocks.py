"""Split small blocks of the data into frequencies, so that texture can be told from noise."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.sampling import MOST_BLOCKS, block_shape, grid_pixels, nearest_valid

_PATCH_SIZE = 21
_MOST_PATCHES = 3_000
# Keeps the squares of a wild pixel within float32.
_LARGEST = 1e15


@dataclass(frozen=True)
class Blocks:
    """Orthonormal coefficients of the blocks that vary. White noise gives each the same expected power.

    Padding and clipped areas would pass for the flattest of all, so their blocks are left out.
    """

    pixels: NDArray[np.float32]  # a row for every block that varies, less its first value
    level: NDArray[np.float64]  # each block's mean
    power: NDArray[np.float32]  # squared coefficients, without the mean's
    frequency: NDArray[np.float64]  # of each column of power; only the order matters
    shape: tuple[int, ...]  # of a block; empty for patches of scattered pixels
    independence: float  # what one block is worth, given that they overlap
    constant_share: float


def cosine_basis(length: int) -> NDArray[np.float64]:
    """The orthonormal DCT-II, a frequency a row."""
    basis = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def image_blocks(data: NDArray, valid: NDArray[np.bool_], unit: float) -> Blocks:
    """The blocks of one image, with every intensity divided by ``unit``."""
    shape = block_shape(data.shape)
    pixels = grid_pixels(data, shape)
    if not valid.all():
        whole = grid_pixels(valid, shape).all(axis=1)
        if whole.mean() < 0.25 * valid.mean():
            return _scattered_blocks(data, valid, unit)
        pixels = pixels[whole]
    centred, level = _centre(pixels, unit)
    blocks = _cosine_blocks(centred, level, shape, int(np.count_nonzero(valid)))
    if blocks.constant_share == 0:
        return blocks
    clear = ~_straddles_fill(pixels, shape)[centred.any(axis=1)]
    if np.count_nonzero(clear) <= 0.1 * clear.size:
        return blocks
    return replace(blocks, level=blocks.level[clear], power=blocks.power[clear])


def difference_blocks(data: NDArray, frames: NDArray, valid: NDArray[np.bool_], unit: float) -> Blocks:
    """The blocks of the image less each frame, in which a still specimen cancels and the noise remains."""
    shape = block_shape(data.shape)
    most = MOST_BLOCKS // len(frames)
    pixels, whole = grid_pixels(data, shape, most), grid_pixels(valid, shape, most).all(axis=1)
    whole &= ~_straddles_fill(pixels, shape)
    differences, levels = [], []
    for frame in frames:
        others = grid_pixels(frame, shape, most)
        usable = whole & np.isfinite(others).all(axis=1)
        own, own_level = _centre(pixels[usable], unit)
        other, other_level = _centre(others[usable], unit)
        differences.append((own - other) / math.sqrt(2))
        levels.append((own_level + other_level) / 2)
    covered = np.count_nonzero(valid) * (len(frames) + 1) / 2
    return _cosine_blocks(np.concatenate(differences), np.concatenate(levels), shape, covered)


def _straddles_fill(pixels: NDArray, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """The blocks that lie partly in a constant area. Zero counts are scattered; padding is one piece."""
    fills, counts = np.unique(pixels[(pixels == pixels[:, :1]).all(axis=1), 0], return_counts=True)
    if fills.size == 0:
        return np.zeros(len(pixels), bool)
    filled = pixels == fills[np.argmax(counts)]
    share = filled.mean(axis=1)
    steps = [np.diff(filled.reshape(-1, *shape), axis=axis + 1) for axis in range(len(shape))]
    changes = np.concatenate([step.reshape(len(pixels), -1) for step in steps], axis=1).mean(axis=1)
    straddling = changes < 0.6 * 2 * share * (1 - share)
    return straddling & (np.count_nonzero(straddling) > np.count_nonzero(changes) / 2)


def _centre(pixels: NDArray, unit: float) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """Each row less its first value, and its mean. Subtracting first keeps a large offset harmless."""
    scaled = np.subtract(pixels, pixels[:, :1], dtype=np.float64)
    scaled /= unit
    np.clip(scaled, -_LARGEST, _LARGEST, out=scaled)
    return scaled.astype(np.float32), pixels[:, 0].astype(np.float64) / unit + scaled.mean(axis=1)


def _cosine_blocks(pixels: NDArray, level: NDArray, shape: tuple[int, ...], covered: float) -> Blocks:
    basis = np.ones((1, 1), np.float32)
    for side in shape:
        basis = np.kron(basis, cosine_basis(side)).astype(np.float32)
    frequency = (np.indices(shape).reshape(len(shape), -1) / np.c_[list(shape)]).sum(axis=0)
    return _varying(pixels, level, pixels @ basis[1:].T, frequency[1:], shape, covered)


def _scattered_blocks(data: NDArray, valid: NDArray[np.bool_], unit: float) -> Blocks:
    """Polynomials of rising degree, made orthonormal on each patch's own pixels, stand in for cosines."""
    covered = int(np.count_nonzero(valid))
    size = min(_PATCH_SIZE, max(covered // 2, 4))
    index, offsets = nearest_valid(valid, size, min(_MOST_PATCHES, max(covered // 4, 8)))
    exponents = np.array(sorted(product(range(size), repeat=len(offsets)), key=sum)[:size])
    places = offsets - offsets.mean(axis=2, keepdims=True)
    places /= np.maximum(np.abs(places).max(axis=2, keepdims=True), 1)
    polynomials = np.ones((offsets.shape[1], size, size))
    for place, degrees in zip(places, exponents.T, strict=True):
        polynomials *= np.polynomial.chebyshev.chebvander(place, degrees.max())[..., degrees]
    pixels, level = _centre(data[index], unit)
    coefficients = np.einsum("bp,bpc->bc", pixels, np.linalg.qr(polynomials).Q[..., 1:])
    return _varying(pixels, level, coefficients, np.arange(1.0, size), (), covered)


def _varying(
    pixels: NDArray,
    level: NDArray,
    coefficients: NDArray,
    frequency: NDArray,
    shape: tuple[int, ...],
    covered: float,
) -> Blocks:
    varying = pixels.any(axis=1)
    keep = slice(None) if varying.all() else varying
    return Blocks(
        pixels=pixels[keep],
        level=level[keep],
        power=np.square(coefficients[keep], dtype=np.float32),
        frequency=frequency,
        shape=shape,
        independence=min(1.0, 1.3 * covered / max(pixels.size, 1)),
        constant_share=1 - np.count_nonzero(varying) / max(varying.size, 1),
    )
