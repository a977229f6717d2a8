"""Reading the image that marks the holes to fill."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from smre_cli.errors import FileError
from smre_cli.io import Image, read_image
from smre_cli.scheduling.pieces import Layout


def read_holes(path: Path, layout: Layout, image_name: str, *, invert: bool = False) -> NDArray[np.bool_]:
    """True at the missing pixels, in the image's shape. A mask is repeated along the axes that it lacks."""
    mask = read_image(path)
    marked, axes = _marked(mask)
    sizes = dict(zip(layout.axes, layout.shape, strict=True))
    if len(axes) == len(layout.axes.replace("S", "")) and not set(axes) <= set(layout.axes):
        # Masks often lose their labels on the way through a drawing program.
        axes = layout.axes.replace("S", "")
    elif "I" in axes and "I" not in layout.axes and "Z" not in axes:
        axes = axes.replace("I", "Z" if "Z" in layout.axes else "T")
    lengths = {
        axis: length for axis, length in zip(axes, marked.shape, strict=True) if length > 1 or axis in "YX"
    }
    if any(sizes.get(axis) != length for axis, length in lengths.items()) or ("Y" in sizes) != ("Y" in axes):
        raise FileError(
            f"{path} is {_describe(mask.array.shape, mask.axes)} but {image_name} is "
            f"{_describe(layout.shape, layout.axes)}. Give a mask the size of the image, or of one plane."
        )
    order = [list(lengths).index(axis) for axis in layout.axes if axis in lengths]
    marked = marked.reshape(tuple(lengths.values())).transpose(order)
    marked = marked.reshape([lengths.get(axis, 1) for axis in layout.axes])
    holes = ~marked if invert else marked
    if holes.all():
        zero, remedy = ("zero", "Leave out") if invert else ("nonzero", "Mark only the holes, or pass")
        raise FileError(f"{path} is {zero} everywhere, so no pixel is left to go by. {remedy} --invert-mask.")
    return np.broadcast_to(holes, layout.shape)


def _marked(mask: Image) -> tuple[NDArray[np.bool_], str]:
    """Where the mask is nonzero in any colour, and not transparent."""
    marked = mask.array != 0
    if "S" not in mask.axes:
        return marked, mask.axes
    samples = np.moveaxis(marked, mask.axes.index("S"), 0)
    painted = samples[:-1].any(axis=0) & samples[-1] if mask.has_alpha else samples.any(axis=0)
    return painted, mask.axes.replace("S", "")


def _describe(shape: tuple[int, ...], axes: str) -> str:
    return f"{'x'.join(map(str, shape))} ({axes})"
