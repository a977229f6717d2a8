"""The optics that the user stated, and the PSF that they give for one channel of an image."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from smre_cli.errors import DataError, SettingsError
from smre_cli.operators.psf import Optics, Psf, Sampling
from smre_cli.operators.psf.optics import MODEL_FIELDS
from smre_cli.pieces.lengths import Length
from smre_cli.restoration.settings import flag

_LENGTHS = ("wavelength", "excitation", "depletion")
_EXAMPLE = "For example: --model widefield --na 1.4 --wavelength 520nm."


@dataclass(frozen=True)
class OpticsRequest:
    """The optics flags. Each wavelength is in micrometres, and is given once or once for each channel."""

    model: str | None = None
    na: float | None = None
    wavelength: tuple[float, ...] = ()
    refractive_index: float | None = None
    excitation: tuple[float, ...] = ()
    pinhole: float | None = None
    depletion: tuple[float, ...] = ()
    saturation: float | None = None
    axial_saturation: float | None = None

    def __post_init__(self) -> None:
        if not (stated := self.stated):
            return
        if missing := [flag(name) for name in ("model", "na", "wavelength") if name not in stated]:
            raise SettingsError(f"A PSF from the optics also needs {' and '.join(missing)}. {_EXAMPLE}")
        for name in stated.keys() - {"model", *MODEL_FIELDS[stated["model"]]}:
            raise SettingsError(f"{flag(name)} has no meaning with --model {self.model}. Leave it out.")
        for channel in range(max(len(getattr(self, name)) for name in _LENGTHS)):
            self._optics(channel)

    @property
    def stated(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value not in (None, ())}

    def record(self) -> dict[str, Any]:
        return {
            name: [str(Length(each)) for each in value] if name in _LENGTHS else value
            for name, value in self.stated.items()
        }

    def psf(
        self, name: str, sides: Mapping[str, int], steps: Mapping[str, float], place: tuple[int, int]
    ) -> Psf:
        """For the image ``name``, on the axes of ``sides``. ``place`` is the channel and their number."""
        channel, channels = place
        for option in _LENGTHS:
            if (count := len(getattr(self, option))) not in (0, 1, channels):
                raise DataError(
                    f"{flag(option)} is given {count} times but {name} has {channels} "
                    f"channel{'s' * (channels > 1)}. Give it once, or once for each channel."
                )
        for axis in reversed(list(sides)):
            if axis not in steps:
                size, remedy = ("Z step", "--z-step") if axis == "Z" else ("pixel size", "--pixel-size")
                raise DataError(
                    f"{name} does not state its {size}, which a PSF from the optics needs. Pass {remedy}."
                )
        sampling = Sampling("".join(sides), tuple(sides.values()), tuple(steps[axis] for axis in sides))
        optics = self._optics(channel)
        psf = Psf.computed(optics, sampling, "flags")
        if sampling.steps[-1] > 4 * optics.lateral_fwhm:
            note = "The PSF fits in one pixel. --pixel-size is the camera's divided by the magnification."
            return replace(psf, notes=(note,))
        return psf

    def _optics(self, channel: int) -> Optics:
        own = {
            name: value[min(channel, len(value) - 1)] if name in _LENGTHS else value
            for name, value in self.stated.items()
        }
        return Optics(**own, exact_defocus=True)
