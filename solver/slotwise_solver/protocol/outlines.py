"""Reading the usual `states`, small whole numbers for the same ids as last time, without parsing its JSON.

A kernel takes the numbers out of the text and leaves an *outline*, with 0 in the place of each. The outline
is what is parsed, and that is remembered. Whatever else it meets is left to the schema.

Without this, a slot of 1,000 arms by id takes 15% to 30% longer over HTTP.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from slotwise_solver.core.jit import kernel
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES

Bytes = NDArray[np.uint8]

_QUOTE, _BACKSLASH, _ZERO, _COMMA, _COLON, _SPACE, _ARRAY, _ARRAY_END, _OBJECT, _OBJECT_END = b'"\\0,: []{}'
_SHORT = 2**14  # bytes; so the outlines that are remembered take some tens of MiB at most
_LONGEST = 2**21


class Outline(NamedTuple):
    """It is shared, and must not be changed.

    Attributes:
        given: The JSON, with zeros.
        ids: Its keys, as a list and as JSON text; None for an array.
        width: The length of each value; 0 if they are numbers.
    """

    given: dict[str, Any] | list[Any]
    ids: tuple[list[str], str] | None
    width: int


def read(text: bytes | bytearray, start: int = 0) -> tuple[Outline, Bytes, int] | None:
    """Of the object or array at `start`: its outline, its numbers [values, width if any], and its end."""
    if not 0 < (size := len(text) - start) <= _LONGEST:
        return None
    outline, numbers = np.empty(size, np.uint8), np.empty(size // 2 + 1, np.uint8)
    end, length, count = _scan(text if type(text) is bytes else bytes(text), start, outline, numbers)
    if not count or not (found := (_short if length <= _SHORT else _long)(outline[:length].tobytes())):
        return None
    return found, numbers[:count].reshape(-1, found.width) if found.width else numbers[:count], end


def rows_of(given: dict[Any, Any] | list[Any]) -> Bytes | None:
    """[values, levels] if each value is an array of as many small whole numbers.

    Writing them as JSON and reading that is quicker than a look at each one's type.
    """
    with suppress(TypeError):
        values = list(given.values()) if isinstance(given, dict) else given
        if (found := read(orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY))) and found[0].width:
            return found[1]
    return None


def _parsed(outline: bytes) -> Outline | None:
    try:
        given = orjson.loads(outline)
    except orjson.JSONDecodeError:
        return None
    values = list(given.values()) if isinstance(given, dict) else given
    first, ids = values[0], list(given) if isinstance(given, dict) else None
    width = len(first) if isinstance(first, list) else 0
    alike = first in (0, [0] * max(width, 1)) and values.count(first) == len(values)
    if not alike or width > MAX_RESOURCES or len(values) > MAX_ARMS:
        return None
    if ids and len(orjson.dumps(given)) != len(outline):  # an id came twice
        return None
    return Outline(given, (ids, orjson.dumps(ids).decode()) if ids else None, width)


_short, _long = lru_cache(256)(_parsed), lru_cache(8)(_parsed)


@kernel
def _scan(text: bytes, start: int, outline: Bytes, numbers: Bytes) -> tuple[int, int, int]:
    """Where the value ends, the length of its outline, and the count of its numbers; 0 if it is not usual."""
    at, length, count, depth, size = np.uint64(start), np.uint64(0), np.uint64(0), 0, np.uint64(len(text))
    one = np.uint64(1)
    while at < size:
        char, at = text[at], at + one
        outline[length], length = char, length + one
        if _ZERO <= char <= _ZERO + 9 and depth and at + one < size:
            # Whether a second digit follows cannot be guessed, so that is arithmetic and no branch.
            first, second = char - _ZERO, text[at] - _ZERO
            longer = (second >= 0) & (second <= 9) & (first > 0)
            number, at = first + longer * (9 * first + second), at + np.uint64(longer)
            if _ZERO <= text[at] <= _ZERO + 9:
                number, at = 10 * number + text[at] - _ZERO, at + one
                if not 100 <= number <= 255:
                    break
            if count == len(numbers):
                break
            outline[length - one], numbers[count], count = _ZERO, number, count + one
            if at < size and text[at] == _COMMA:
                outline[length], length, at = _COMMA, length + one, at + one
        elif char == _QUOTE and depth:
            char = _ZERO
            while at < size and char != _QUOTE and char != _BACKSLASH:
                char, at = text[at], at + one
                outline[length], length = char, length + one
            if char != _QUOTE:
                break
        elif char in (_ARRAY, _OBJECT):
            depth += 1
        elif char in (_ARRAY_END, _OBJECT_END):
            depth -= 1
            if depth <= 0:
                return int(np.int64(at)), int(np.int64(length)), int(np.int64(count))
        elif char == _SPACE:
            length -= one
        elif char != _COMMA and char != _COLON:
            break
    return 0, 0, 0
