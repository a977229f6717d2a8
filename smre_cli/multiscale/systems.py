"""Set systems: which boxes of the grid the residual is tested on."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array, Grid
from smre_cli.multiscale.spec import parse_sets

# The two statistics, in the order of the last axis of every table of bounds or maxima.
STATISTICS = ("linear", "quadratic")
LINEAR, QUADRATIC = 0, 1

# The rows of one scale: along each axis, its boxes' length, first start, distance apart and number.
LENGTH, FIRST, STEP, COUNT = range(4)

_Lattice = tuple[int, int, int, int]
_Scale = tuple[_Lattice, ...]


@dataclass(frozen=True)
class SetSystem:
    """Boxes on a grid, as scales. A scale is one box shape at a lattice of positions."""

    name: str
    grid: Grid
    scales: Array  # integers, indexed by (scale, LENGTH | FIRST | STEP | COUNT, axis)

    @property
    def shapes(self) -> Array:
        return self.scales[:, LENGTH]

    @property
    def sizes(self) -> Array:
        """The pixels in one box of each scale."""
        return self.shapes.prod(axis=1)

    @property
    def boxes(self) -> int:
        return int(self.scales[:, COUNT].prod(axis=1).sum())


def _sliding(grid: Grid, sides: Iterable[int]) -> list[_Scale]:
    """Cubes at every position, each side clipped to its axis."""
    shapes = dict.fromkeys(tuple(min(side, extent) for extent in grid) for side in sides)
    return [
        tuple((length, 0, 1, extent - length + 1) for length, extent in zip(shape, grid, strict=True))
        for shape in shapes
    ]


def _multiscale(grid: Grid, _: tuple[int, ...]) -> list[_Scale]:
    powers = [2**level for level in range(max(grid).bit_length() + 1)]
    return _sliding(grid, sorted(powers + [3 * power for power in powers]))


def _dyadic(grid: Grid, _: tuple[int, ...]) -> list[_Scale]:
    scales: list[_Scale] = []
    for level in range((max(grid) - 1).bit_length() + 1):
        side = 2**level
        for scale in itertools.product(*(_tiles(extent, side) for extent in grid)):
            # A box clipped to half the side on every axis is one of the level below.
            if max(lattice[LENGTH] for lattice in scale) > side // 2:
                scales.append(scale)
    return scales


def _tiles(extent: int, side: int) -> list[_Lattice]:
    """The whole tiles along an axis, and the clipped one at its end."""
    whole, rest = divmod(extent, side)
    return [(side, 0, side, whole)] * (whole > 0) + [(rest, whole * side, side, 1)] * (rest > 0)


_SYSTEMS: dict[str, Callable[[Grid, tuple[int, ...]], list[_Scale]]] = {
    "multiscale": _multiscale,
    "squares": _sliding,
    "dyadic": _dyadic,
    "global": lambda grid, _: _sliding(grid, [max(grid)]),
}


def build_system(sets: str, grid: Grid) -> SetSystem:
    """The system that the text of ``--sets`` names, on this grid."""
    spec = parse_sets(sets)
    scales = np.array(_SYSTEMS[spec.name](grid, spec.sides), dtype=np.int64)
    return SetSystem(sets, grid, np.ascontiguousarray(scales.transpose(0, 2, 1)))
