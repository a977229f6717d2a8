"""Tell a detector's ceiling from the brightest value of a picture."""

import numpy as np
from numpy.typing import NDArray

_LEVELS_COMPARED = 8
_FEWEST_LEVELS = 16
_MOST_SAMPLES = 1 << 20


def find_ceiling(data: NDArray, finite: NDArray[np.bool_]) -> float | None:
    """The maximum, if noisy data pile up there; otherwise None."""
    values = data.ravel() if finite.all() else data[finite]
    if values.size == 0:
        return None
    top = values.max()
    piled = np.count_nonzero(values == top)
    fewest, ratio = (3, 2.0) if _is_full_scale(float(top)) else (8, 4.0)
    if piled < fewest:
        return None
    step = -(-values.size // _MOST_SAMPLES)
    _, counts = np.unique(values[::step], return_counts=True)
    if counts.size < _FEWEST_LEVELS:
        return None
    if piled < ratio * step * counts[-1 - _LEVELS_COMPARED : -1].mean():
        return None
    return float(top) if _is_noisy(data, top) else None


def _is_full_scale(value: float) -> bool:
    """Whether the low eight bits are all set, as in 255, 4095 or 32768 + 4095."""
    return value > 0 and value % 256 == 255


def _is_noisy(data: NDArray, top: float) -> bool:
    """Noise makes one pixel in three a peak along its row; drawings and smooth shapes have almost none."""
    line = data.ravel()
    if line.size > _MOST_SAMPLES:
        start = (line.size - _MOST_SAMPLES) // 2
        line = line[start : start + _MOST_SAMPLES]
    left, centre, right = line[:-2], line[1:-1], line[2:]
    varying = (left < top) & (centre < top) & (right < top) & ((left != centre) | (centre != right))
    peaks = varying & (centre > left) & (centre > right)
    return bool(np.count_nonzero(peaks) > 0.08 * np.count_nonzero(varying))
