"""A microscope's description, and the resolution that follows from it. Lengths are in micrometres."""

import math
from dataclasses import dataclass

from smre_cli.errors import SettingsError

_OBJECTIVE = ("na", "wavelength", "refractive_index")
_SCANNING = (*_OBJECTIVE, "excitation", "pinhole")
# What describes each model. A flag for anything else is refused, not ignored.
MODEL_FIELDS = {
    "gaussian": _OBJECTIVE,
    "widefield": _OBJECTIVE,
    "confocal": _SCANNING,
    "sted": (*_SCANNING, "depletion", "saturation", "axial_saturation"),
}
MODELS = tuple(MODEL_FIELDS)


@dataclass(frozen=True)
class Optics:
    """An objective and the way it is used.

    ``wavelength`` is the emission's. ``excitation`` defaults to it, and ``depletion`` to 1.15 times it.
    ``refractive_index`` defaults to air below NA 1 and to oil from there. ``pinhole`` is a diameter in Airy
    units. A saturation s narrows a STED spot by sqrt(1 + s). ``exact_defocus`` replaces Born and Wolf's
    parabolic defocus phase by the spherical one. ``aberrations`` pairs names from ``pupil.MODES`` with
    their sizes.
    """

    model: str
    na: float
    wavelength: float
    refractive_index: float | None = None
    excitation: float | None = None
    pinhole: float = 1.0
    depletion: float | None = None
    saturation: float = 0.0
    axial_saturation: float = 0.0
    exact_defocus: bool = False
    aberrations: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise SettingsError(f"--model cannot be {self.model!r}. Choose from {', '.join(MODELS)}.")
        if not 0 < self.na < 2:
            raise SettingsError(f"--na cannot be {self.na:g}. Give the objective's aperture, such as 1.4.")
        if not 1 <= self.index < 3:
            raise SettingsError(f"--refractive-index cannot be {self.index:g}. Give a value from 1 to 3.")
        if self.na >= self.index:
            raise SettingsError(
                f"--na {self.na:g} is impossible in a medium of index {self.index:g}. "
                "Give the immersion medium's --refractive-index."
            )
        for name in ("wavelength", "excitation", "depletion"):
            if (value := getattr(self, name)) is not None and not 0.1 <= value <= 20:
                raise SettingsError(
                    f"--{name} cannot be {value * 1000:g} nm. Give a wavelength of light, such as 520nm."
                )
        for name, most in (("pinhole", 20), ("saturation", 1000), ("axial_saturation", 1000)):
            if not 0 <= (value := getattr(self, name)) <= most:
                flag = "--" + name.replace("_", "-")
                raise SettingsError(f"{flag} cannot be {value:g}. Give a value from 0 to {most}.")
        if self.model == "sted" and not (self.saturation or self.axial_saturation):
            raise SettingsError("--model sted needs the depletion strength. Give --saturation, such as 10.")

    @property
    def index(self) -> float:
        """The refractive index of the immersion medium."""
        if self.refractive_index is not None:
            return self.refractive_index
        return 1.0 if self.na < 1 else 1.518

    @property
    def airy_radius(self) -> float:
        """The radius of the emission's first dark ring."""
        return 0.60983 * self.wavelength / self.na

    @property
    def lateral_fwhm(self) -> float:
        """The width of the wide-field PSF in the focal plane."""
        return 0.51450 * self.wavelength / self.na

    @property
    def axial_fwhm(self) -> float:
        """The length of the wide-field PSF on the axis; approximate with exact defocus."""
        if self.exact_defocus:
            return 0.88589 * self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))
        return 1.77179 * self.index * self.wavelength / self.na**2
