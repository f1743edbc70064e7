"""Named arrays behind a JSON header."""

from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from slotwise_solver.core.memory import Columns

_WORTH_NARROWING = 64  # entries; a shorter array keeps its type


def pack(meta: Any, arrays: Columns) -> bytes:
    """A 4-byte length, a JSON header with each array's type and shape, then the arrays, 8-byte aligned.

    A long array of counts is stored in the narrowest type that holds it, and the header adds its true type.
    """
    layout, parts = laid_out(arrays)
    return b"".join([header(meta, orjson.dumps(layout)), *parts])


def laid_out(arrays: Columns) -> tuple[list[Any], list[Any]]:
    layout: list[tuple[Any, ...]] = []
    parts: list[Any] = []
    for name, array in arrays.items():
        own: tuple[str, ...] = ()
        if array.size >= _WORTH_NARROWING and array.dtype == np.int64:
            bits = int(np.bitwise_or.reduce(array, None))  # negative if any entry is negative
            if 0 <= bits < 2**32:
                own, array = ("<i8",), array.astype("u1" if bits < 2**8 else "u2" if bits < 2**16 else "u4")
        layout.append((name, array.dtype.str, array.shape, *own))
        parts += (array.ravel().data.cast("B"), bytes(-array.nbytes % 8))
    return layout, parts


def header(meta: Any, layout: bytes) -> bytes:
    text = b"[%b,%b]" % (orjson.dumps(meta), layout)
    padding = -(4 + len(text)) % 8
    return (len(text) + padding).to_bytes(4, "little") + text + b" " * padding


def unpack(packed: bytes) -> tuple[Any, Columns]:
    offset = 4 + int.from_bytes(packed[:4], "little")
    meta, layout = orjson.loads(packed[4:offset])
    arrays: Columns = {}
    for name, dtype, shape, *own in layout:
        array: NDArray[Any] = np.ndarray(shape, dtype, packed, offset)
        arrays[name] = array.astype(own[0]) if own else array.copy()  # kernels are compiled for writable ones
        offset += array.nbytes + -array.nbytes % 8
    return meta, arrays
