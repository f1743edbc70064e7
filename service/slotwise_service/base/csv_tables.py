"""Reading CSV as people and spreadsheets save it. Every fault names its line."""

import codecs
import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from slotwise_solver.base.schema import quote

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_LINE, _LONGEST_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]+"), 2**20
_MISSING = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class CsvError(ValueError):
    """The message names the line, if there is one, and the cause."""


def decode(content: bytes) -> str:
    """Names and numbers are ASCII, so a wrong guess at a legacy code page cannot change them."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-be" if content[0:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8-sig":
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        raise CsvError(f"byte {error.start} is not {encoding.upper()}; the file may be cut short") from None


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name.strip("\ufeff#'\" ").casefold())


def lines(text: str) -> Iterator[str]:
    """With any ending as a line feed. A line's cells take many times its bytes, so it cannot be huge."""
    for number, found in enumerate(_LINE.finditer(text), 1):
        if found.end() - found.start() > _LONGEST_LINE:
            raise CsvError(f"line {number}: it has over {_LONGEST_LINE:,} characters")
        yield found[0].rstrip("\r\n") + "\n"


class CsvTable:
    """Iterating gives each row's `required` and then `optional` cells, with None for a missing one."""

    def __init__(self, text: str, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        self._lines = lines(text.rstrip("\x1a\0"))
        self.line, self._mark, wanted = 0, "", [_plain(name) for name in (*required, *optional)]
        for self.line, line in enumerate(islice(self._lines, _MOST_TITLE_LINES), 1):  # noqa: B020
            # Each delimiter is tried, the commonest in the line first.
            for self._delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                cells = next(
                    csv.reader([line[:100_000]], delimiter=self._delimiter, skipinitialspace=True), []
                )
                self.header = [_plain(cell) for cell in cells]
                if set(wanted[: len(required)]) <= set(self.header):
                    if twice := [name for name in wanted if self.header.count(name) > 1]:
                        raise self.fault(f"two columns are called {quote(twice[0])}; rename one")
                    self._places = [
                        self.header.index(name) if name in self.header else None for name in wanted
                    ]
                    self.others = [cell.strip() for cell in cells if _plain(cell) not in (*wanted, "")]
                    return
        raise CsvError(f"none of the first {_MOST_TITLE_LINES} lines is a header with {', '.join(required)}")

    def fault(self, cause: str) -> CsvError:
        return CsvError(f"line {self.line}: {cause}")

    def __iter__(self) -> Iterator[list[str | None]]:
        first, needed = self.line, max(place for place in self._places if place is not None) + 1
        reader = csv.reader(self._lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for row in reader:
                self.line = first + reader.line_num
                cells = [cell.strip() for cell in row]
                if not any(cells):
                    continue
                if len(cells) < needed or any(cells[len(self.header) :]):
                    raise self.fault(f"{len(cells)} cells under a header of {len(self.header)}")
                if any("\n" in cell for cell in row) and len(cells) != len(self.header):
                    raise self.fault("a quotation mark before this line is never closed")
                yield [None if p is None or cells[p].lower() in _MISSING else cells[p] for p in self._places]
        except csv.Error as error:
            raise self.fault(f"the row after this one is not CSV: {error}") from None

    def number(self, text: str | None, column: str) -> float:
        """NaN for a missing cell. A file has one decimal mark, the point or the comma."""
        if text is None:
            return math.nan
        text = text.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            raise self.fault(f"{column} is {quote(text)}; give a plain number, or leave it empty")
        mark = "," if "," in text else "." if "." in text else ""
        if mark and mark != (self._mark or mark):
            raise self.fault(
                f"{column} is {quote(text)}, but earlier numbers have '{self._mark}' for decimals"
            )
        if mark == "," and not self._mark and self._delimiter != ";" and _THOUSANDS.fullmatch(text):
            raise self.fault(f"{column} is {quote(text)}, which may have decimals or thousands; use a point")
        self._mark = self._mark or mark
        return value
