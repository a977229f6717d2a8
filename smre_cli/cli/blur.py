"""The flags that describe a blur, shared by every command that takes one."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from smre_cli.pieces.lengths import Length

# Those of ``operators.psf.optics``, which is too slow to import for ``--help``.
MODELS = ("gaussian", "widefield", "confocal", "sted")
OPTICS = (
    "model",
    "na",
    "wavelength",
    "refractive_index",
    "excitation",
    "pinhole",
    "depletion",
    "saturation",
    "axial_saturation",
)
# The micro sign and the Greek mu look alike and both get typed.
_MICROMETRES = {"nm": 1e-3, "um": 1.0, "\u00b5m": 1.0, "\u03bcm": 1.0, "micron": 1.0, "mm": 1e3}
_LENGTH = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([^\W\d]*)\s*")


def _parse_length(text: str, bare_unit: str | None) -> tuple[float, bool] | None:
    """The number in pixels or micrometres, and whether it is in pixels; None if it is no length."""
    match = _LENGTH.fullmatch(text.lower())
    if match is None:
        return None
    unit = match[2] or bare_unit
    if unit == "px":
        return float(match[1]), True
    return (float(match[1]) * _MICROMETRES[unit], False) if unit in _MICROMETRES else None


class PhysicalLength(click.ParamType):
    """A positive length with its unit, converted to micrometres."""

    name = "length"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        parsed = _parse_length(str(value), None)
        if parsed is None or parsed[1] or parsed[0] == 0:
            self.fail(f"{value!r} is not a positive length with a unit. Write 520nm or 0.2um.", param, ctx)
        return parsed[0]


class Widths(click.ParamType):
    """A comma list of lengths in pixels or physical units. A bare number is in ``bare_unit``, if any."""

    name = "widths"

    def __init__(self, bare_unit: str | None = None) -> None:
        self.bare_unit = bare_unit

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> "tuple[Length, ...]":
        from smre_cli.pieces.lengths import Length

        lengths = []
        for part in str(value).split(","):
            if (parsed := _parse_length(part, self.bare_unit)) is None:
                wanted = "width. Write 1.5," if self.bare_unit else "width with a unit. Write"
                self.fail(f"{part!r} is not a positive {wanted} 70nm, 0.2um or 3px.", param, ctx)
            lengths.append(Length(*parsed))
        return tuple(lengths)


_OPTIONS = (
    click.option(
        "--psf",
        type=click.Path(path_type=Path),
        multiple=True,
        metavar="FILE",
        help="Image of the point spread function. Repeat for one a channel.",
    ),
    click.option(
        "--psf-sigma",
        type=Widths("px"),
        multiple=True,
        metavar="PIXELS",
        help="Standard deviation of a Gaussian PSF: one value, or Y,X or Z,Y,X. Repeat for one a channel.",
    ),
    click.option(
        "--psf-fwhm",
        type=Widths(),
        multiple=True,
        metavar="LENGTH",
        help="Full width at half maximum of a Gaussian PSF, such as 70nm, 3px or 0.6um,0.2um,0.2um.",
    ),
    click.option("--pixel-size", type=PhysicalLength(), help="The image's pixel size. [default: the file's]"),
    click.option("--z-step", type=PhysicalLength(), help="The image's plane spacing. [default: the file's]"),
    click.option("--resample-psf", is_flag=True, help="Resample the PSF file to the image's voxel size."),
    click.option("--center-psf", is_flag=True, help="Move an off-centre PSF file's core to its origin."),
    click.option("--model", type=click.Choice(MODELS), help="Compute the PSF of this microscope."),
    click.option("--na", type=float, metavar="NA", help="Numerical aperture of the objective."),
    click.option(
        "--wavelength",
        type=PhysicalLength(),
        multiple=True,
        help="Of the emission, such as 520nm. Repeat for one a channel.",
    ),
    click.option(
        "--refractive-index",
        type=float,
        metavar="N",
        help="Of the immersion medium. [default: 1 below NA 1, else 1.518]",
    ),
    click.option(
        "--excitation", type=PhysicalLength(), multiple=True, help="Confocal, STED. [default: the emission's]"
    ),
    click.option(
        "--pinhole", type=float, metavar="AU", help="Confocal, STED: diameter in Airy units. [default: 1]"
    ),
    click.option(
        "--depletion", type=PhysicalLength(), multiple=True, help="STED. [default: 1.15 times the emission's]"
    ),
    click.option("--saturation", type=float, metavar="S", help="STED: narrows the spot by sqrt(1 + S)."),
    click.option("--axial-saturation", type=float, metavar="S", help="3-D STED: the same along Z."),
)

fit_psf_option = click.option(
    "--fit-psf/--no-fit-psf",
    default=None,
    help="Learn aberrations from the data. [default: on for a stack's PSF from optics]",
)


def blur_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the blur flags to a command function, which receives them as one keyword, ``blur``."""

    @functools.wraps(command)
    def with_blur(*arguments: Any, **options: Any) -> Any:
        from smre_cli.runs.blur.optics import OpticsRequest
        from smre_cli.runs.blur.request import BlurRequest

        blur = BlurRequest(
            files=options.pop("psf"),
            sigmas=options.pop("psf_sigma"),
            fwhms=options.pop("psf_fwhm"),
            pixel_size=options.pop("pixel_size"),
            z_step=options.pop("z_step"),
            resample=options.pop("resample_psf"),
            center=options.pop("center_psf"),
            optics=OpticsRequest(**{name: options.pop(name) for name in OPTICS}),
            fit=options.pop("fit_psf", None),
        )
        return command(*arguments, blur=blur, **options)

    decorated: Callable[..., Any] = with_blur
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
