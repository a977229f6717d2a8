"""Frames whose bands are windows on an image's spectrum.

A window's support is wrapped onto a smaller grid that it fits without overlap, and transformed back there.
That samples the filtered image on a lattice which need not divide the image, so any size works. If the
squared windows sum to one, the bands together are a tight frame.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from smre_cli.grids import Array, Grid, as_grid
from smre_cli.multiscale.frames.frame import Band, Frame, as_real

# Smaller values of a window are rounding errors at the edge of its support.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Window:
    """A band's gain at every frequency, in the order of ``fft2``."""

    name: str
    gains: Array
    # A one-sided window stands for itself and its mirror image, which it must not touch. It gives an
    # even and an odd element at each place. Any other window must be its own mirror image.
    one_sided: bool = False
    # How much finer than necessary the lattice is, along each axis.
    oversampling: float = 1.0


class _Filter:
    """A window's support, and where that lands on the band's lattice."""

    def __init__(self, window: Window) -> None:
        self._shape, self.one_sided = window.gains.shape, window.one_sided
        self.support = np.flatnonzero(window.gains > _NEGLIGIBLE)
        gains = window.gains.reshape(-1)[self.support]
        waves = [
            (index + extent // 2) % extent - extent // 2
            for index, extent in zip(np.unravel_index(self.support, self._shape), self._shape, strict=True)
        ]
        needed = _wrapped_shape(*waves) if self.one_sided else [2 * np.abs(wave).max() + 1 for wave in waves]
        rows, columns = self.lattice = tuple(
            min(fft.next_fast_len(math.ceil(window.oversampling * count), real=True), extent)
            for count, extent in zip(needed, self._shape, strict=True)
        )
        self.share = float(np.square(gains).sum()) / (rows * columns)
        gains = gains * math.sqrt((1 + self.one_sided) / self.share)
        self.peak = float(gains.sum()) / math.sqrt(rows * columns * window.gains.size)
        self._whole = self.support, gains
        row, column = waves[0] % rows, waves[1] % columns
        self._folded_shape, mirrored = self.lattice, np.zeros(len(gains), bool)
        if not self.one_sided:
            # A real band needs half its spectrum. In the transpose, that half also stands for the other.
            half = column <= columns // 2
            self.support, gains, row, column = (each[half] for each in (self.support, gains, row, column))
            self._folded_shape, mirrored = (rows, columns // 2 + 1), (column > 0) & (2 * column < columns)
        self._folded = row * self._folded_shape[1] + column
        self._gains = {
            np.dtype(dtype): (gains.astype(real), (gains * (1 + mirrored)).astype(real))
            for dtype, real in ((np.complex64, np.float32), (np.complex128, np.float64))
        }

    def analyze(self, spectrum: Array) -> Array:
        folded = np.zeros(self._folded_shape, spectrum.dtype)
        folded.reshape(-1)[self._folded] = spectrum[self.support] * self._gains[spectrum.dtype][0]
        if self.one_sided:
            return fft.ifft2(folded, norm="ortho", overwrite_x=True).view(spectrum.real.dtype).reshape(-1)
        return fft.irfft2(folded, self.lattice, norm="ortho", overwrite_x=True).reshape(-1)

    def add_transpose(self, coefficients: Array, spectrum: Array) -> None:
        if self.one_sided:
            folded = fft.fft2(coefficients.view(spectrum.dtype).reshape(self.lattice), norm="ortho")
        else:
            folded = fft.rfft2(coefficients.reshape(self.lattice), norm="ortho")
        spectrum[self.support] += folded.reshape(-1)[self._folded] * self._gains[spectrum.dtype][1]

    def energy(self) -> Array:
        """The squared element at the origin, averaged over its phases."""
        spectrum = np.zeros(self._shape, np.float32)
        support, gains = self._whole
        spectrum.reshape(-1)[support] = gains
        energy = np.abs(fft.ifft2(spectrum)) ** 2
        return energy / energy.sum()


def _wrapped_shape(rows: Array, columns: Array) -> list[int]:
    """The smaller of two rectangles that tile the plane without a wedge overlapping itself."""

    def widest(lines: Array, places: Array) -> int:
        lines = lines - lines.min()
        first, last = np.full(lines.max() + 1, places.max()), np.full(lines.max() + 1, places.min())
        np.minimum.at(first, lines, places)
        np.maximum.at(last, lines, places)
        return int((last - first).max()) + 1

    by_rows = [int(np.ptp(rows)) + 1, widest(rows, columns)]
    by_columns = [widest(columns, rows), int(np.ptp(columns)) + 1]
    return min(by_rows, by_columns, key=math.prod)


class FourierFrame(Frame):
    """The frame of these windows, the low-pass one first, on a grid with two axes longer than one."""

    def __init__(self, name: str, grid: Grid, windows: Iterable[Window]) -> None:
        self._shape = plane_of(grid)
        self._filters: list[_Filter] = []
        bands = []
        # The frame operator is a convolution, so its norm is the largest value of its transfer function.
        transfer = np.zeros(self._shape)
        for window in windows:
            if not (window.gains > _NEGLIGIBLE).any():
                continue
            self._filters.append(band := _Filter(window))
            transfer += window.gains**2 * (1 + window.one_sided) / band.share
            lattice, footprint = _on_grid(band.lattice, grid), _on_grid(_footprint(band.energy()), grid)
            bands.append(Band(window.name, lattice, footprint, band.peak, band.share, 1 + window.one_sided))
        super().__init__(name, grid, bands, math.sqrt((transfer + mirror(transfer)).max() / 2))

    def analyze(self, residual: Array) -> Array:
        residual = as_real(residual)
        spectrum = fft.fft2(residual.reshape(self._shape), norm="ortho").reshape(-1)
        coefficients = np.empty(self.size, residual.dtype)
        for band, values in zip(self._filters, self.split(coefficients), strict=True):
            values[:] = band.analyze(spectrum)
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        coefficients = as_real(coefficients)
        spectrum = np.zeros(math.prod(self._shape), np.result_type(coefficients, np.complex64))
        for band, values in zip(self._filters, self.split(coefficients), strict=True):
            # A solver's multipliers leave whole bands empty.
            if values.any():
                band.add_transpose(values, spectrum)
        image = fft.ifft2(spectrum.reshape(self._shape), norm="ortho", overwrite_x=True)
        return np.ascontiguousarray(image.real).reshape(self.grid)

    def variances(self, pixel_variances: Array) -> Array:
        """Each element is taken to sit on its nearest pixel, and to have the mean energy of its phases."""
        spectrum = fft.rfft2(pixel_variances.reshape(self._shape))
        parts = []
        for band in self._filters:
            smoothed = fft.irfft2(spectrum * fft.rfft2(band.energy()).conj(), self._shape)
            nearest = (
                np.rint(np.arange(count) * extent / count).astype(int) % extent
                for count, extent in zip(band.lattice, self._shape, strict=True)
            )
            parts.append(np.repeat(smoothed[np.ix_(*nearest)], 1 + band.one_sided))
        return np.maximum(np.concatenate(parts), pixel_variances.min())


def plane_of(grid: Grid) -> tuple[int, ...]:
    return tuple(extent for extent in grid if extent > 1)


def mirror(spectrum: Array) -> Array:
    """The values at the opposite frequencies."""
    return np.roll(spectrum[::-1, ::-1], 1, axis=(0, 1))


def _on_grid(values: Iterable[int], grid: Grid) -> Grid:
    remaining = iter(values)
    return as_grid([next(remaining) if extent > 1 else 1 for extent in grid])


def _footprint(energy: Array) -> list[int]:
    """Along each axis, the length about the origin that holds four fifths of the energy."""
    lengths = []
    for profile in (energy.sum(axis=1), energy.sum(axis=0)):
        places = np.arange(len(profile))
        within = np.cumsum(np.bincount(np.minimum(places, len(profile) - places), profile))
        lengths.append(min(2 * int(np.searchsorted(within, 0.8)) + 1, len(profile)))
    return lengths
