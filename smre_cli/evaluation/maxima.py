"""Counting the peaks of a signal."""

import numpy as np

from smre_cli.grids import Array

# A smaller rise or fall, as a share of the data range, is a solver's ripple and not a peak.
_RIPPLE = 1e-4


def count_maxima(signal: Array) -> int:
    """The local maxima of a signal whose data range is 1. A plateau counts once, and an end never."""
    levels = signal[np.diff(signal, prepend=np.inf) != 0]
    turns = np.flatnonzero(np.diff(np.sign(np.diff(levels)))) + 1
    count, rising, extreme = 0, False, float(levels[0])
    for level in levels[[*turns, -1]].tolist():
        onward = level - extreme if rising else extreme - level
        if onward > 0:
            extreme = level
        elif onward < -_RIPPLE:
            count += rising
            rising, extreme = not rising, level
    return count
