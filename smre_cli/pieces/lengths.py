"""Distances as flags give them and as messages state them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from smre_cli.operators.psf import Kernel, measure_fwhm


class Length(NamedTuple):
    """A distance in pixels or in micrometres."""

    value: float
    in_pixels: bool = False

    def __str__(self) -> str:
        return f"{self.value:.10g}{'px' if self.in_pixels else 'um'}"


def format_length(micrometres: float) -> str:
    """A length for messages, such as ``65 nm`` or ``1.2 um``."""
    return f"{micrometres * 1000:.4g} nm" if micrometres < 1 else f"{micrometres:.4g} um"


def describe_widths(kernel: Kernel, spacing: Mapping[str, float], axes: str = "ZYX") -> str:
    """The full widths at half maximum, such as ``Y 200 nm (3.08 px), X 200 nm (3.08 px)``."""
    parts = []
    for axis, pixels in zip(axes[-kernel.ndim :], measure_fwhm(kernel), strict=True):
        if math.isnan(pixels):
            parts.append(f"{axis} does not fall to half within the array")
        elif axis in spacing:
            parts.append(f"{axis} {format_length(pixels * spacing[axis])} ({pixels:.2f} px)")
        else:
            parts.append(f"{axis} {pixels:.2f} px")
    return ", ".join(parts)
