"""An image as a file holds it: pixels, what each axis means, and physical sizes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Image:
    """Pixels in the file's own units, with what is needed to write a result of the same kind.

    ``axes`` has one letter for each axis of ``array``: X, Y and Z are space, T is time, C is a channel,
    S is a colour sample, and I is a run of planes (or columns of a table) whose meaning the file omits.
    """

    array: NDArray[Any]
    axes: str
    # Micrometres from one pixel to the next along X, Y and Z, for the axes where the file says.
    spacing: Mapping[str, float] = field(default_factory=dict)
    # The last colour sample is opacity, which passes through unrestored.
    has_alpha: bool = False
