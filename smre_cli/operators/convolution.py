"""Blur by a PSF, with no assumption about what lies outside the field of view."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from smre_cli.grids import Array
from smre_cli.kernels import granted_threads

_MARGIN_STEPS = 60


class Convolution:
    """Maps an image, extended by every pixel that the kernel reaches, to the observed grid.

    Nothing wraps around and no border is invented: the margin is unknown like the rest of the image.
    The kernel's origin is at ``n // 2`` on each axis.
    """

    def __init__(self, kernel: Array, grid: Sequence[int]) -> None:
        self.kernel, self.grid = kernel, tuple(grid)
        self.extended = tuple(extent + reach - 1 for extent, reach in zip(grid, kernel.shape, strict=True))
        self.margins = [((reach - 1) // 2, reach // 2) for reach in kernel.shape]
        self.view = tuple(
            slice(before, before + extent) for (before, _), extent in zip(self.margins, grid, strict=True)
        )
        self.periodic = tuple(fft.next_fast_len(extent, real=True) for extent in self.extended)
        self._axes = tuple(axis for axis, extent in enumerate(self.periodic) if extent > 1) or (
            len(grid) - 1,
        )
        # With the kernel reversed at the corner, the observed grid also starts at the corner.
        self.transfer = self.spectrum(np.flip(kernel).astype(np.float64)).conj()

    def spectrum(self, array: Array) -> Array:
        """The Fourier transform of an array padded with zeros to the periodic grid."""
        lengths = [self.periodic[axis] for axis in self._axes]
        return fft.rfftn(array, lengths, self._axes, workers=granted_threads())

    def from_spectrum(self, spectrum: Array, shape: Sequence[int], crop: bool = True) -> Array:
        """The corner of this shape of the inverse transform. Destroys ``spectrum``.

        Without ``crop`` the last axis keeps its padding, and the array is contiguous.
        """
        *leading, last = self._axes
        # Cropping each axis as it is done spares the later transforms the padding.
        for axis in leading:
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True, workers=granted_threads())
            spectrum = spectrum[(slice(None),) * axis + (slice(shape[axis]),)]
        array = fft.irfft(
            spectrum, self.periodic[last], axis=last, overwrite_x=True, workers=granted_threads()
        )
        return array[tuple(map(slice, shape))] if crop else np.ascontiguousarray(array)

    def frequencies(self) -> list[Array]:
        """Each axis's angular frequencies, shaped to broadcast against a spectrum."""
        counts = zip(self.transfer.shape, self.periodic, strict=True)
        return list(
            np.meshgrid(
                *(2 * np.pi * np.arange(kept) / whole for kept, whole in counts), indexing="ij", sparse=True
            )
        )

    def forward(self, image: Array) -> Array:
        spectrum = self.spectrum(image)
        spectrum *= self.transfer
        return self.from_spectrum(spectrum, self.grid)

    def adjoint(self, data: Array) -> Array:
        spectrum = self.spectrum(data)
        spectrum *= self.transfer.conj()
        return self.from_spectrum(spectrum, self.extended)

    def fit_margin(self, image: Array, data: Array, observed: Array | None, spread: float = np.inf) -> Array:
        """``image``, extended by the margin that best explains ``data``, which are in noise levels.

        A priori the margin differs from the image's edge by about ``spread``.
        """
        extended = np.pad(image, self.margins, mode="edge")
        seen = 1.0 if observed is None else observed

        def on_margin(residual: Array) -> Array:
            pull = self.adjoint(seen * residual)
            pull[self.view] = 0
            return pull

        # Conjugate gradients. Stopping early keeps the margin smooth.
        damping = spread**-2
        descent = on_margin(data - self.forward(extended))
        direction, square = descent, np.square(descent).sum()
        for _ in range(_MARGIN_STEPS):
            curved = on_margin(self.forward(direction)) + damping * direction
            curvature = (direction * curved).sum()
            if square**2 <= 0.1 * curvature or curvature <= 0:
                # The step would lower the squared residual by less than a tenth of one pixel's noise.
                break
            extended += square / curvature * direction
            descent = descent - square / curvature * curved
            before, square = square, np.square(descent).sum()
            direction = descent + square / before * direction
        return extended
