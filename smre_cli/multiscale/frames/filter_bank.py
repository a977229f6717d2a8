"""One level of a periodic, orthogonal wavelet transform along one axis."""

import math

import numpy as np
from scipy import sparse

from smre_cli.grids import Array
from smre_cli.kernels import kernel, uint64


class Split:
    """An orthogonal map from ``length`` samples to the low-pass half and then the high-pass half.

    An odd sample at the end joins the low-pass half unfiltered, which keeps the map orthogonal.
    """

    def __init__(self, length: int, filters: Array) -> None:
        self._length, self._pairs = length, length // 2
        self.low = length - self._pairs
        # Indexed by (half, even or odd sample, lag in pairs), with each filter's energy about the middle lag.
        count = filters.shape[1] // 2
        self._taps = np.zeros((2, 2, 2 * count + 1))
        for half, taps in enumerate(filters):
            first = count - round((float(np.arange(len(taps)) @ taps**2) - 0.5) / 2)
            self._taps[half, :, first : first + count] = taps.reshape(-1, 2).T
        self._transposed = np.ascontiguousarray(self._taps.transpose(1, 0, 2)[..., ::-1])
        self._around = np.arange(-count, self._pairs + count) % self._pairs

    def apply(self, array: Array, axis: int, transposed: bool = False) -> Array:
        lines = array.reshape(math.prod(array.shape[:axis]), self._length, -1)
        result = np.empty_like(lines)
        samples, halves = (1, 2, self._length - 1), (self.low, 1, self._pairs)
        if transposed:
            _filter(lines, self._transposed, self._around, halves, samples, result)
        else:
            _filter(lines, self._taps, self._around, samples, halves, result)
        return result.reshape(array.shape)

    def matrix(self) -> sparse.csr_array:
        pairs, (half, parity, lag) = np.arange(self._pairs)[:, None], np.nonzero(self._taps)
        odd = self._length % 2
        rows = np.append(half * self.low + pairs, [self._pairs] * odd).astype(int)
        columns = np.append(2 * self._around[pairs + lag] + parity, [self._length - 1] * odd).astype(int)
        values = np.append(np.tile(self._taps[half, parity, lag], self._pairs), [1.0] * odd)
        return sparse.csr_array((values, (rows, columns)), shape=(self._length, self._length))


@kernel
def _filter(
    lines: Array,
    taps: Array,
    around: Array,
    source: tuple[int, int, int],
    target: tuple[int, int, int],
    result: Array,
) -> None:
    """Two periodic sequences in, and two out, along the middle axis.

    ``source`` and ``target`` give the row where the second sequence starts, the step between rows, and the
    row of the odd sample.
    """
    count, length, width = lines.shape
    given, found = lines.reshape(-1), result.reshape(-1)
    pairs, reach = length // 2, len(around) * width
    inputs, output = np.empty(2 * reach, lines.dtype), np.empty(pairs * width, lines.dtype)
    for line in range(count):
        for channel in range(2):
            first, into = (line * length + channel * source[0]) * width, channel * reach
            # A loop over one column costs more than the copy that it makes.
            if width == 1:
                for place in range(len(around)):
                    inputs[uint64(into + place)] = given[uint64(first + around[uint64(place)] * source[1])]
                continue
            for place in range(len(around)):
                here, there = uint64(first + around[place] * source[1] * width), uint64(into + place * width)
                for column in range(uint64(width)):
                    inputs[there + column] = given[here + column]
        for wanted in range(2):
            output[:] = 0
            for lag in range(taps.shape[2]):
                one, other = lines.dtype.type(taps[wanted, 0, lag]), lines.dtype.type(taps[wanted, 1, lag])
                here, there = uint64(lag * width), uint64(reach + lag * width)
                if one != 0 or other != 0:
                    for index in range(uint64(len(output))):
                        output[index] += one * inputs[here + index] + other * inputs[there + index]
            first = (line * length + wanted * target[0]) * width
            if width == 1:
                for place in range(pairs):
                    found[uint64(first + place * target[1])] = output[uint64(place)]
                continue
            for place in range(pairs):
                here, there = uint64(place * width), uint64(first + place * target[1] * width)
                for column in range(uint64(width)):
                    found[there + column] = output[here + column]
        for column in range(width * (length % 2)):
            result[line, target[2], column] = lines[line, source[2], column]
