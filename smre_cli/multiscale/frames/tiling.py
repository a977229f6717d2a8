"""Smooth windows that tile the frequency plane by scale and by direction. Their squares sum to one."""

import math
from collections.abc import Iterator

import numpy as np

from smre_cli.grids import Array


def frequencies(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The vertical and horizontal frequency of each entry of a spectrum, with Nyquist at one."""
    vertical, horizontal = np.meshgrid(*(2 * np.fft.fftfreq(extent) for extent in shape), indexing="ij")
    return vertical, horizontal


def count_scales(shape: tuple[int, ...]) -> int:
    """The octaves above the low-pass band: four at 256x256, and one more for each doubling."""
    return max(round(math.log2(math.prod(shape)) / 2) - 4, 2)


def fall(position: Array) -> Array:
    """One up to 0 and zero from 1, such that fall(x)**2 + fall(1 - x)**2 is one."""
    position = np.clip(position, 0, 1)
    return np.sin(np.pi / 2 * (1 - position))


def rings(radius: Array, scales: int, top: float) -> Iterator[Array]:
    """A low-pass window and then one for each octave, outwards. The last is one from ``top`` on."""
    inner = np.zeros_like(radius)
    for octave in reversed(range(scales)):
        outer = fall(2 ** (octave + 1) * radius / top - 1)
        yield np.sqrt(np.maximum(outer**2 - inner**2, 0))
        inner = outer
    yield np.sqrt(1 - inner**2)


def wedge(turn: Array, index: int, count: int) -> Array:
    """One of ``count`` windows around a circle, which ``turn`` goes round from 0 to 1."""
    return fall(np.abs((turn * count - index + count / 2) % count - count / 2))
