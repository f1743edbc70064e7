"""A trace file's rows of data, and which user each belongs to."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from slotwise_service.base.csv_tables import CsvError, is_missing, is_summary
from slotwise_service.base.short_rows import ShortRows
from slotwise_service.cli.trace_columns import Columns, is_rnti, is_sentinel
from slotwise_service.cli.trace_times import in_blocks, moment
from slotwise_solver.core.schema import quote

_DASHES = re.compile(r"[-=:+_\s\N{EN DASH}\N{EM DASH}]+")
_DECORATION = re.compile(r"\x1b\[[\d;]*m|[\s\0]|\.0*$")


class Row(NamedTuple):
    line: int
    cells: list[str]


def listed(names: Iterable[str]) -> str:
    return quote(", ".join(names))


def is_absent(cell: str, missing: Sequence[str]) -> bool:
    """Whether a cell holds no CQI. `missing` has the further values that the user says mean so."""
    return is_missing(cell) or is_sentinel(cell) or cell in missing


def read_rows(
    columns: Columns, missing: Sequence[str], *, ends_whole: bool
) -> tuple[list[Row], CsvError | None]:
    """The rows of data, padded to the header's width, up to the first that is broken; and its fault.

    Args:
        ends_whole: Whether the file ends with a line break, which one that was cut off does not.
    """
    table, levels, warnings = columns.table, columns.levels, columns.warnings
    rows, fault, width = list[Row](), None, len(table.header)
    try:
        for cells in table.rows(min(levels) + 1):
            rows.append(Row(table.line, cells))
    except CsvError as error:
        fault = error
    for _ in range(2):
        if rows and _is_heading(rows[0].cells, rows[1:], missing):
            warnings.append(f"line {rows.pop(0).line} holds units or dashes, and is skipped")
    while rows and not any(rows[-1].cells):
        rows.pop()
    if rows and is_summary(rows[-1].cells[0]):
        warnings.append(f"line {rows.pop().line} is a summary, and is skipped")
    elif (
        not (ends_whole or fault) and len(rows) > 1 and len(rows[-1].cells) < min(len(rows[-2].cells), width)
    ):
        warnings.append(f"line {rows.pop().line} is cut short, and is skipped")

    # With a column for each user, the last users may simply have no more values.
    short_rows = ShortRows(table, optional=levels if len(levels) > 1 else ())
    for line, cells in rows:
        if any(cells):
            short_rows.note(line, cells)
        if any(cells) or len(cells) > 1:
            cells += [""] * (width - len(cells))
    warnings += short_rows.check()
    return rows, fault


def _is_heading(cells: list[str], below: list[Row], missing: Sequence[str]) -> bool:
    """Whether a row holds units above numbers, or dashes in a file that marks no absent slot so."""
    if not any(cells) or any(moment(cell) is not None for cell in cells):
        return False
    if all(_DASHES.fullmatch(cell) for cell in cells if cell):
        return not (all(map(is_missing, cells)) and any(row.cells == cells for row in below))
    words = [
        p for p, cell in enumerate(cells) if not (is_absent(cell, missing) or re.search(r"^\d|\d$", cell))
    ]
    return any(p < len(row.cells) and moment(row.cells[p]) is not None for row in below[:5] for p in words)


def user_column(columns: Columns, rows: list[Row]) -> int | None:
    """The first column that tells users apart. One user's RNTIs over several connections do not."""
    time, identified = columns.time, False
    for place in columns.users:
        known = [row.cells for row in rows if not is_missing(row.cells[place])]
        users, name = [cells[place] for cells in known], columns.table.names[place]
        if len(set(users)) < 2:
            identified |= bool(users)
            continue
        if is_rnti(name) and time is not None:
            times = [cells[time] for cells in known]
            moments = [moment(cell) or 0 for cell in times]
            alone = len(set(zip(times, users, strict=True))) == len(set(times))
            if alone and moments == sorted(moments) and (in_blocks(users) or identified):
                columns.warnings.append(
                    f"its {len(set(users))} values of {name} never meet, and are taken as one user; "
                    f"--user-column {name} parts them"
                )
                continue
        return place
    return None


def users_of(columns: Columns, rows: list[Row], user: int) -> list[str]:
    """Each row's user. Spellings of one name are one user, unless they have rows at the same time."""
    written, time = [row.cells[user] for row in rows], columns.time
    first: dict[str, str] = {}
    usual = {name: first.setdefault(_bare(name), name) for name in dict.fromkeys(written)}
    if len(first) == len(usual):
        return written
    others = listed(name for name in usual if usual[name] != name)
    if time is not None:
        seen = {(name, row.cells[time]) for name, row in zip(written, rows, strict=True)}
        if len({(usual[name], at) for name, at in seen}) == len(seen):
            columns.warnings.append(f"these are taken as other spellings of earlier users: {others}")
            return [usual[name] for name in written]
    columns.warnings.append(f"these are spelt almost as earlier users, but are kept apart: {others}")
    return written


def _bare(name: str) -> str:
    return _DECORATION.sub("", unicodedata.normalize("NFKC", name).casefold())
