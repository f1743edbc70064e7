"""Reading CQI traces from exports, with a note of everything that was assumed, skipped or cut."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slotwise_service.base.csv_tables import CsvError, is_missing, is_number, is_summary, text_of
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.trace_columns import find_columns, is_rnti, is_sentinel
from slotwise_service.cli.trace_times import (
    in_blocks,
    moment,
    moments_of,
    slots_by_time,
    slots_by_turn,
    uneven_steps,
)
from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.report import UNAVAILABLE
from slotwise_solver.core.schema import quote

_DASHES = re.compile(r"[-=:+_\s\N{EN DASH}\N{EM DASH}]+")
_DECORATION = re.compile(r"\x1b\[[\d;]*m|[\s\0]|\.0*$")


@dataclass(frozen=True)
class Reading:
    """How to read the files. Columns that are not given are found by their names."""

    slots: int
    columns: Sequence[str] = ()
    user_column: str | None = None
    time_column: str | None = None
    missing: Sequence[str] = ()


@dataclass(frozen=True)
class Traces:
    """`levels` is [slots, users], and `notes` are lines for the person who gave the files.

    A user who is alone in a file is named after the file.
    """

    levels: Ints
    notes: list[str]
    names: list[str]


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_traces(paths: Sequence[Path], reading: Reading) -> Traces:
    """Every file starts at slot 0, and the longest sets the length."""
    files, notes = [], []
    for path in paths:
        with text_of(path) as text:
            files.append((path, _File(text, reading)))
    if not (longest := max((file.length for _, file in files if file.traces), default=0)):
        raise CommandError(f"{paths[0]}: {files[0][1].nothing}" + "; nor have the others" * (len(paths) > 1))
    slots = min(longest, reading.slots)
    for path, file in files:
        if not file.traces:
            notes.append(f"warning: {path}: {file.nothing}, so it is left out")
            continue
        if file.length < slots:
            file.warnings.append(
                f"it ends after {file.length:,} of {slots:,} slots, and is absent from then on"
            )
        notes.append(f"{path}: {file.layout}; {file.length:,} slots")
        notes += [f"warning: {path}: {warning}" for warning in file.warnings]
    if longest > slots:
        notes.append(
            f"warning: only the first {slots:,} of {longest:,} slots are replayed; raise --slots for more"
        )
    traces = [trace for _, file in files for trace in file.traces.values()]
    levels = np.full((slots, len(traces)), UNAVAILABLE, np.int64)
    for user, trace in enumerate(traces):
        levels[list(trace), user] = list(trace.values())
    names = [path.stem if file.alone else name for path, file in files for name in file.traces]
    return Traces(levels, notes, names)


def _some(names: Iterable[str]) -> str:
    return quote(", ".join(names))


def _bare(name: str) -> str:
    return _DECORATION.sub("", unicodedata.normalize("NFKC", name).casefold())


class _File:
    """One trace file, which the constructor reads.

    Attributes:
        traces: Each user's CQI by slot, for the first `reading.slots` slots.
        length: The number of slots in the whole file.
        layout, nothing: Phrases that say how the file was read, and why it has no traces if it has none.
        alone: Whether it holds just one user.
    """

    def __init__(self, text: str, reading: Reading) -> None:
        self.traces: dict[str, dict[int, int]] = {}
        self.warnings: list[str] = []
        self.length, self.layout, self.nothing, self.alone = 0, "", "it has no values", False
        if not text.strip():
            return
        self._reading, self._sentinels = reading, Counter[str]()
        self._columns = find_columns(text, reading.columns, reading.user_column, reading.time_column)
        self._table, self.warnings = self._columns.table, self._columns.warnings
        rows, fault = self._rows()
        user = self._user_column([row for row in rows if any(row.cells)])
        if fault and (user is not None or len(rows) < reading.slots):
            raise fault
        if fault:
            self.warnings.append(f"past --slots, it could not be read to its end: {fault}")
        if user is None:
            self._read_by_row(rows)
            self.alone = len(self._columns.levels) == 1
        else:
            self._read_long([row for row in rows if any(row.cells)], user)

        if self._sentinels:
            count = self._sentinels.total()
            self.warnings.append(
                f"values that are no CQI ({_some(self._sentinels)}) are absent slots: {count:,}"
            )
        within = f" in the first {reading.slots:,} slots" * (self.length > reading.slots)
        self.nothing = f"the column {_some(self._names(self._columns.levels))} has no values{within}"
        if silent := [name for name, trace in self.traces.items() if not trace]:
            self.warnings.append(f"users with no values{within} are left out: {_some(silent)}")
        self.traces = {name: trace for name, trace in self.traces.items() if trace}

    def _names(self, places: Iterable[int]) -> list[str]:
        return [self._table.names[place] for place in places]

    def _rows(self) -> tuple[list[_Row], CsvError | None]:
        """The rows of data, up to the first that is broken. All but empty lines have the header's width."""
        levels, width = self._columns.levels, len(self._table.header)
        rows, fault, short = [], None, 0
        try:
            for cells in self._table.rows(min(levels) + 1):
                short += any(cells) and len(cells) <= max(levels)
                padding = width - len(cells) if any(cells) or len(cells) > 1 else 0
                rows.append(_Row(self._table.line, cells + [""] * padding))
        except CsvError as error:
            fault = error
        if short:
            self.warnings.append(f"rows with too few cells leave their last users absent: {short:,}")
        for _ in range(2):
            if rows and self._is_heading(rows[0].cells, rows[1:]):
                self.warnings.append(f"line {rows.pop(0).line} holds units or dashes, and is skipped")
        while rows and not any(rows[-1].cells):
            rows.pop()
        if rows and is_summary(rows[-1].cells[0]):
            self.warnings.append(f"line {rows.pop().line} is a summary, and is skipped")
        return rows, fault

    def _is_heading(self, cells: list[str], below: list[_Row]) -> bool:
        """Whether a row holds units above numbers, or dashes in a file that marks no absent slot so."""
        if not any(cells) or any(moment(cell) is not None for cell in cells):
            return False
        if all(_DASHES.fullmatch(cell) for cell in cells if cell):
            return not (all(map(is_missing, cells)) and any(row.cells == cells for row in below))
        words = [
            p for p, cell in enumerate(cells) if not (self._is_absent(cell) or re.search(r"^\d|\d$", cell))
        ]
        return any(
            p < len(row.cells) and moment(row.cells[p]) is not None for row in below[:5] for p in words
        )

    def _is_absent(self, cell: str) -> bool:
        return is_missing(cell) or is_sentinel(cell) or cell in self._reading.missing

    def _user_column(self, rows: list[_Row]) -> int | None:
        """The first column that tells users apart. One user's RNTIs over several connections do not."""
        if self._reading.user_column and rows:
            return next(iter(self._columns.users), None)
        time, identified = self._columns.time, False
        for place in self._columns.users:
            known = [row.cells for row in rows if not is_missing(row.cells[place])]
            users, name = [cells[place] for cells in known], self._table.names[place]
            if len(set(users)) < 2:
                identified |= bool(users)
                continue
            if is_rnti(name) and time is not None:
                times = [cells[time] for cells in known]
                moments = [moment(cell) or 0 for cell in times]
                alone = len(set(zip(times, users, strict=True))) == len(set(times))
                if alone and moments == sorted(moments) and (in_blocks(users) or identified):
                    self.warnings.append(
                        f"its {len(set(users))} values of {name} never meet, and are taken as one user; "
                        f"--user-column {name} parts them"
                    )
                    continue
            return place
        return None

    def _read_by_row(self, rows: list[_Row]) -> None:
        """Row t is slot t. An empty row is one too, where that is how the file would write an absent slot."""
        places, time = self._columns.levels, self._columns.time
        alone = sum(map(bool, self._table.header)) == 1
        kept = [row for row in rows if any(row.cells) or alone or (len(row.cells) > 1 and time is None)]
        if skipped := len(rows) - len(kept):
            self.warnings.append(f"empty lines are skipped, and are not slots: {skipped:,}")
        self.length, kept = len(kept), kept[: self._reading.slots]
        filled = [(slot, row) for slot, row in enumerate(kept) if any(row.cells)]
        if empty := len(kept) - len(filled):
            self.warnings.append(f"empty rows are absent slots: {empty:,}")
        names = self._names(places)
        for place, name in zip(places, names, strict=True):
            trace = self.traces[name if names.count(name) == 1 else f"{name} ({place + 1})"] = {}
            for slot, row in filled:
                self._put(trace, slot, row, place)
        kind = "one user, in the column" if len(places) == 1 else f"{len(places)} users, in the columns"
        self.layout = f"{kind} {_some(names)}"
        if time is not None:
            times = [at for _, row in filled if (at := moment(row.cells[time])) is not None]
            if uneven := uneven_steps(times):
                self.warnings.append(
                    f"row t is slot t, though {self._table.names[time]} repeats, skips or goes back "
                    f"in {uneven:,} of {len(times):,} rows"
                    + "; if it holds several users, give --user-column"
                    * (len(places) == 1 and 2 * uneven >= len(times) - 1)
                )

    def _read_long(self, rows: list[_Row], user: int) -> None:
        time, names = self._columns.time, self._table.names
        if len(self._columns.levels) > 1:
            raise CsvError(f"the column {quote(names[user])} has its users, so give just one --column")
        (place,) = self._columns.levels
        for row in rows:
            for needed in (user, user if time is None else time):
                if is_missing(row.cells[needed]) and not self._is_absent(row.cells[place]):
                    raise CsvError(f"line {row.line}: {names[needed]} is missing, so its CQI has no place")
        rows = [r for r in rows if not any(is_missing(r.cells[p]) for p in (user, time) if p is not None)]
        users = self._users(rows, user)
        slots = self._slots(rows, users) if rows else []
        self.traces, self.length = {name: {} for name in users}, max(slots, default=-1) + 1
        for row, name, slot in zip(rows, users, slots, strict=True):
            if slot < self._reading.slots:
                self._put(self.traces[name], slot, row, place)
        self.layout = (
            f"a long table of {len(self.traces)} users by {quote(names[user])} ({_some(self.traces)}), "
            f"with {quote(names[place])}" + ("" if time is None else f" at each {quote(names[time])}")
        )
        due = len(self.traces) * min(self.length, self._reading.slots)
        if lacking := due - sum(slot < self._reading.slots for slot in slots):
            self.warnings.append(
                f"a user is absent from a slot in which it has no row: {lacking:,} of {due:,}"
            )

    def _users(self, rows: list[_Row], user: int) -> list[str]:
        """Spellings of one name are one user, unless they have rows at the same time."""
        written, time = [row.cells[user] for row in rows], self._columns.time
        first: dict[str, str] = {}
        usual = {name: first.setdefault(_bare(name), name) for name in dict.fromkeys(written)}
        if len(first) == len(usual):
            return written
        others = _some(name for name in usual if usual[name] != name)
        if time is not None:
            seen = {(name, row.cells[time]) for name, row in zip(written, rows, strict=True)}
            if len({(usual[name], at) for name, at in seen}) == len(seen):
                self.warnings.append(f"these are taken as other spellings of earlier users: {others}")
                return [usual[name] for name in written]
        self.warnings.append(f"these are spelt almost as earlier users, but are kept apart: {others}")
        return written

    def _slots(self, rows: list[_Row], users: list[str]) -> list[int]:
        if (time := self._columns.time) is None:
            if (slots := slots_by_turn(users)) is None:
                raise CsvError(
                    "its users do not take even turns, so their rows need times; give --time-column"
                )
            self.warnings.append(
                "no column of times was found, so a user's row t is slot t; see --time-column"
            )
            return slots
        name, labels = self._table.names[time], [row.cells[time] for row in rows]
        known = moments_of(labels)
        if all(at is None for at in known.values()) and in_blocks(labels) and len(known) < len(labels):
            self.warnings.append(f"{name} is in no known form, so each new value of it is the next slot")
            known = {label: place for place, label in enumerate(known)}
        times = []
        for row, label in zip(rows, labels, strict=True):
            self._table.line = row.line
            if (at := self._table.number(label, name) if is_number(label) else known[label]) is None:
                raise self._table.fault(f"{name} is {quote(label)}; give a number, or as 2026-01-31 09:30:00")
            times.append(at)
        return slots_by_time(users, times, self.warnings)

    def _put(self, trace: dict[int, int], slot: int, row: _Row, place: int) -> None:
        cell, name, self._table.line = row.cells[place], self._table.names[place], row.line
        if is_sentinel(cell) or cell in self._reading.missing:
            self._sentinels[cell] += 1
        elif not math.isnan(value := self._table.number(cell, name)):
            if not 0 <= value < 15.5:
                raise self._table.fault(
                    f"{name} is {cell}; a CQI lies from 0 to 15. If it means no value, give --missing {cell}"
                )
            trace[slot] = round(value)
