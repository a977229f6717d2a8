"""SciPy's mirrored Gaussian filter in single precision, where it is several times as fast."""

import math
from collections.abc import Sequence

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import kernel

# So many sums stay in the first cache while the taps pass over them.
_RUN = 2048


def gaussian_taps(width: float) -> Array:
    """Out to three widths, and adding up to one."""
    reach = int(3 * width + 0.5)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2) if reach else np.ones(1)
    return np.asarray(taps / taps.sum())


def blurred(values: Array, widths: Sequence[float]) -> Array:
    result = np.array(values, np.float32, order="C")
    for axis, width in enumerate(widths):
        if len(taps := gaussian_taps(width).astype(np.float32)) > 1:
            margins = [(len(taps) // 2 * (at == axis),) * 2 for at in range(result.ndim)]
            blocks, stride = math.prod(result.shape[:axis]), math.prod(result.shape[axis + 1 :])
            padded = np.pad(result, margins, "symmetric")
            _correlate(padded.reshape(blocks, -1), taps, stride, result.reshape(blocks, -1))
    return result


@kernel
def _correlate(padded: Array, taps: Array, stride: int, out: Array) -> None:
    for block in range(len(out)):
        for start in range(0, out.shape[1], _RUN):
            sums = out[block, start : start + _RUN]
            for at in range(len(sums)):
                sums[at] = 0
            for number in range(len(taps)):
                tap, source = taps[number], padded[block, start + number * stride :]
                for at in range(len(sums)):
                    sums[at] += tap * source[at]
