"""The largest images that are read. Every format checks its header here before it allocates."""

import math
from collections.abc import Sequence

import numpy as np
import psutil
from numpy.typing import DTypeLike

from smre_cli.io.refusal import Refusal

GIB = 2**30
MAX_SIDE = 1_000_000
MAX_SIGNAL_LENGTH = 2**30
MAX_DECODED_BYTES = 65_536 * GIB
MAX_TEXT_BYTES = 256 * 2**20


def check_size(shape: Sequence[int], dtype: DTypeLike, *, streamed: bool = False) -> None:
    """Refuse an array that is empty, too large or not real. Unless ``streamed``, it must fit in memory."""
    kind = np.dtype(dtype)
    if kind.kind not in "buif":
        raise Refusal(f"holds {kind.name} values, which are not intensities. Save it as integers or floats.")
    size = " x ".join(map(str, shape))
    if not shape or min(shape) < 1:
        raise Refusal(f"holds no image or signal (its shape is {tuple(shape)}). Export it again.")
    remedy = "If the header is right, split the image; if not, export it again."
    longest = MAX_SIGNAL_LENGTH if len(shape) == 1 else MAX_SIDE
    if max(shape) > longest:
        raise Refusal(f"claims {size} pixels, beyond the limit of {longest:,} along an axis. {remedy}")
    needed = math.prod(map(int, shape)) * kind.itemsize
    memory = math.inf if streamed else psutil.virtual_memory().total
    for room, name in ((MAX_DECODED_BYTES, "the limit"), (memory, "this computer's memory")):
        if needed > room:
            raise Refusal(
                f"claims {size} pixels ({needed / GIB:,.1f} GiB), beyond {name} of {room / GIB:,.0f} GiB. "
                + remedy
            )


def largest_value(dtype: DTypeLike, bits: int | None = None) -> float | None:
    """Where values stored in ``bits`` bits of this type saturate. Floats never do."""
    kind = np.dtype(dtype)
    if kind.kind == "f":
        return None
    bits = 1 if kind.kind == "b" else bits or 8 * kind.itemsize
    return float(2 ** (bits - (kind.kind == "i")) - 1)
