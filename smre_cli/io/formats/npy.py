"""NumPy's .npy files, which name no axes. Pickled objects are never loaded."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from smre_cli.io.axes import as_stored
from smre_cli.io.image import Image
from smre_cli.io.lazy import blocks
from smre_cli.io.limits import check_size, largest_value
from smre_cli.io.raw import RawArray
from smre_cli.io.refusal import Refusal, damaged


def read(path: Path) -> Image:
    with path.open("rb") as file:
        if file.read(len(npy_format.MAGIC_PREFIX)) != npy_format.MAGIC_PREFIX:
            raise Refusal(
                "is not a .npy file, whatever its name. Give it its true suffix, or use numpy.save."
            )
        file.seek(0)
        if npy_format.read_magic(file) == (1, 0):
            shape, fortran, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = npy_format.read_array_header_2_0(file)
        check_size(shape, dtype, streamed=True)
        raw = RawArray(path, shape[::-1] if fortran else shape, dtype, file.tell())
    if raw.end > path.stat().st_size:
        raise damaged("it ends before its last value")
    array = raw.lazy().transpose(range(len(shape))[::-1]) if fortran else raw.lazy()
    axes = "X" if array.ndim == 1 else "YX".rjust(array.ndim, "I")
    return Image(array, axes, saturation=largest_value(dtype), flavour="npy")


def plan(like: Image, dtype: np.dtype[Any] | None, suffix: str) -> np.dtype[Any]:
    if dtype is not None:
        return dtype
    return np.dtype(np.float64 if like.array.dtype == np.float64 else np.float32)


def write(file: BinaryIO, image: Image, suffix: str) -> tuple[str, ...]:
    array = as_stored(image)[0]
    header = {"descr": npy_format.dtype_to_descr(array.dtype), "fortran_order": False, "shape": array.shape}
    npy_format.write_array_header_1_0(file, header)
    for block in blocks(array):
        file.write(block.data)
    if image.spacing or image.frame_interval:
        return ("A .npy file keeps no axis names or calibration. Write a .tif to keep them.",)
    return ()
