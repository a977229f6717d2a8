"""Laying out panels, and showing an image in one."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smre_cli.errors import DataError
from smre_cli.grids import Array
from smre_cli.studies.scenes import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Of one panel, in inches.
_WIDTH = 3.2


def panels(
    count: int, columns: int, aspect: float, scenes: Iterable[Scene] = ()
) -> tuple["Figure", list["Axes"]]:
    """Panels whose height is ``aspect`` times their width, over a line that owns up to any stand-in."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    height = rows * (_WIDTH * min(max(aspect, 0.3), 2) + 0.3) + 0.6
    figure = Figure(figsize=(max(columns, 2) * _WIDTH, height), layout="constrained")
    if stand_ins := dict.fromkeys(scene.source for scene in scenes if scene.is_stand_in):
        note = f"Stand-in, not an original: {', '.join(stand_ins)}"
        figure.supxlabel(textwrap.fill(note, 48 * max(columns, 2)), fontsize=9, color="firebrick")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def plane(values: Array) -> Array:
    """An image as it is, or the middle plane of a volume."""
    return values[len(values) // 2] if values.ndim == 3 else values


def check_image(scene: Scene) -> None:
    if scene.values.ndim != 2:
        raise DataError(
            f"This kind of figure needs a 2-D image, which {scene.case.name} is not. Use a gallery."
        )


def show(axes: "Axes", image: Array, title: str, limits: Sequence[float], colours: str = "gray") -> Any:
    axes.set(title=title, xticks=[], yticks=[])
    return axes.imshow(image, cmap=colours, vmin=limits[0], vmax=limits[1], interpolation="auto")


def grey_limits(scene: Scene) -> tuple[float, float]:
    """One grey scale for all panels of a case, so that lost contrast shows."""
    low, high = float(scene.values.min()), float(scene.values.max())
    if scene.case.noise == "poisson" and scene.values.ndim > 1:
        # A few bright crossings would leave the rest of a fluorescence image dark.
        high = max(float(np.quantile(scene.values, 0.99)), low + (high - low) / 4)
    return low, high
