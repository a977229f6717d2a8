"""Images and signals that need no download, for when a paper's own are not at hand."""

from collections.abc import Callable, Sequence

import numpy as np

from smre_cli.errors import SettingsError
from smre_cli.grids import Array

# The pictures in scikit-image's wheel.
_PHOTOGRAPHS = (
    *("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "gravel"),
    *("immunohistochemistry", "moon", "retina", "rocket", "shepp_logan_phantom", "stereo_motorcycle"),
)
STAND_INS = ("peaks", "roof", "filaments", "spots", *_PHOTOGRAPHS)

# Place, height and half width of each line of the spectrum.
_LINES = (
    (0.08, 3.0, 0.006),
    (0.17, 6.5, 0.003),
    (0.21, 2.5, 0.004),
    (0.33, 9.0, 0.002),
    (0.36, 4.0, 0.003),
    (0.48, 2.0, 0.015),
    (0.60, 7.0, 0.002),
    (0.63, 5.0, 0.002),
    (0.74, 3.0, 0.008),
    (0.85, 8.0, 0.003),
    (0.92, 2.5, 0.005),
)


def stand_in(name: str, shape: Sequence[int] | None) -> tuple[Array, str]:
    """The values, from 0 to at most 1, and their label. Only a generated one has ``shape`` already."""
    if name in _PHOTOGRAPHS:
        from skimage import color, data, util

        picture = getattr(data, name)()
        # A stereo pair comes as a tuple, with the left view first.
        picture = util.img_as_float64(picture[0] if isinstance(picture, tuple) else picture)
        return color.rgb2gray(picture) if picture.ndim == 3 else picture, f"scikit-image's {name}"
    from smre_cli.studies.specimens import filaments, spots

    makers: dict[str, Callable[[Sequence[int]], Array]]
    makers = {"peaks": _peaks, "roof": _roof, "filaments": filaments, "spots": spots}
    return makers[name](shape or ((1024,) if name == "peaks" else (256, 256))), f"generated {name}"


def _peaks(shape: Sequence[int]) -> Array:
    """A spectrum of 11 Lorentzian lines."""
    if len(shape) != 1:
        raise SettingsError("The peaks are a signal. Give a shape of one length.")
    places = np.linspace(0, 1, shape[0])
    spectrum = np.sum([height / (1 + ((places - at) / width) ** 2) for at, height, width in _LINES], axis=0)
    return spectrum / spectrum.max()


def _roof(shape: Sequence[int]) -> Array:
    """Tiles a few pixels wide, between a smooth sky and a wall with windows."""
    if len(shape) != 2:
        raise SettingsError("The roof is an image. Give a shape of two lengths.")
    rows, columns = np.indices(shape)
    down, across = rows / shape[0], columns / shape[1]
    sky = 1 - 0.5 * down - 0.1 * across
    nearness = 0.6 + down
    tiles = (
        0.45 + 0.2 * np.sin(1.1 * (columns - shape[1] / 2) / nearness) + 0.12 * np.sin(0.9 * rows / nearness)
    )
    windows = (abs(down - 0.87) < 0.06) & (abs(across * 4 % 1 - 0.5) < 0.18)
    wall = np.where(windows, 0.05, 0.55 + 0.2 * across)
    return np.select(
        [down > 0.75, down > np.maximum(0.25, 1.6 * abs(across - 0.5) - 0.15)], [wall, tiles], sky
    )
