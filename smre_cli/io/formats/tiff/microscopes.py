"""What microscope software leaves in a TIFF: Bio-Formats' text for ImageJ, Zeiss LSM, MetaMorph STK."""

import re
from dataclasses import replace
from typing import Any

from smre_cli.io.image import Image
from smre_cli.io.optics import channel_optics, number, plain_text
from smre_cli.io.units import micrometres

# The keys under which Bio-Formats lists each fact for CZI, ND2, LIF and Olympus files, the surest first.
_KEYS = {
    "mode": (r"Information\|Image\|Channel\|AcquisitionMode", "Modality"),
    "na": (
        r".*\|Objective\|LensNA",
        "dObjectiveNA",
        "Numerical ?Aperture",
        r".*\|NumericalAperture",
        ".*(ObjectiveLens NAV|objectiveLens naV)alue",
    ),
    "medium": (
        r"Information\|Image\|(.*\|)?RefractiveIndex",
        "Refractive Index",
        r".*\|RefractionIndex",
        "objectiveLens refraction",
        r".*\|Objective\|Immersion",
    ),
    "emission": (
        r"Information\|Image\|Channel\|EmissionWavelength",
        "EmWavelength",
        "dyeData emissionWavelength",
    ),
    "excitation": (
        r"Information\|Image\|Channel\|ExcitationWavelength",
        "ExWavelength",
        "dyeData excitationWavelength",
    ),
    "pinhole": (r"Information\|Image\|Channel\|PinholeSizeAiry", r".*\|PinholeAiry"),
}
_LINE = re.compile(r"^\s*(.{1,200}?)(?: #\d+)? = (.*?)\s*$", re.MULTILINE)
_WANTED = re.compile("Mod|NA|naV|Aperture|efract|Immersion|Wavelength|Pinhole")


def with_bioformats_text(image: Image, text: object) -> Image:
    """The text outlives splitting the channels, so a list counts only if it fits them or is uniform."""
    listed: dict[str, list[str]] = {}
    for key, value in _LINE.findall("\n".join(filter(_WANTED.search, str(text or "").splitlines()))):
        listed.setdefault(key, []).append(value)
    count = image.length("C")
    channels: list[dict[str, str]] = [{} for _ in range(count)]
    for name, patterns in _KEYS.items():
        values = next(
            (each for pattern in patterns for key, each in listed.items() if re.fullmatch(pattern, key)), []
        )
        values = values[:1] * count if len(set(values)) == 1 else values
        for channel, value in zip(channels, values if len(values) == count else (), strict=False):
            channel[name] = value
    optics = tuple(channel_optics(**channel) for channel in channels)
    return replace(image, optics=optics) if any(each.stated() for each in optics) else image


def with_lsm(image: Image, metadata: dict[str, Any]) -> Image:
    sizes = {
        axis: number(1e6 * metadata.get(f"VoxelSize{axis}", 0)) for axis in "XYZ" if image.length(axis) > 1
    }
    names = tuple(map(plain_text, (metadata.get("ChannelColors") or {}).get("ColorNames", ())))
    lens = re.search(
        r"/\s*(\d[.,]\d+)\s*(Oil|W\b|Glyc)?", str((metadata.get("ScanInformation") or {}).get("Objective"))
    )
    medium = lens and {"Oil": "oil", "W": "water", "Glyc": "glycerol"}.get(lens[2])
    bands = metadata.get("ChannelWavelength")
    middles: list[float | None] = (
        [5e8 * sum(band) for band in bands] if bands is not None and len(bands) == image.length("C") else []
    )
    optics = tuple(
        channel_optics(mode="confocal", na=lens and lens[1].replace(",", "."), medium=medium, emission=middle)
        for middle in middles or [None] * image.length("C")
    )
    return replace(
        image,
        spacing={axis: size for axis, size in sizes.items() if size},
        frame_interval=number(metadata.get("TimeIntervall")) if "T" in image.axes else None,
        channel_names=names if len(names) == image.length("C") else (),
        optics=optics,
    )


def with_stk(image: Image, metadata: dict[str, Any]) -> Image:
    unit = metadata.get("CalibrationUnits") if metadata.get("SpatialCalibration") else None
    sizes = {axis: micrometres(metadata.get(f"{axis}Calibration"), unit) for axis in "XY"}
    if "Z" in image.axes:
        sizes["Z"] = micrometres(abs(metadata["ZDistance"][0]), unit)
    return replace(image, spacing={axis: size for axis, size in sizes.items() if size})
