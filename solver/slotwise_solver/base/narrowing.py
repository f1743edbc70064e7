"""Rows of numbers as bytes, each row no wider than it needs, in one compiled call."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.base.jit import kernel, leaf

_NO_NUMBERS, _NO_SUMS, _NO_SINGLES = np.empty((0, 0)), np.empty(0), np.empty(0, bool)


def narrowed(
    serials: Ints,
    counts: Ints,
    numbers: Floats = _NO_NUMBERS,
    sums: Floats = _NO_SUMS,
    singles: Bools = _NO_SINGLES,
) -> tuple[bytes, memoryview]:
    """The width of each signed row, and the rows in the order given, each 8-byte aligned.

    `counts` and `numbers` have a row in the length of `serials` each. The numbers in `singles` take 4 bytes.
    """
    out = np.empty(serials.nbytes + counts.nbytes + numbers.nbytes + sums.nbytes, np.uint8)
    widths = np.empty(1 + len(counts), np.uint8)
    size = _narrow(out, widths, serials, counts, numbers, sums, singles)
    return widths.tobytes(), out.data[:size]


@kernel
def _narrow(
    out: NDArray[np.uint8],
    widths: NDArray[np.uint8],
    serials: Ints,
    counts: Ints,
    numbers: Floats,
    sums: Floats,
    singles: Bools,
) -> int:
    """Returns the bytes used."""
    at, size = 0, len(serials)
    for place in range(1 + len(counts)):
        row, bits = counts[place - 1] if place else serials, 0
        for n in range(size):
            bits |= row[n] ^ (row[n] >> 63)
        width = widths[place] = 1 if bits < 2**7 else 2 if bits < 2**15 else 4 if bits < 2**31 else 8
        at, part = _next_part(out, at, width * size)
        if width == 1:
            _copy(part.view(np.int8), row)
        elif width == 2:
            _copy(part.view(np.int16), row)
        elif width == 4:
            _copy(part.view(np.int32), row)
        else:
            _copy(part.view(np.int64), row)
    for place in range(len(numbers)):
        at, part = _next_part(out, at, (4 if singles[place] else 8) * size)
        if singles[place]:
            _copy(part.view(np.float32), numbers[place])
        else:
            _copy(part.view(np.float64), numbers[place])
    at, part = _next_part(out, at, 8 * len(sums))
    _copy(part.view(np.float64), sums)
    return at


@kernel
def _next_part(out: NDArray[np.uint8], at: int, size: int) -> tuple[int, NDArray[np.uint8]]:
    end = at + size + -size % 8
    out[at + size : end] = 0
    return end, out[at : at + size]


@leaf
def _copy(target: NDArray[Any], source: NDArray[Any]) -> None:
    for n in range(len(source)):
        target[n] = source[n]
