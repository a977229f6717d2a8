"""Frames of unit-norm elements, whose coefficients stand in for the sums over boxes.

Start with ``frame.py``.
"""

from collections.abc import Sequence
from functools import lru_cache
from importlib import import_module

from smre_cli.errors import SettingsError
from smre_cli.grids import Grid, as_grid
from smre_cli.multiscale.frames.frame import Band, Frame
from smre_cli.multiscale.spec import FRAME_AXES, SetsSpec, parse_sets

__all__ = ["Band", "Frame", "build_frame"]

# The module whose ``build(spec, grid)`` makes each frame. They load SciPy, so they are imported on use.
_FRAMES = {"wavelet": "wavelets", "curvelet": "curvelets", "shearlet": "shearlets"}
_DATA = {1: "a signal", 2: "an image", 3: "a volume"}


def build_frame(sets: str, grid: Sequence[int]) -> Frame:
    """The frame that the text of ``--sets`` names, on a grid of one to three axes."""
    spec = parse_sets(sets)
    if not spec.is_frame:
        raise SettingsError(f"--sets {sets} is not a frame. Choose from {', '.join(_FRAMES)}.")
    axes = max(sum(extent > 1 for extent in grid), 1)
    if axes not in FRAME_AXES[spec.name]:
        planes = ", or restore it plane by plane with --axes TYX" if axes == 3 else ""
        raise SettingsError(
            f"--sets {spec.name} is for 2-D images, but the data are {_DATA[axes]}. "
            f"Use --sets wavelet{planes}."
        )
    return _built(spec, as_grid(grid))


@lru_cache(maxsize=2)
def _built(spec: SetsSpec, grid: Grid) -> Frame:
    """Frames hold no scratch space, so the planes of a stack and their threads share one."""
    return import_module(f"{__name__}.{_FRAMES[spec.name]}").build(spec, grid)
