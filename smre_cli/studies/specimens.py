"""Generated fluorescence specimens. A seed gives the same specimen every time."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from smre_cli.errors import SettingsError
from smre_cli.grids import Array

# Lengths in pixels.
_STEP = 0.25
_FILAMENT_WIDTH = 0.6
_FILAMENT_LENGTHS = (80, 320)
_BEND_LENGTH = 30.0
_SPOT_WIDTHS = (0.8, 1.3, 2.0)
# Radians per pixel.
_CURVATURE = 0.012
# By number of dimensions.
_PIXELS_PER_FILAMENT = {2: 2_500, 3: 8_000}
_PIXELS_PER_SPOT = {2: 500, 3: 3_000}


def filaments(shape: Sequence[int], seed: int = 0) -> Array:
    """Gently curved fibres one or two pixels wide, like microtubules, from 0 (background) to 1.

    Their density does not depend on the shape. In a volume they run mostly along the planes.

    >>> filaments((64, 96), seed=1).max()
    np.float64(1.0)
    """
    sides, random = _checked(shape), np.random.default_rng(seed)
    count = max(math.prod(sides) // _PIXELS_PER_FILAMENT[len(sides)], 3)
    canvas = np.zeros(sides)
    for _ in range(count):
        path = _curve(sides, random)
        _deposit(canvas, path, np.full(len(path), random.uniform(0.4, 1.0)))
    image = gaussian_filter(canvas, _FILAMENT_WIDTH)
    return np.asarray(image / image.max())


def spots(shape: Sequence[int], seed: int = 0) -> Array:
    """Round spots of three sizes and varied brightness, like vesicles, from 0 (background) to 1.

    >>> spots((8, 32, 32), seed=1).shape
    (8, 32, 32)
    """
    sides, random = _checked(shape), np.random.default_rng(seed)
    count = max(math.prod(sides) // (_PIXELS_PER_SPOT[len(sides)] * len(_SPOT_WIDTHS)), 1)
    image = np.zeros(sides)
    for width in _SPOT_WIDTHS:
        canvas = np.zeros(sides)
        _deposit(canvas, _places(sides, count, random), random.uniform(0.3, 1.0, count))
        # Scaled so that a spot's height does not depend on its width.
        image += gaussian_filter(canvas, width, mode="constant") * width ** len(sides)
    return np.asarray(image / image.max())


def _checked(shape: Sequence[int]) -> tuple[int, ...]:
    if len(shape) not in (2, 3) or min(shape) < 1:
        raise SettingsError(f"A specimen cannot have shape {tuple(shape)}. Give 2 or 3 sides of at least 1.")
    return tuple(shape)


def _places(sides: tuple[int, ...], count: int, random: np.random.Generator) -> Array:
    return random.random((count, len(sides))) * (np.array(sides) - 1)


def _curve(sides: tuple[int, ...], random: np.random.Generator) -> Array:
    """Evenly spaced points of a smooth curve whose middle lies on the grid."""
    steps = int(random.uniform(*_FILAMENT_LENGTHS) / _STEP)
    along = _STEP * np.arange(steps)
    knots = _BEND_LENGTH * np.arange(along[-1] // _BEND_LENGTH + 2)
    curvature = np.interp(along, knots, random.normal(0, _CURVATURE, knots.size))
    heading = random.uniform(0, 2 * np.pi) + _STEP * np.cumsum(curvature)
    directions = [np.sin(heading), np.cos(heading)]
    if len(sides) == 3:
        climb = np.interp(along, knots, random.normal(0, 0.25, knots.size))
        directions = [np.sin(climb), *(np.cos(climb) * direction for direction in directions)]
    path = _STEP * np.cumsum(np.transpose(directions), axis=0)
    return np.asarray(path - path[steps // 2] + _places(sides, 1, random))


def _deposit(canvas: Array, points: Array, amounts: Array) -> None:
    """Share each point's amount among the pixels around it; what falls outside is lost."""
    corner = np.floor(points).astype(int)
    for offset in itertools.product((0, 1), repeat=canvas.ndim):
        pixels = corner + offset
        shares = amounts * np.prod(1 - np.abs(points - pixels), axis=1)
        inside = ((pixels >= 0) & (pixels < canvas.shape)).all(axis=1)
        np.add.at(canvas, tuple(pixels[inside].T), shares[inside])
