"""From a float result to the type that is stored: round and clip, never rescale."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smre_cli.io.image import Written

# Working in blocks keeps the temporary float64 copy small beside a large stack.
_BLOCK = 1 << 20


def cast(array: NDArray[Any], dtype: np.dtype[Any], top: float | None = None) -> tuple[NDArray[Any], Written]:
    """Convert to ``dtype`` and count the values outside its range, which ``top`` can narrow."""
    if array.dtype == dtype and top is None:
        return array, Written(0, dtype.name)
    integer = dtype.kind != "f"
    limits = np.iinfo(dtype) if integer else np.finfo(dtype)
    low, high = float(limits.min), float(limits.max) if top is None else top
    if integer and high > limits.max:
        # The largest 64-bit integer rounds up as a float, and would wrap around.
        high = float(np.nextafter(high, 0))
    source = array.reshape(-1)
    stored = np.empty(source.size, dtype)
    clipped = undefined = 0
    for start in range(0, source.size, _BLOCK):
        block = source[start : start + _BLOCK].astype(np.float64)
        if integer:
            missing = np.isnan(block)
            undefined += int(missing.sum())
            block = np.where(missing, 0, np.rint(block))
        clipped += int(((block < low) | (block > high)).sum())
        stored[start : start + _BLOCK] = block.clip(low, high)
    notes = (f"{undefined:,} NaN pixels were written as 0, as {dtype.name} has no NaN.",) if undefined else ()
    return stored.reshape(array.shape), Written(clipped, dtype.name, notes)
