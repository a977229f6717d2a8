"""Band-limited shearlets on two cones, real and even."""

from collections.abc import Iterator

import numpy as np

from smre_cli.grids import Array, Grid
from smre_cli.multiscale.frames.fourier import FourierFrame, Window, mirror, plane_of
from smre_cli.multiscale.frames.frame import Frame
from smre_cli.multiscale.frames.tiling import count_scales, frequencies, rings, wedge
from smre_cli.multiscale.spec import SetsSpec

# Twice as many double the cost and gave no better images.
_FINEST_DIRECTIONS = 8
_FEWEST_DIRECTIONS = 4
# The finest scale takes all frequencies from here on.
_TOP = 2 / 3
# A band this much finer than its bandwidth needs is nearly as good as one at every pixel.
_OVERSAMPLING = 2.0


def _windows(shape: tuple[int, ...]) -> Iterator[Window]:
    vertical, horizontal = frequencies(shape)
    turn, scales = _slope_turn(vertical, horizontal), count_scales(shape)
    low, *coronae = rings(np.maximum(np.abs(vertical), np.abs(horizontal)), scales, _TOP)
    yield Window("low-pass", low, oversampling=_OVERSAMPLING)
    for scale, corona in enumerate(coronae, start=1):
        directions = max(_FINEST_DIRECTIONS >> (scales - scale) // 2, _FEWEST_DIRECTIONS)
        for index in range(directions):
            squares = (corona * wedge(turn, index, directions)) ** 2
            # At Nyquist one frequency has two slopes. Sharing it between them keeps the elements real.
            gains = np.sqrt((squares + mirror(squares)) / 2)
            yield Window(f"scale {scale} shear {index + 1}", gains, oversampling=_OVERSAMPLING)


def _slope_turn(vertical: Array, horizontal: Array) -> Array:
    """Goes round once through the slopes of both cones, so that equal steps are equal shears."""
    flat = np.abs(vertical) <= np.abs(horizontal)
    larger = np.where(flat, horizontal, vertical)
    slope = np.where(flat, vertical, horizontal) / np.where(larger == 0, 1, larger)
    return np.where(flat, slope, 2 - slope) / 4


def build(spec: SetsSpec, grid: Grid) -> Frame:
    return FourierFrame(spec.name, grid, _windows(plane_of(grid)))
