"""The optics in OME-XML, read and written."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from smre_cli.io.optics import ChannelOptics, airy_units, channel_optics
from smre_cli.io.units import micrometres

_MODES = {"widefield": "WideField", "confocal": "LaserScanningConfocalMicroscopy"}
# OME gives a pinhole only as a length, which means little without the magnification in front of it.
_AIRY_KEY = "PinholeAiryUnits"


def read_optics(root: Element, image: Element) -> tuple[ChannelOptics, ...]:
    settings = image.find("{*}ObjectiveSettings")
    used = {} if settings is None else settings.attrib
    objectives = root.findall("{*}Instrument/{*}Objective")
    named = [each for each in objectives if each.get("ID") == used.get("ID")]
    lens = (named or objectives[: len(objectives) == 1] or [Element("")])[0]
    references = {each.get("ID") for each in image.iterfind("{*}AnnotationRef")}
    notes = (note for note in root.iterfind(".//{*}MapAnnotation") if note.get("ID") in references)
    airy = {entry.get("K"): entry.text for note in notes for entry in note.iterfind(".//{*}M")}
    medium = used.get("Medium") if used.get("Medium") not in (None, "Other") else lens.get("Immersion")
    found = []
    for place, channel in enumerate(image.iterfind("{*}Pixels/{*}Channel")):
        emission, excitation = (
            1000 * (micrometres(channel.get(name), channel.get(f"{name}Unit", "nm")) or 0)
            for name in ("EmissionWavelength", "ExcitationWavelength")
        )
        diameter = micrometres(channel.get("PinholeSize"), channel.get("PinholeSizeUnit", "um"))
        pinhole = airy_units(diameter, lens.get("NominalMagnification"), lens.get("LensNA"), emission)
        found.append(
            channel_optics(
                mode="|".join(
                    channel.get(name, "")
                    for name in ("AcquisitionMode", "ContrastMethod", "IlluminationType")
                ),
                na=lens.get("LensNA"),
                medium=used.get("RefractiveIndex") or medium,
                emission=emission,
                excitation=excitation,
                pinhole=airy.get(f"{_AIRY_KEY}{place}") or pinhole,
            )
        )
    return tuple(found) if any(each.stated() for each in found) else ()


def channel_attributes(optics: ChannelOptics) -> dict[str, object]:
    attributes: dict[str, object] = {"IlluminationType": "Transmitted"} if optics.transmitted else {}
    if optics.model in _MODES:
        attributes["AcquisitionMode"] = _MODES[optics.model]
    for name, length in (
        ("EmissionWavelength", optics.wavelength),
        ("ExcitationWavelength", optics.excitation),
    ):
        if length:
            attributes |= {name: float(f"{1000 * length:.7g}"), f"{name}Unit": "nm"}
    return attributes


def pinhole_annotation(optics: Sequence[ChannelOptics]) -> dict[str, object]:
    pinholes = {f"{_AIRY_KEY}{place}": str(each.pinhole) for place, each in enumerate(optics) if each.pinhole}
    return {"MapAnnotation": pinholes} if pinholes else {}


def with_objectives(xml: str, images: Sequence[Sequence[ChannelOptics]]) -> str:
    """tifffile writes no instrument. Only numbers are put in, so nothing needs escaping."""
    lenses, settings = [], []
    for place, channels in enumerate(images):
        na, index = (
            next(filter(None, (vars(each)[name] for each in channels)), None)
            for name in ("na", "refractive_index")
        )
        lenses.append(f'<Objective ID="Objective:{place}"' + f' LensNA="{na}"' * bool(na) + "/>")
        medium = f' RefractiveIndex="{index}"' * bool(index)
        settings.append(
            f'<InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:{place}"{medium}/>'
        )
    xml = xml.replace("<Image ", f'<Instrument ID="Instrument:0">{"".join(lenses)}</Instrument><Image ', 1)
    return re.sub("<Pixels ", lambda match: settings.pop(0) + match[0], xml)
