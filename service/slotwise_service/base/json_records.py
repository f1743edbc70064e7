"""Reading the objects of a JSON array or of JSON Lines one by one, so that memory holds only one.

The standard library parses each object, and this module only steps from one to the next. ijson fails two
tests of test_transition_files.py. It refuses NaN (`test_an_export_gives_the_clean_log`), and its memory grows
with the square of the nesting depth, to 150 MiB for 8,000 brackets (`test_a_bad_file_names_its_cause`).
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from slotwise_service.base.csv_tables import LONGEST_LINE, CsvError
from slotwise_solver.core.schema import quote

_START = re.compile(r'\s*+(\{|\[\s*+([{\["\]]|-?[\d.]++\s*+[,\]]|\Z))')  # a CSV's title may be in brackets
_SPACE = re.compile(r"[ \t\n]*")


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook` that refuses a repeated key."""
    if len(fields := dict(pairs)) < len(pairs):
        twice = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"an object has {quote(twice)} twice; keep one")
    return fields


def _constant(name: str) -> None:
    """Read NaN as null, since Python and pandas write it for an unknown value. Infinity is refused."""
    if name != "NaN":
        raise ValueError(f"not JSON: {name}; give a plain number, or null")


_DECODER = json.JSONDecoder(object_pairs_hook=once_each, parse_constant=_constant)


class _Cursor:
    """A position in the text, always past any white space, and the number of its line."""

    def __init__(self, text: str) -> None:
        self._text = text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n").rstrip()
        self._at, self._window, self._window_at, self.line = 0, "", 0, 1
        self._move(len(self._text) - len(self._text.lstrip()))

    def _move(self, to: int) -> None:
        end = space.end() if (space := _SPACE.match(self._text, to)) else to
        self.line += self._text.count("\n", self._at, end)
        self._at = end

    @property
    def ended(self) -> bool:
        return self._at == len(self._text)

    def takes(self, mark: str) -> bool:
        if found := self._text.startswith(mark, self._at):
            self._move(self._at + 1)
        return found

    def record(self, where: str) -> dict[str, Any]:
        """Parse the next object. The parser sees only a window of the text, which bounds its memory."""
        if not self._window or self._at - self._window_at > LONGEST_LINE:
            self._window, self._window_at = self._text[self._at : self._at + 2 * LONGEST_LINE], self._at
        try:
            value, end = _DECODER.raw_decode(self._window, self._at - self._window_at)
        except json.JSONDecodeError as error:
            if self._window_at + error.pos - self._at >= LONGEST_LINE:
                raise CsvError(f"{where}: it has over {LONGEST_LINE:,} characters") from None
            raise CsvError(f"{where}: not JSON: {error.msg}") from None
        except RecursionError:
            raise CsvError(f"{where}: it is nested too deeply") from None
        except ValueError as error:
            raise CsvError(f"{where}: {error}") from None
        if not isinstance(value, dict):
            raise CsvError(f"{where}: give an object, with a name for each value")
        self._move(self._window_at + end)
        return value


def records(text: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each object with its place, such as "line 3" or, in an array, "line 1, item 3"."""
    cursor, count = _Cursor(text), 0
    if not cursor.takes("["):
        while not cursor.ended:
            where = f"line {cursor.line}"
            yield where, cursor.record(where)
        return
    while not cursor.takes("]"):
        if cursor.ended:
            raise CsvError(f"line {cursor.line}: the array is not closed; the file may be cut short")
        if count and not cursor.takes(","):
            raise CsvError(f"line {cursor.line}: not JSON: a comma is missing after item {count}")
        count += 1
        where = f"line {cursor.line}, item {count}"
        yield where, cursor.record(where)
    if not cursor.ended:
        raise CsvError(f"line {cursor.line}: not JSON: there is more after the array")
