"""The image step of the frame solver: one exact solve with the gradient and the blur."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import fft

from smre_cli.grids import Array

if TYPE_CHECKING:
    from smre_cli.operators.convolution import Convolution


class Metric(Protocol):
    """The matrix gradient * D'D + data * K'K + diagonal, for differences D and the blur K."""

    def factor(self, gradient: float, data: float, diagonal: float) -> None: ...

    def solve(self, descent: Array, force: Array) -> tuple[Array, Array]:
        """The solution for ``descent - K' force``, and K times it. May destroy ``descent``."""


class CosineMetric:
    """Without blur, the cosine transform diagonalises differences that are zero at the far edge."""

    def __init__(self, shape: tuple[int, ...], weights: Array) -> None:
        self._axes, self._dtype = np.flatnonzero(weights).tolist(), weights.dtype
        waves = np.meshgrid(*(np.pi * np.arange(size) / size for size in shape), indexing="ij", sparse=True)
        self._roughness = _roughness(weights, list(waves))

    def factor(self, gradient: float, data: float, diagonal: float) -> None:
        self._inverse = (1 / (gradient * self._roughness + data + diagonal)).astype(self._dtype)

    def solve(self, descent: Array, force: Array) -> tuple[Array, Array]:
        descent -= force
        spectrum = fft.dctn(descent, axes=self._axes, overwrite_x=True)
        spectrum *= self._inverse
        change = fft.idctn(spectrum, axes=self._axes, overwrite_x=True)
        return change, change


class BlurMetric:
    """With blur, the matrix is that of the periodic grid, which bounds the true one from above."""

    def __init__(self, blur: "Convolution", weights: Array) -> None:
        self._blur, self._dtype = blur, weights.dtype
        self._transfer = blur.transfer.astype(np.result_type(weights.dtype, np.complex64))
        self._conjugate = self._transfer.conj()
        self._roughness = _roughness(weights, blur.frequencies())

    def factor(self, gradient: float, data: float, diagonal: float) -> None:
        symbol = gradient * self._roughness + data * np.abs(self._transfer) ** 2 + diagonal
        self._inverse = (1 / symbol).astype(self._dtype)

    def solve(self, descent: Array, force: Array) -> tuple[Array, Array]:
        blur = self._blur
        spectrum = blur.spectrum(descent)
        spectrum -= self._conjugate * blur.spectrum(force)
        spectrum *= self._inverse
        blurred = blur.from_spectrum(spectrum * self._transfer, blur.grid)
        return blur.from_spectrum(spectrum, blur.extended), blurred


def _roughness(weights: Array, frequencies: list[Array]) -> Array:
    terms = [(2 * weight * np.sin(wave / 2)) ** 2 for weight, wave in zip(weights, frequencies, strict=True)]
    return terms[0] + terms[1] + terms[2]
