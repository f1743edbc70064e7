"""Finding a trace file's header, and which of its columns hold CQIs, users and times."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from slotwise_service.base.csv_tables import (
    MOST_TITLE_LINES,
    CsvError,
    CsvTable,
    as_float,
    is_missing,
    is_number,
    lines,
    plain,
    split,
)
from slotwise_solver.core.schema import quote

# What modems, stacks and spreadsheets write for "no value": the ends of integer types, and nines.
_SENTINELS = {-1, -128, -(2**15), -(2**31), -99, -999, -9999, 99, 999, 9999}
_SENTINELS |= {2**bits - 1 for bits in (7, 8, 15, 16, 31, 32)}
_NO_NUMBER = re.compile(r"[+-]?(nan|inf|infinity)|none|<na>|#n/a|#[a-z/0]+[!?]", re.I)

# Best first: a subscriber keeps its id, but gets a new RNTI with every connection.
_USERS = (
    r"(user|ue|subscriber|terminal|device|client|phone)(id|name|index|idx|no|number)?",
    r"(ue)?(imsi|supi|imei)|(ran|amf|du|cu)ue(ngap|f1ap)?id|arm",
    r"(ue|c)?rnti",
)
_TIMES = (
    r"(time|timestamp|datetime|ts|t|epoch|unixtime|simtime|elapsed)(s|secs?|seconds|ms|us|ns|utc)?",
    r"(time)?(slot|tti|step|tick|sample)(id|index|idx|no|number)?|seconds?|ms",
    r"(sub)?frame|sfn|date",
)
_UNITS = r"s|secs?|us|ns"  # These name a column of times only where they cannot be a user's.
_NUMBERED_USER = re.compile(rf"({'|'.join(_USERS)}|u)?(\d+|0x[\da-f]+)")
_DOWNLINK = re.compile(r"(dl|downlink|wb|wideband)*cqi(dl|downlink|wb|wideband)*")
_ROW_NUMBERS = re.compile(r"|index|idx|row|no|n|unnamed:0")
_MEASURES = re.compile(
    r"(?<![a-z])(si?nr|rs[rs][pqi]|mcs|ri|pmi|rank|bler|prbs?|phr|[bt]?rate|bitrate|throughput|speed|buffer"
    r"|dl|ul|wb|sb|wideband|subband|cw|min|max|mean|avg|std|cell|pci|id)(?![a-z])"
)


@dataclass
class Columns:
    """Indices of columns. `levels` hold CQIs, and `users` may tell the users apart, the likeliest first."""

    table: CsvTable
    levels: list[int]
    time: int | None = None
    users: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_sentinel(cell: str) -> bool:
    return as_float(cell) in _SENTINELS if is_number(cell) else bool(_NO_NUMBER.fullmatch(cell))


def is_rnti(name: str) -> bool:
    return bool(re.fullmatch(_USERS[-1], _stem(name)))


def as_address(name: str) -> str | None:
    """The name as an IP address in its usual form, since one of IPv6 has many; None if it is no address."""
    try:
        return str(ipaddress.ip_address(name))
    except ValueError:
        return None


def find_columns(text: str, names: Sequence[str], user: str | None, time: str | None) -> Columns:
    """`names`, `user` and `time` are the columns that were asked for, if any."""
    wanted = names or ["CQI"]
    if table := CsvTable.under(text, wanted):
        found = Columns(table, [_asked(table, name, "--column") for name in wanted])
    elif len(wanted) == 1 and (table := _table_of_numbers(text, wanted[0])):
        found = _by_content(table, wanted[0], time, asked=bool(names or user))
    else:
        raise CsvError(f"none of the first {MOST_TITLE_LINES} lines is a header with {', '.join(wanted)}")
    times = [_asked(table, time, "--time-column")] if time else _named(table, (*_TIMES, _UNITS))
    found.time = next((place for place in times if place not in found.levels), None)
    users = [_asked(table, user, "--user-column")] if user else _named(table, _USERS)
    found.users = [place for place in users if place not in found.levels]
    return found


def _stem(name: str) -> str:
    """A column's plain name, without any unit in brackets."""
    return plain(re.sub(r"[(\[].*|[%.]", "", name))


def _named(table: CsvTable, patterns: Sequence[str]) -> list[int]:
    stems = [_stem(name) for name in table.names]
    return [place for pattern in patterns for place, stem in enumerate(stems) if re.fullmatch(pattern, stem)]


def _listed(table: CsvTable) -> str:
    return quote(", ".join(filter(None, table.names)))


def _asked(table: CsvTable, name: str, flag: str) -> int:
    if (place := table.place(name)) is None:
        raise table.fault(f"{flag} is {quote(name)}, but the columns are {_listed(table)}")
    return place


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or is_sentinel(cell)


def _is_level(cell: str) -> bool:
    return _is_value(cell) and (not is_number(cell) or is_sentinel(cell) or 0 <= as_float(cell) < 15.5)


def _has_name(cells: Sequence[str], sought: str) -> bool:
    return any(plain(sought) in plain(cell) and len(cell.split()) <= 2 for cell in cells[1:])


def _table_of_numbers(text: str, sought: str) -> CsvTable | None:
    """Find the table by its rows of numbers, and then its header, if any, among the lines above them."""
    top = list(islice(lines(text), 2 * MOST_TITLE_LINES))
    filled = [line for line in top if line.strip()]
    # A comma comes last, since it may be the decimal mark. csv.Sniffer and CleverCSV both take it for the
    # delimiter in `test_decimal_commas_under_a_title_are_not_delimiters`.
    delimiter = next((d for d in ";\t|" if 2 * sum(d in line for line in filled) > len(filled)), ",")
    rows = [split(line, delimiter) for line in top]
    widths = [len(row) for row in rows if any(map(is_number, row))]
    if not widths:
        return None
    width = max(widths, key=widths.count)
    start = next(i for i, row in enumerate(rows) if len(row) >= width and any(map(is_number, row)))
    first, rest = rows[start], [row for row in rows[start + 1 :] if any(row)]
    timed = bool(rest) and not re.search(r"\d", first[0]) and rest[0][0][:1].isdigit()
    if (
        (timed and not _is_value(first[0]))  # time,1,2
        or (timed and width > 2 and first == ["", *map(str, range(width - 1))])  # as pandas numbers them
        or (width > 1 and all(cell.isdigit() and not _is_level(cell) for cell in first))  # RNTIs
    ):
        return CsvTable(text, start + 1, delimiter, first)
    above = [i for i in range(start) if len(rows[i]) >= width and not all(map(_is_value, rows[i]))]
    above = [i for i in above if not rows[i][0].startswith("sep=")]
    # A header fills most of its cells, and a title few. A line that has the sought name counts either way.
    named = [i for i in above if all(rows[i][1:width])]
    gapped = [i for i in above if 2 * sum(map(bool, rows[i])) > width or _has_name(rows[i], sought)]
    if named := sorted(named + gapped, key=lambda i: (not _has_name(rows[i], sought), i not in named, i)):
        return CsvTable(text, named[0] + 1, delimiter, rows[named[0]])
    while start and all(map(_is_value, rows[start - 1])) and (width == 1 or len(rows[start - 1]) > 1):
        start -= 1
    if any(map(any, rows[:start])):  # empty rows below a title are not slots
        start = next(i for i in range(start, len(rows)) if any(rows[i]))
    names = [f"column {place}" for place in range(1, max(widths) + 1)]
    if _counts([first[0], *(row[0] for row in rest)]) and width > 1:
        names[0] = "time"
    return _Headless(text, start, delimiter, names)


class _Headless(CsvTable):
    """A table without a header, whose columns are given made-up names."""


def _counts(cells: Sequence[str]) -> bool:
    """Whether a column without a name holds times or row numbers."""
    if not all(map(is_number, cells)):
        return all(cell[:1].isdigit() and not is_number(cell) for cell in cells)
    values = [as_float(cell) for cell in cells]
    rising = len(values) > 2 and all(a < b for a, b in pairwise(values))
    return rising and (values[0] <= 1 or not _is_level(cells[-1]))


def _by_content(table: CsvTable, name: str, time: str | None, *, asked: bool) -> Columns:
    """If no column is called `name`, take those whose names contain it, or else all but the times."""
    times = {*_named(table, _TIMES), table.place(time) if time else None}
    rest = [p for p, key in enumerate(table.header) if p not in times and not _ROW_NUMBERS.fullmatch(key)]
    if len(same := [place for place in rest if _stem(table.names[place]) == plain(name)]) == 1:
        return Columns(table, same)
    if isinstance(table, _Headless) and not asked:
        warning = "it has no header, so its first row is a slot"
        return Columns(table, rest, warnings=[warning + ", and its first column the time" * (0 not in rest)])
    containing = [place for place in rest if plain(name) in table.header[place]]
    if len(containing) == 1 and not asked and _DOWNLINK.fullmatch(_stem(own := table.names[containing[0]])):
        return Columns(table, containing, warnings=[f"no column is called {name}, so {quote(own)} is read"])
    if not (containing or asked) and rest and all(as_address(table.names[place]) for place in rest):
        return Columns(table, rest)
    numbered = [place for place in rest if _NUMBERED_USER.fullmatch(_stem(table.names[place]))]
    places = containing or ([] if asked else numbered or rest)
    labels = [table.names[place].lower().replace(name.lower(), " ") for place in places]
    measures = {tuple(_MEASURES.findall(label)) for label in labels}
    sure = bool(containing or numbered)
    if len(places) < 2 or _named(table, _USERS) or len(measures) > 1 or (measures != {()} and not sure):
        raise CsvError(
            f"none of the first {MOST_TITLE_LINES} lines is a header with {name}; "
            f"give --column one of {_listed(table)}"
        )
    if not sure:
        return Columns(
            table, places, warnings=[f"no column is called {name}; if one is no user, give --column"]
        )
    places = sorted(places, key=lambda place: (len(table.header[place]), table.header[place]))
    others = ", ".join(table.names[place] for place in rest if place not in places)
    return Columns(table, places, warnings=[f"columns left out: {quote(others)}"] if others else [])
