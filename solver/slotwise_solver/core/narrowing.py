"""Lossless packing of columns of 8-byte numbers, each in the narrowest type that holds all its values."""

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.jit import kernel

Bytes = NDArray[np.uint8]

_BEYOND_SINGLE = 2**29 - 1  # the bits of a double's fraction that a single lacks
_EXPONENT = 2047 << 52  # all of these bits are set in NaN and in infinity


def narrowed(words: Ints, real: Bools) -> tuple[bytes, memoryview, bool]:
    """Return each column's width in bytes, the packed columns, and whether all the doubles are finite.

    `words` is [rows, columns], and holds the bits of doubles in the columns marked `real`. Each packed column
    starts on an 8-byte boundary. A column of zeros has width 0, and takes no room.
    """
    out, widths = np.empty(words.size, np.int64), np.empty(len(real), np.uint8)
    size, finite = _narrow(out, widths, words, words.view(np.float64), real)
    return widths.tobytes(), out.view(np.uint8).data[: 8 * size], finite


@kernel
def _narrow(out: Ints, widths: Bytes, words: Ints, reals: Floats, real: Bools) -> tuple[int, bool]:
    """Returns how much of `out` is used, and whether the doubles are finite."""
    (size, count), used, finite = words.shape, 0, True
    set_bits, abs_bits = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for n in range(size):
        for k in range(count):
            set_bits[k] |= words[n, k]
            abs_bits[k] |= words[n, k] ^ (words[n, k] >> 63)
    for k in range(count):
        if real[k]:
            for n in range(size * (set_bits[k] & _EXPONENT == _EXPONENT)):
                finite &= words[n, k] & _EXPONENT != _EXPONENT
            width = 8 if set_bits[k] & _BEYOND_SINGLE else 4
            for n in range(size * (width == 4)):
                width = width if np.float32(reals[n, k]) == reals[n, k] else 8
        else:
            width = 1 if abs_bits[k] < 2**7 else 2 if abs_bits[k] < 2**15 else 4 if abs_bits[k] < 2**31 else 8
        widths[k] = width * (set_bits[k] != 0)
        if not widths[k]:
            continue
        part = out[used : used + (width * size + 7) // 8]
        part[-1], used = 0, used + len(part)
        if width == 8:
            for n in range(size):
                part[n] = words[n, k]
        elif real[k]:
            singles = part.view(np.float32)
            for n in range(size):
                singles[n] = reals[n, k]
        else:
            fours, twos, bytes_ = part.view(np.int32), part.view(np.int16), part.view(np.int8)
            for n in range(size):
                if width == 4:
                    fours[n] = words[n, k]
                elif width == 2:
                    twos[n] = words[n, k]
                else:
                    bytes_[n] = words[n, k]
    return used, finite
