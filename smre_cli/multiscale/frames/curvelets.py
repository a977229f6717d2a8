"""Curvelets by wrapping, with polar windows."""

from collections.abc import Iterator

import numpy as np

from smre_cli.grids import Grid
from smre_cli.multiscale.frames.fourier import FourierFrame, Window, plane_of
from smre_cli.multiscale.frames.frame import Frame
from smre_cli.multiscale.frames.tiling import count_scales, frequencies, rings, wedge
from smre_cli.multiscale.spec import SetsSpec

_COARSEST_DIRECTIONS = 8
# The directed bands end here, short of Nyquist, where a wedge would meet its own mirror image.
_TOP = 2 / 3


def _windows(shape: tuple[int, ...]) -> Iterator[Window]:
    vertical, horizontal = frequencies(shape)
    turn = np.arctan2(vertical, horizontal) / (2 * np.pi)
    low, *middle, finest = rings(np.hypot(vertical, horizontal), count_scales(shape), _TOP)
    yield Window("low-pass", low)
    for scale, ring in enumerate(middle, start=1):
        # Doubling at every second scale makes an element's width the square of its length.
        directions = _COARSEST_DIRECTIONS * 2 ** (scale // 2)
        for index in range(directions):
            gains = ring * wedge(turn, index, 2 * directions)
            yield Window(f"scale {scale} direction {index + 1}", gains, one_sided=True)
    yield Window("high-pass", finest)


def build(spec: SetsSpec, grid: Grid) -> Frame:
    return FourierFrame(spec.name, grid, _windows(plane_of(grid)))
