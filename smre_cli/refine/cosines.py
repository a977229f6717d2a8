"""Empirical Wiener filtering in sliding cosine windows."""

import numpy as np

from smre_cli.grids import Array, Grid
from smre_cli.kernels import ThreadedKernel, kernel, prange
from smre_cli.noise.model import Correlation
from smre_cli.refine.canvas import Arrays, blank, corners, inside, rounds
from smre_cli.refine.lanes import LANES, load, multiply, spread, store

# Windows along a row that are transformed together.
_RUN = 128


def cosine_noise(
    guide: Array,
    residual: Array,
    variance: Array,
    correlation: Correlation,
    window: Grid,
    steps: tuple[int, int],
) -> Array:
    """The noise in ``guide + residual``, taking each cosine's power in the guide for that of the truth.

    The arrays are canvases; ``variance`` is the noise's mean in the window that starts at each pixel.
    Windows start at every column, and every ``steps`` planes and rows.
    """
    shape = inside(guide).shape
    bases = [_basis(side) for side in window]
    powers = [
        np.einsum("ki,ij,kj->k", basis, covariance(lags, len(basis)), basis)
        for basis, lags in zip(bases, correlation or ((), (), ()), strict=True)
    ]
    spectrum = np.maximum(np.einsum("i,j,k->ijk", *powers), 1e-3).astype(np.float32).ravel()
    tapers = [np.kaiser(side, 2.0) for side in window]
    across, along = np.kron(bases[0], bases[1]), bases[2]
    taper = np.kron(tapers[0], tapers[1])
    matrices = tuple(
        matrix.astype(np.float32).ravel()
        for matrix in (across, along, across * taper, along * tapers[2], taper, tapers[2])
    )
    starts = (
        corners(shape[0], window[0], steps[0]),
        corners(shape[1], window[1], steps[1]),
        np.arange(0, shape[2] - window[2] + 1, _RUN),
    )
    total, weight = blank(shape), blank(shape)
    flat = tuple(canvas.ravel() for canvas in (guide, residual, variance, total, weight))
    for tiles in rounds(starts, (window[0], max(window[1], 32), _RUN)):
        _filter_tiles(flat, guide.shape, window, matrices, spectrum, starts, tiles)
    return inside(total) / inside(weight)


def covariance(lags: tuple[float, ...], length: int) -> Array:
    """The correlation matrix of ``length`` pixels in a line."""
    distances = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    return np.r_[1.0, lags, np.zeros(length)][distances]


def _basis(length: int) -> Array:
    basis = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(length) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


@ThreadedKernel
def _filter_tiles(
    flat: Arrays, shape: Grid, window: Grid, matrices: Arrays, spectrum: Array, starts: Arrays, tiles: Array
) -> None:
    for tile in prange(len(tiles)):
        _filter_tile(flat, shape, window, matrices, spectrum, starts, tiles[tile])


@kernel
def _filter_tile(
    flat: Arrays, shape: Grid, window: Grid, matrices: Arrays, spectrum: Array, starts: Arrays, tile: Array
) -> None:
    guide, residual, variance, total, weight = flat
    across, along, across_back, along_back, across_taper, along_taper = matrices
    lines, side = window[0] * window[1], window[2]
    left = starts[2][tile[4]]
    count = min(_RUN, shape[2] - LANES - side + 1 - left)
    width, pitch = count + side - 1, _RUN + side + 2 * LANES
    pixels = np.zeros(2 * lines * pitch, np.float32)
    mixed = np.zeros(2 * lines * pitch, np.float32)
    signal = np.zeros(side * _RUN, np.float32)
    noise = np.zeros(lines * side * _RUN, np.float32)
    trust = np.zeros(_RUN, np.float32)
    cover = np.zeros(pitch, np.float32)
    one, zero = spread(1.0), spread(0.0)
    for plane in range(tile[0], tile[1]):
        for row in range(tile[2], tile[3]):
            corner = (starts[0][plane] * shape[1] + starts[1][row]) * shape[2] + left
            for line in range(lines):
                source = corner + (line // window[1] * shape[1] + line % window[1]) * shape[2]
                for x in range(0, width, LANES):
                    store(pixels, line * pitch + x, load(guide, source + x))
                    store(pixels, (lines + line) * pitch + x, load(residual, source + x))
            for start in range(0, 2 * lines * pitch, lines * pitch):
                multiply(
                    (mixed, start, pitch),
                    (across, 0, lines, 1),
                    (pixels, start, pitch),
                    (lines, lines, width),
                )
            for x in range(0, _RUN, LANES):
                store(trust, x, zero)
            for line in range(lines):
                first = line * side * _RUN
                multiply(
                    (signal, 0, _RUN), (along, 0, side, 1), (mixed, line * pitch, 1), (side, side, count)
                )
                multiply(
                    (noise, first, _RUN),
                    (along, 0, side, 1),
                    (mixed, (lines + line) * pitch, 1),
                    (side, side, count),
                )
                for wave in range(side):
                    power = spread(spectrum[line * side + wave])
                    # The window's mean is kept, so that adding a constant changes nothing.
                    varying = spread(line + wave > 0)
                    for x in range(0, count, LANES):
                        level = power * load(variance, corner + x)
                        clean = load(signal, wave * _RUN + x)
                        removed = varying * level / (clean * clean + level)
                        at = first + wave * _RUN + x
                        store(noise, at, removed * (clean + load(noise, at)))
                        store(trust, x, load(trust, x) + (one - removed) * (one - removed) * level)
            for x in range(_RUN):
                trust[x] = 1 / trust[x] if x < count else 0
            for x in range(0, pitch - LANES, LANES):
                store(cover, x, zero)
            for line in range(lines):
                multiply(
                    (signal, 0, _RUN),
                    (along_back, 0, 1, side),
                    (noise, line * side * _RUN, _RUN),
                    (side, side, count),
                )
                for x in range(0, width + LANES, LANES):
                    store(mixed, line * pitch + x, zero)
                for shift in range(side):
                    for x in range(0, count, LANES):
                        at = line * pitch + shift + x
                        store(mixed, at, load(mixed, at) + load(trust, x) * load(signal, shift * _RUN + x))
            for shift in range(side):
                for x in range(0, count, LANES):
                    store(
                        cover, shift + x, load(cover, shift + x) + load(trust, x) * spread(along_taper[shift])
                    )
            multiply((pixels, 0, pitch), (across_back, 0, 1, lines), (mixed, 0, pitch), (lines, lines, width))
            for line in range(lines):
                target = corner + (line // window[1] * shape[1] + line % window[1]) * shape[2]
                for x in range(0, width, LANES):
                    store(total, target + x, load(total, target + x) + load(pixels, line * pitch + x))
                    share = load(cover, x) * spread(across_taper[line])
                    store(weight, target + x, load(weight, target + x) + share)
