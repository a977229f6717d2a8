"""Writing OME-TIFF, always as a single file."""

import hashlib
import re
import uuid
from typing import Any, BinaryIO

import numpy as np
import tifffile

from smre_cli.io.axes import as_stored
from smre_cli.io.image import Image
from smre_cli.io.lazy import Pixels, blocks, layer
from smre_cli.io.units import micrometres

_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
_UNITS = ("pm", "nm", "mm", "cm", "m")


def can_hold(image: Image, dtype: np.dtype[Any]) -> bool:
    """Whether OME has this type of pixel and this order of axes. A first axis I becomes a run of images."""
    return dtype.name in _TYPES and bool(re.fullmatch("I?[TZCAPRHEQ]*(YXS?|SYX)", _layout(image)[1]))


def _layout(image: Image) -> tuple[Pixels, str]:
    """Angles, phases and the like go back where an OME input had them."""
    array, axes = as_stored(image)
    return (
        (array, axes) if image.flavour == "ome" and set(axes) & set("APRHEQ") else (image.array, image.axes)
    )


def write(file: BinaryIO, image: Image, options: dict[str, Any], bigtiff: bool) -> None:
    array, axes = _layout(image)
    parts = [layer(array, index) for index in range(array.shape[0])] if "I" in axes else [array]
    names = image.storage.ome_images
    metadata = _metadata(image, axes.removeprefix("I"))
    # tifffile would draw a new identifier each time; one made from the content keeps the bytes the same.
    digest = hashlib.sha256(repr((image.array.shape, metadata)).encode())
    for block in blocks(image.array):
        digest.update(block.data)
    metadata["UUID"] = str(uuid.UUID(bytes=digest.digest()[:16], version=4))
    with tifffile.TiffWriter(file, ome=True, bigtiff=bigtiff, byteorder="<") as writer:
        for index, part in enumerate(parts):
            name = {"Name": names[index]} if len(names) == len(parts) and names[index] else {}
            writer.write(
                blocks(part), shape=part.shape, dtype=part.dtype, metadata=metadata | name, **options
            )


def _metadata(image: Image, axes: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": axes, "Creator": "smre"}
    unit = image.storage.length_unit if image.storage.length_unit in _UNITS else "µm"
    for axis, size in sorted(image.spacing.items()):
        metadata[f"PhysicalSize{axis}"] = float(f"{size / (micrometres(1, unit) or 1):.15g}")
        metadata[f"PhysicalSize{axis}Unit"] = unit
    if image.frame_interval:
        metadata |= {"TimeIncrement": image.frame_interval, "TimeIncrementUnit": "s"}
    count = image.length("C")
    stored = image.storage.ome_channels
    channels = [dict(channel) for channel in (stored if len(stored) == count else [{}] * count)]
    for channel, name in zip(channels, image.channel_names, strict=False):
        if name:
            channel["Name"] = name
    metadata["Channel"] = channels
    return metadata
