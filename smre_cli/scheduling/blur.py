"""The blur that the user asked for, and its kernel on the grid of a given image."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smre_cli.errors import DataError, SettingsError
from smre_cli.operators.psf import FWHM_PER_SIGMA, PreparedPsf, gaussian_psf, prepare_psf

if TYPE_CHECKING:
    from smre_cli.io.image import Image

# Voxel sizes this close count as equal: a PSF is never known better, and zoom settings are rounded.
SPACING_TOLERANCE = 0.05

# Micrometres along each axis of a kernel, or None where unknown.
_Steps = tuple[float | None, ...]


class Length(NamedTuple):
    """A distance in pixels or in micrometres."""

    value: float
    in_pixels: bool = False

    def __str__(self) -> str:
        return f"{self.value:.10g}{'px' if self.in_pixels else 'um'}"


def format_length(micrometres: float) -> str:
    """A length for messages, such as ``65 nm`` or ``1.2 um``."""
    return f"{micrometres * 1000:.4g} nm" if micrometres < 1 else f"{micrometres:.4g} um"


@dataclass(frozen=True)
class BlurRequest:
    """The blur flags. ``files``, ``sigmas`` and ``fwhms`` hold one entry, or one for each channel.

    An entry of widths has one length for all axes, or one for each in the order Z, Y, X. ``pixel_size``
    and ``z_step`` are in micrometres and describe the image, not the PSF.
    """

    files: tuple[Path, ...] = ()
    sigmas: tuple[tuple[Length, ...], ...] = ()
    fwhms: tuple[tuple[Length, ...], ...] = ()
    pixel_size: float | None = None
    z_step: float | None = None
    resample: bool = False
    center: bool = False

    def __post_init__(self) -> None:
        flags = self._flags()
        if len(flags) > 1:
            raise SettingsError(f"{flags[0]} and {flags[1]} both describe the blur. Give only one.")
        for flag, asked in (("--resample-psf", self.resample), ("--center-psf", self.center)):
            if asked and not self.files:
                raise SettingsError(f"{flag} applies to a PSF file. Give --psf, or leave it out.")
        for widths in self.sigmas + self.fwhms:
            if not 1 <= len(widths) <= 3:
                raise SettingsError(
                    f"{flags[0]} has {len(widths)} widths. Give one, or one for each axis as Y,X or Z,Y,X."
                )
            if not any(width.value > 0 for width in widths):
                raise SettingsError(f"{flags[0]} is zero, which is no blur. Give a positive width.")

    @property
    def given(self) -> bool:
        """Whether any blur was described."""
        return bool(self._flags())

    def record(self) -> dict[str, Any]:
        """The flags that were given, as JSON values. Every length carries its unit."""
        entries = {
            "psf": [str(path) for path in self.files],
            "psf_sigma": [",".join(map(str, widths)) for widths in self.sigmas],
            "psf_fwhm": [",".join(map(str, widths)) for widths in self.fwhms],
            "pixel_size": self.pixel_size and str(Length(self.pixel_size)),
            "z_step": self.z_step and str(Length(self.z_step)),
            "resample_psf": self.resample,
            "center_psf": self.center,
        }
        return {name: value for name, value in entries.items() if value}

    def dimensions(self) -> int | None:
        """How many axes the blur has, or None where it does not say: one width, or no blur."""
        counts = [_read_psf(path, _stamp(path)).channels.ndim - 1 for path in self.files]
        counts += [len(widths) for widths in self.sigmas + self.fwhms if len(widths) > 1]
        return max(counts, default=None)

    def spacing(self, image: "Image") -> dict[str, float]:
        """The image's micrometres a pixel, with --pixel-size and --z-step taking precedence."""
        given = {"Z": self.z_step, "Y": self.pixel_size, "X": self.pixel_size}
        return {**image.spacing, **{axis: step for axis, step in given.items() if step is not None}}

    def kernel(
        self, image: "Image", image_name: str, axes: str, channel: int = 0, channels: int = 1
    ) -> PreparedPsf:
        """The kernel for one of the image's channels, over ``axes``: "X", "YX" or "ZYX".

        The array is shared between calls and so is read-only.
        """
        if not self.given:
            raise SettingsError("The blur is not described. Give --psf, --psf-sigma or --psf-fwhm.")
        count = len(self.files or self.sigmas or self.fwhms)
        if count not in (1, channels):
            raise DataError(
                f"{self._flags()[0]} is given {count} times but {image_name} has {_channels(channels)}. "
                "Give it once, or once for each channel."
            )
        spacing = self.spacing(image)
        grid = _Grid(image_name, axes, tuple(spacing.get(axis) for axis in axes), max(image.array.shape))
        entry = channel if count > 1 else 0
        if self.files:
            path = self.files[entry]
            return _file_kernel(path, _stamp(path), grid, channel, channels, self.resample, self.center)
        return _width_kernel((self.sigmas or self.fwhms)[entry], bool(self.fwhms), grid)

    def _flags(self) -> list[str]:
        sources = {"--psf": self.files, "--psf-sigma": self.sigmas, "--psf-fwhm": self.fwhms}
        return [flag for flag, entries in sources.items() if entries]


class _Grid(NamedTuple):
    """The part of an image that a kernel depends on."""

    name: str
    axes: str
    steps: _Steps
    longest_side: int


class _PsfFile(NamedTuple):
    """A PSF file's pixels, with a leading channel axis before the spatial ones."""

    channels: NDArray[Any]
    spacing: dict[str, float]


def _channels(count: int) -> str:
    return "1 channel" if count == 1 else f"{count} channels"


def _stamp(path: Path) -> tuple[int, int] | None:
    """Part of the cache keys, so that a long-lived worker notices a replaced file."""
    try:
        status = path.stat()
    except OSError:
        return None  # Reading it gives the proper message.
    return status.st_mtime_ns, status.st_size


def split_channels(image: "Image", name: str) -> NDArray[Any]:
    """The pixels of a PSF or bead file as (channel, [Z,] [Y,] X). A lone run of planes is Z."""
    array = image.array
    if image.has_alpha:
        array = np.delete(array, -1, image.axes.index("S"))
    long = [index for index, size in enumerate(array.shape) if size > 1 or image.axes[index] in "YX"]
    colours = [index for index in long if image.axes[index] in "CS"]
    depths = [index for index in long if image.axes[index] not in "CSYX"]
    if len(colours) > 1 or len(depths) > 1:
        raise DataError(
            f"{name} has axes {image.axes}, which is more than one stack for each channel. "
            "Save a single stack."
        )
    order = colours + depths + [image.axes.index(axis) for axis in "YX" if axis in image.axes]
    sizes = [array.shape[index] for index in order]
    array = np.moveaxis(array, order, range(len(order))).reshape(sizes if colours else [1, *sizes])
    # A grey picture saved as RGB is one PSF.
    return array[:1] if (array == array[:1]).all() else array


@functools.lru_cache(maxsize=8)
def _read_psf(path: Path, stamp: tuple[int, int] | None) -> _PsfFile:
    from smre_cli.io import read_image

    image = read_image(path)
    return _PsfFile(split_channels(image, str(path)), dict(image.spacing))


@functools.lru_cache(maxsize=32)
def _file_kernel(
    path: Path,
    stamp: tuple[int, int] | None,
    grid: _Grid,
    channel: int,
    channels: int,
    resample: bool,
    center: bool,
) -> PreparedPsf:
    psf = _read_psf(path, stamp)
    if len(psf.channels) not in (1, channels):
        raise DataError(
            f"{path} has {_channels(len(psf.channels))} but {grid.name} has {channels}. "
            "Give one PSF or one for each channel; if these are Z planes, save them as slices."
        )
    array = psf.channels[channel if len(psf.channels) > 1 else 0]
    if array.ndim == 1 < len(grid.axes):
        raise DataError(f"{path} is a 1-D PSF but {grid.name} is {len(grid.axes)}-D. Give a 2-D or 3-D PSF.")
    shared = min(array.ndim, len(grid.axes))
    zooms, notes = _zooms(path, psf.spacing, grid, shared, resample)
    kernel, remarks = prepare_psf(array, name=str(path), center=center, zooms=zooms, dimensions=shared)
    if kernel.ndim < len(grid.axes):
        kernel = kernel[None]
        notes.append(f"{path} is 2-D, so blur along Z stays in the result. A 3-D PSF would remove it.")
    kernel.flags.writeable = False
    return PreparedPsf(kernel, (*remarks, *notes))


def _zooms(
    path: Path, spacing: dict[str, float], grid: _Grid, shared: int, resample: bool
) -> tuple[list[float], list[str]]:
    """The PSF's voxel size over the image's on the last ``shared`` axes, and notes on resampling."""
    zooms: list[float] = []
    notes: list[str] = []
    # X comes first, so that a mismatch is reported for the pixels before the Z step.
    for axis, wanted in list(zip(grid.axes, grid.steps, strict=True))[: -shared - 1 : -1]:
        own = spacing.get(axis)
        size, flag = ("Z step", "--z-step") if axis == "Z" else ("pixel size", "--pixel-size")
        if resample and own is None:
            raise DataError(
                f"{path} does not state its {size}, which --resample-psf needs. Save it with its voxel size."
            )
        if resample and wanted is None:
            raise DataError(
                f"{grid.name} does not state its {size}, which --resample-psf needs. Pass {flag}."
            )
        zoom = own / wanted if own and wanted else 1.0
        if own and wanted and abs(zoom - 1) > (1e-3 if resample else SPACING_TOLERANCE):
            has = f"{format_length(own)} {'Z steps' if axis == 'Z' else 'pixels'}"
            if not resample:
                raise DataError(
                    f"{path} has {has} but {grid.name} has {format_length(wanted)}. "
                    "Resample the PSF, or pass --resample-psf."
                )
            notes.append(f"{path} was resampled from {has} to {format_length(wanted)}.")
        else:
            zoom = 1.0
        zooms.insert(0, zoom)
    return zooms, list(dict.fromkeys(notes))


@functools.lru_cache(maxsize=32)
def _width_kernel(widths: tuple[Length, ...], are_fwhms: bool, grid: _Grid) -> PreparedPsf:
    flag = "--psf-fwhm" if are_fwhms else "--psf-sigma"
    dimensions = len(grid.axes)
    notes = []
    if len(widths) == 1:
        if dimensions == 3:
            unit = "pixels" if widths[0].in_pixels else "length"
            notes.append(
                f"{flag} has one width, so the blur along Z is the same in {unit} as along X. "
                "A microscope's is about three times longer; give Z,Y,X to say so."
            )
        widths *= dimensions
    elif len(widths) < dimensions:
        notes.append(f"{flag} has two widths, so blur along Z stays in the result. Give Z,Y,X to remove it.")
        widths = (Length(0, in_pixels=True), *widths)
    elif len(widths) > dimensions:
        notes.append(
            f"{flag} has {len(widths)} widths but the data are {dimensions}-D, "
            f"so only {','.join(grid.axes)} counts."
        )
        widths = widths[-dimensions:]
    sigmas: list[float] = []
    for width, axis, step in reversed(list(zip(widths, grid.axes, grid.steps, strict=True))):
        pixels = width.value
        if pixels and not width.in_pixels:
            if step is None:
                size, remedy = ("Z step", "--z-step") if axis == "Z" else ("pixel size", "--pixel-size")
                raise DataError(
                    f"{grid.name} does not state its {size}, which {flag} {format_length(width.value)} "
                    f"needs. Pass {remedy}, or give the width in pixels, such as 3px."
                )
            pixels /= step
        sigmas.insert(0, pixels / FWHM_PER_SIGMA if are_fwhms else pixels)
    if max(sigmas) > 2 * grid.longest_side:
        raise DataError(
            f"{flag} is many times wider than {grid.name}, which leaves nothing to restore. "
            "Check its unit and the pixel size."
        )
    if max(sigmas) < 0.25:
        notes.append(f"{flag} is well under one pixel, so there is almost no blur to undo. Check its unit.")
    kernel = gaussian_psf(sigmas)
    kernel.flags.writeable = False
    return PreparedPsf(kernel, tuple(notes))
