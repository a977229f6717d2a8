"""Signals and images as volumes, so that one code path serves all three."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
Grid = tuple[int, int, int]


def as_grid(shape: Sequence[int]) -> Grid:
    """``shape`` with leading axes of length one, to make (depth, height, width)."""
    depth, height, width = (1, 1, 1, *map(int, shape))[-3:]
    return depth, height, width


def as_volume(array: Array) -> Array:
    """``array`` with leading axes of length one, to make three."""
    return array.reshape(as_grid(array.shape))
