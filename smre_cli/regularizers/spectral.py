"""Solving, by FFT, the linear systems that finite differences give rise to."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from smre_cli.grids import Array

# By the number of axes. Opposite edges are this far apart on the periodic grid, so they barely interact.
_PADDING = (0, 4096, 24, 6)


class SpectralSystem:
    """A positive definite system that couples a few fields at each frequency of a padded periodic grid.

    For operators whose stencils stay inside the grid it overestimates A'A, as a preconditioner must.
    """

    def __init__(self, grid: Sequence[int], dtype: np.dtype, workers: int = 1) -> None:
        self._grid, self._dtype, self._workers = tuple(grid), dtype, workers
        self._axes = [axis for axis, extent in enumerate(grid) if extent > 1] or [2]
        padding = _PADDING[len(self._axes)]
        periodic = [fft.next_fast_len(n + min(n, padding), real=True) if n > 1 else 1 for n in grid]
        self._lengths = [periodic[axis] for axis in self._axes]
        waves = [
            2 * np.pi * (fft.rfftfreq if axis == self._axes[-1] else fft.fftfreq)(length)
            for axis, length in enumerate(periodic)
        ]
        self.frequencies = np.meshgrid(*waves, indexing="ij", sparse=True)

    def spectrum(self, array: Array) -> Array:
        return fft.rfftn(array, self._lengths, self._axes, workers=self._workers)

    def factor(self, matrix: list[list[Array]]) -> None:
        """Take the LDL' factors of ``matrix``, which is overwritten."""
        self._lower: dict[tuple[int, int], Array] = {}
        self._inverse = []
        for pivot in range(len(matrix)):
            inverse = 1 / matrix[pivot][pivot].real
            self._inverse.append(inverse.astype(self._dtype))
            for row in range(pivot + 1, len(matrix)):
                ratio = matrix[row][pivot] * inverse
                self._lower[row, pivot] = ratio.astype(np.result_type(self._dtype, np.complex64))
                for column in range(pivot + 1, row + 1):
                    matrix[row][column] = matrix[row][column] - ratio * np.conj(matrix[column][pivot])

    def solve(self, fields: Array) -> Array:
        if len(fields) == 1 and self._inverse[0].size == 1:
            return fields * self._inverse[0]
        spectra = [self.spectrum(field) for field in fields]
        for (row, column), ratio in self._lower.items():
            spectra[row] -= ratio * spectra[column]
        for spectrum, inverse in zip(spectra, self._inverse, strict=True):
            spectrum *= inverse
        for (row, column), ratio in reversed(self._lower.items()):
            spectra[column] -= ratio.conj() * spectra[row]
        solved = np.empty_like(fields)
        for out, spectrum in zip(solved, spectra, strict=True):
            periodic = fft.irfftn(
                spectrum, self._lengths, self._axes, overwrite_x=True, workers=self._workers
            )
            out[:] = periodic[tuple(map(slice, self._grid))]
        return solved
