"""Reading CSV as people and spreadsheets save it. Every fault names its line."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Self

import chardet

from slotwise_service.base.errors import CommandError
from slotwise_solver.core.schema import quote

_DELIMITERS = ",;\t|"
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
MOST_TITLE_LINES, LONGEST_LINE = 50, 2**20
_LINE = re.compile(r"[^\r\n]*+(?:\r{0,2}\n|\r)|[^\r\n]+")  # Windows may double the carriage return
_MISSING = {"", "-", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class CsvError(ValueError):
    """The message names the line, if there is one, and the cause."""


def decode(content: bytes) -> str:
    """The text of a file in a Unicode encoding or in Windows-1252."""
    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
    return content.decode(found["encoding"] or "utf-8", "replace")


@contextmanager
def about_file(path: Path) -> Iterator[None]:
    """For a command: an OSError or a CsvError in the block becomes a CommandError that names the file."""
    try:
        yield
    except OSError as error:
        raise CommandError(f"{path}: {error.strerror}") from None
    except CsvError as error:
        raise CommandError(f"{path}: {error}") from None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_summary(cell: str) -> bool:
    """Whether it labels a row of totals."""
    return bool(re.fullmatch(r"(grand|sub)?(totals?|sum|mean|average|avg):?", plain(cell)))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\N{MINUS SIGN}", "-")))


def as_float(number: str) -> float:
    """The value of a cell that `is_number`, whose decimal mark may be a comma."""
    return float(number.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def plain(name: str) -> str:
    """A column's name without its case, spaces and word separators."""
    return re.sub(r"[\s_-]+", "", name.strip("\ufeff#'\" ").casefold())


def lines(text: str) -> Iterator[str]:
    """Each line, ending in a line feed. A huge line is refused, as its cells would take far more memory."""
    for number, found in enumerate(_LINE.finditer(text.rstrip("\x1a\0")), 1):
        if found.end() - found.start() > LONGEST_LINE:
            raise CsvError(f"line {number}: it has over {LONGEST_LINE:,} characters")
        yield found[0].rstrip("\r\n") + "\n"


def split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


class CsvTable:
    """The rows below a header. `line` numbers the row that was read last, and at first the header."""

    def __init__(self, text: str, line: int, delimiter: str, names: Sequence[str]) -> None:
        self.line, self.names, self.header = line, names, [plain(name) for name in names]
        self._lines, self._delimiter, self._mark = islice(lines(text), line, None), delimiter, ""

    @classmethod
    def candidates(cls, text: str) -> Iterator[Self]:
        """A table for each line near the top that might be the header, split by each delimiter in turn.

        The caller picks one by its columns' names. A sniffer cannot know those, and is misled by titles and
        decimal commas (`test_a_log_as_people_save_it_gives_the_clean_one`, case "german").
        """
        for number, line in enumerate(islice(lines(text), MOST_TITLE_LINES), 1):
            for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                yield cls(text, number, delimiter, split(line, delimiter))

    @classmethod
    def under(cls, text: str, required: Sequence[str]) -> Self | None:
        """The table whose header is the first line with all these names."""
        wanted = {plain(name) for name in required}
        return next((table for table in cls.candidates(text) if wanted <= set(table.header)), None)

    def fault(self, cause: str) -> CsvError:
        return CsvError(f"line {self.line}: {cause}")

    def place(self, name: str) -> int | None:
        """The index of the column with this name, or None if there is none."""
        if (count := self.header.count(plain(name))) > 1:
            raise self.fault(f"two columns are called {quote(plain(name))}; rename one")
        return self.header.index(plain(name)) if count else None

    def rows(self, needed: int) -> Iterator[list[str]]:
        """Each row's trimmed cells. Unless all are empty, there are at least `needed`."""
        first, width = self.line, len(self.header)
        reader = csv.reader(self._lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for row in reader:
                start, self.line = self.line + 1, first + reader.line_num
                if self.line > start and any(map(self._holds_rows, row)):
                    raise CsvError(f"line {start}: a quotation mark is not closed, and takes in later rows")
                cells = [cell.strip() for cell in row]
                if any(cells) and (len(cells) < needed or any(cells[width:])):
                    raise self.fault(f"{len(cells)} cells under a header of {width}")
                yield cells
        except csv.Error as error:
            raise self.fault(f"the row after this one is not CSV: {error}") from None

    def _holds_rows(self, cell: str) -> bool:
        return any(part.count(self._delimiter) >= len(self.header) - 1 for part in cell.split("\n")[1:])

    def number(self, text: str, column: str) -> float:
        """The cell's value, or NaN if it is missing. A file must keep to one decimal mark, point or comma."""
        if is_missing(text):
            return math.nan
        text = text.replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := as_float(text)):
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
