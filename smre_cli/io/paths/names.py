"""File names: which format they stand for, and their order."""

import re
from pathlib import Path

# Suffix to the module that handles it. A double suffix comes before its tail.
FORMATS = {
    ".ome.tif": "tiff",
    ".ome.tiff": "tiff",
    ".ome.btf": "tiff",
    ".ome.tf2": "tiff",
    ".ome.tf8": "tiff",
    ".tf2": "tiff",
    ".tf8": "tiff",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".ome.zarr": "ngff",
    ".zarr": "ngff",
    ".png": "png",
    ".npy": "npy",
    ".csv": "signal",
    ".tsv": "signal",
    ".txt": "signal",
    ".dat": "signal",
}
WRITTEN_SUFFIXES = tuple(FORMATS)
# These are only read, and their results are OME-TIFF.
FORMATS |= {
    ".czi": "vendor.czi",
    ".nd2": "vendor.nikon",
    ".lif": "vendor.leica",
    ".oib": "vendor.olympus",
    ".oif": "vendor.olympus",
    ".dv": "vendor.deltavision",
    ".r3d": "vendor.deltavision",
    ".mrc": "vendor.mrc",
    ".msr": "vendor.abberior",
    ".obf": "vendor.abberior",
    ".lsm": "tiff",
    ".stk": "tiff",
    ".jpg": "pictures",
    ".jpeg": "pictures",
    ".bmp": "pictures",
}
SUFFIXES = tuple(FORMATS)
_STORE_METADATA = ("zarr.json", ".zattrs", ".zarray", ".zgroup")


def split_name(path: str | Path) -> tuple[str, str]:
    """The stem and the suffix as typed: ``a.b.OME.tif`` gives ``a.b`` and ``.OME.tif``."""
    path = Path(path)
    for suffix in SUFFIXES:
        if path.name.lower().endswith(suffix) and len(path.name) > len(suffix):
            return path.name[: -len(suffix)], path.name[-len(suffix) :]
    return path.stem, path.suffix


def is_supported(path: str | Path) -> bool:
    """Whether the suffix, in any letter case, is that of a known format."""
    return split_name(path)[1].lower() in FORMATS


def is_writable(path: str | Path) -> bool:
    return split_name(path)[1].lower() in WRITTEN_SUFFIXES


def result_name(path: Path, series: int | None = None) -> Path:
    """The name of a file's result in another folder. That of one of its ``series`` bears the number."""
    stem, suffix = split_name(path)
    suffix = ".ome.tif" if is_supported(path) and not is_writable(path) else suffix
    return path.with_name(stem + ("" if series is None else f"_{series}") + suffix)


def is_store(path: str | Path) -> bool:
    """Whether the name is that of a Zarr store: a folder that holds one image."""
    return FORMATS.get(split_name(path)[1].lower()) == "ngff"


def has_store_metadata(path: Path) -> bool:
    """Whether ``path`` is a Zarr store in more than name."""
    return is_store(path) and any((path / name).is_file() for name in _STORE_METADATA)


def is_finished_store(path: Path) -> bool:
    """Whether a store is marked as an OME-Zarr image, which smre does last."""
    files = (path / name for name in _STORE_METADATA)
    return is_store(path) and any(file.is_file() and b'"multiscales"' in file.read_bytes() for file in files)


def natural_key(path: str | Path) -> tuple[list[list[str | int]], str]:
    """A sort key that puts ``z2`` before ``z10`` and ignores letter case, except to break ties."""
    parts = [
        [int(run) if index % 2 else run.casefold() for index, run in enumerate(re.split(r"(\d+)", part))]
        for part in Path(path).parts
    ]
    return parts, str(path)
