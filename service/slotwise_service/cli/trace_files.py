"""Reading CQI traces from exports, with a note of everything that was assumed, skipped or cut."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slotwise_service.base.csv_tables import CsvError, about_file, decode, is_missing, is_number
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.trace_clocks import Clock, shared_steps
from slotwise_service.cli.trace_columns import as_address, find_columns, is_sentinel
from slotwise_service.cli.trace_rows import Row, is_absent, listed, read_rows, user_column, users_of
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


@dataclass(frozen=True)
class Reading:
    """How to read the files. Columns that are not given are found by their names.

    Attributes:
        slot_ms: A slot's length. Without it, a slot is the usual step between the rows' times.
    """

    slots: int
    columns: Sequence[str] = ()
    user_column: str | None = None
    time_column: str | None = None
    missing: Sequence[str] = ()
    slot_ms: float | None = None


@dataclass(frozen=True)
class Traces:
    """`levels` is [slots, users], and `notes` are lines for the person who gave the files.

    A user who is alone in a file is named after the file.
    """

    levels: Ints
    notes: list[str]
    names: list[str]


def read_traces(paths: Sequence[Path], reading: Reading) -> Traces:
    """Every file starts at slot 0, and the longest sets the length."""
    files, notes = [], []
    for path in paths:
        with about_file(path):
            files.append((path, _File(decode(path.read_bytes()), reading)))
    steps = shared_steps([file.clock for _, file in files], reading.slot_ms)
    for (path, file), step in zip(files, steps, strict=True):
        with about_file(path):
            file.lay_out(step)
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


class _File:
    """One trace file. The constructor reads its rows, and `lay_out` gives them their slots.

    Attributes:
        clock: The rows' times, if the file has a column of them that advances.
        traces: Each user's CQI by slot, for the first `reading.slots` slots.
        length: The number of slots in the whole file.
        layout, nothing: Phrases that say how the file was read, and why it has no traces if it has none.
        alone: Whether it holds just one user, and does not give its address.
    """

    def __init__(self, text: str, reading: Reading) -> None:
        self.traces: dict[str, dict[int, int]] = {}
        self.warnings: list[str] = []
        self.clock: Clock | None = None
        self.length, self.layout, self.nothing, self.alone = 0, "", "it has no values", False
        self._reading, self._sentinels, self._is_empty = reading, Counter[str](), not text.strip()
        if self._is_empty:
            return
        self._columns = columns = find_columns(
            text, reading.columns, reading.user_column, reading.time_column
        )
        self._table, self.warnings = columns.table, columns.warnings
        self._rows, fault = read_rows(columns, reading.missing, ends_whole=text[-1] in "\r\n")
        self._filled = [row for row in self._rows if any(row.cells)]
        if reading.user_column and self._filled:
            self._user = next(iter(columns.users), None)
        else:
            self._user = user_column(columns, self._filled)
        if fault and (self._user is not None or len(self._rows) < reading.slots):
            raise fault
        if fault:
            self.warnings.append(f"past --slots, it could not be read to its end: {fault}")
        self._users = [""] * len(self._filled) if self._user is None else self._long_users(self._user)
        if columns.time is not None:
            self._moments = moments_of(labels := [row.cells[columns.time] for row in self._filled])
            self.clock = Clock.of(self._table.names[columns.time], labels, self._moments, self._users)

    def lay_out(self, slot_step: float | None) -> None:
        """`slot_step` is a slot's length in the numbers of the file's clock. None makes each step a slot."""
        if self._is_empty:
            return
        places = self._columns.levels
        if self.clock and slot_step:
            self._follow(self.clock, slot_step)
        elif self._user is None:
            self._read_by_row()
        else:
            self._read_long()
        self.alone = self._user is None and len(places) == 1 and not as_address(self._table.names[places[0]])
        self.layout = self._described() + self.layout

        if self._sentinels:
            count = self._sentinels.total()
            self.warnings.append(
                f"values that are no CQI ({listed(self._sentinels)}) are absent slots: {count:,}"
            )
        within = f" in the first {self._reading.slots:,} slots" * (self.length > self._reading.slots)
        self.nothing = f"the column {listed(self._names(places))} has no values{within}"
        if silent := [name for name, trace in self.traces.items() if not trace]:
            self.warnings.append(f"users with no values{within} are left out: {listed(silent)}")
        self.traces = {name: trace for name, trace in self.traces.items() if trace}
        if zero := [name for name, trace in self.traces.items() if not any(trace.values())]:
            self.warnings.append(
                f"the CQI is 0 throughout{within} for {listed(zero)}, which can then be sent nothing; "
                "check that the column holds the CQI, and that it was being reported"
            )

    def _names(self, places: Iterable[int]) -> list[str]:
        return [self._table.names[place] for place in places]

    def _described(self) -> str:
        names, time = self._names(self._columns.levels), self._columns.time
        if self._user is None:
            kind = "one user, in the column" if len(names) == 1 else f"{len(names)} users, in the columns"
            return f"{kind} {listed(names)}"
        return (
            f"a long table of {len(self.traces)} users by {quote(self._table.names[self._user])} "
            f"({listed(self.traces)}), with {listed(names)}"
            + ("" if time is None else f" at each {quote(self._table.names[time])}")
        )

    def _column_traces(self) -> dict[int, dict[int, int]]:
        """Start a trace for each column of CQIs, and return them by the column's index."""
        places, names = self._columns.levels, self._names(self._columns.levels)
        for place, name in zip(places, names, strict=True):
            self.traces[name if names.count(name) == 1 else f"{name} ({place + 1})"] = {}
        return dict(zip(places, self.traces.values(), strict=True))

    def _follow(self, clock: Clock, slot_step: float) -> None:
        """Give each CQI the slots from its time until its user's next row."""
        (first, *_), is_long = self._columns.levels, self._user is not None
        times, by_column = self._times(), {} if is_long else self._column_traces()
        if is_long:
            self.traces = {name: {} for name in self._users}
        elif hint := self._hint_at_users(repeats := len(times) - len(set(times)), len(times)):
            self.warnings.append(f"{repeats:,} of {len(times):,} rows repeat an earlier time{hint}")
        spans = clock.spans(times, self._users, slot_step, self.warnings, bridge_gaps=not is_long)
        for row, name, span in zip(self._filled, self._users, spans, strict=True):
            if slots := range(span.start, min(span.stop, self._reading.slots)):
                for place, trace in ({first: self.traces[name]} if is_long else by_column).items():
                    self._put(trace, slots, row, place)
        if doubt := self._reading.slot_ms and clock.doubt(self._reading.slot_ms):
            self.warnings.append(doubt)
        self.length = max(span.stop for span in spans)
        self.layout = f", a row for about every {clock.step / slot_step:.4g} slot(s) by {quote(clock.name)}"

    def _read_by_row(self) -> None:
        """Row t is slot t. An empty row is one too, where that is how the file would write an absent slot."""
        rows, time = self._rows, self._columns.time
        alone = sum(map(bool, self._table.header)) == 1
        kept = [row for row in rows if any(row.cells) or alone or (len(row.cells) > 1 and time is None)]
        if skipped := len(rows) - len(kept):
            self.warnings.append(f"empty lines are skipped, and are not slots: {skipped:,}")
        self.length, kept = len(kept), kept[: self._reading.slots]
        filled = [(slot, row) for slot, row in enumerate(kept) if any(row.cells)]
        if empty := len(kept) - len(filled):
            self.warnings.append(f"empty rows are absent slots: {empty:,}")
        for place, trace in self._column_traces().items():
            for slot, row in filled:
                self._put(trace, [slot], row, place)
        if time is None:
            return
        name = self._table.names[time]
        times = [at for _, row in filled if (at := moment(row.cells[time])) is not None]
        if uneven := uneven_steps(times):
            self.warnings.append(
                f"row t is slot t, though {name} repeats, skips or goes back "
                f"in {uneven:,} of {len(times):,} rows"
                + "; give --slot-ms to follow the times" * bool(self.clock)
                + self._hint_at_users(uneven, len(times))
            )
        elif self._reading.slot_ms and len(filled) > 1:
            self.warnings.append(f"row t is slot t, since {name} is in no known form")
        elif self.clock:
            self.layout = f", a slot for each step of {self.clock.step:g} in {quote(name)}"

    def _hint_at_users(self, uneven: int, count: int) -> str:
        likely = len(self._columns.levels) == 1 and uneven > 0 and 2 * uneven >= count - 1
        return "; if it holds several users, give --user-column" * likely

    def _long_users(self, user: int) -> list[str]:
        """Drop the rows of a long table that have no user or no time, and return the users of the others."""
        time, names = self._columns.time, self._table.names
        if len(self._columns.levels) > 1:
            raise CsvError(f"the column {quote(names[user])} has its users, so give just one --column")
        (place,), keys = self._columns.levels, [key for key in (user, time) if key is not None]
        for row in self._filled:
            for key in keys:
                if is_missing(row.cells[key]) and not is_absent(row.cells[place], self._reading.missing):
                    raise CsvError(f"line {row.line}: {names[key]} is missing, so its CQI has no place")
        self._filled = [row for row in self._filled if not any(is_missing(row.cells[key]) for key in keys)]
        return users_of(self._columns, self._filled, user)

    def _read_long(self) -> None:
        slots, (place,) = self._slots() if self._filled else [], self._columns.levels
        self.traces, self.length = {name: {} for name in self._users}, max(slots, default=-1) + 1
        for row, name, slot in zip(self._filled, self._users, slots, strict=True):
            if slot < self._reading.slots:
                self._put(self.traces[name], [slot], row, place)
        due = len(self.traces) * min(self.length, self._reading.slots)
        if lacking := due - sum(slot < self._reading.slots for slot in slots):
            self.warnings.append(
                f"a user is absent from a slot in which it has no row: {lacking:,} of {due:,}"
            )

    def _slots(self) -> list[int]:
        if (time := self._columns.time) is None:
            if (slots := slots_by_turn(self._users)) is None:
                raise CsvError(
                    "its users do not take even turns, so their rows need times; give --time-column"
                )
            self.warnings.append(
                "no column of times was found, so a user's row t is slot t; see --time-column"
            )
            return slots
        name, labels, known = (
            self._table.names[time],
            [row.cells[time] for row in self._filled],
            self._moments,
        )
        if all(at is None for at in known.values()) and in_blocks(labels) and len(known) < len(labels):
            self.warnings.append(f"{name} is in no known form, so each new value of it is the next slot")
            self._moments = {label: place for place, label in enumerate(known)}
        return slots_by_time(self._users, self._times(), self.warnings)

    def _times(self) -> list[float]:
        assert self._columns.time is not None
        name, times = self._table.names[self._columns.time], []
        for row in self._filled:
            label, self._table.line = row.cells[self._columns.time], row.line
            if (at := self._table.number(label, name) if is_number(label) else self._moments[label]) is None:
                raise self._table.fault(f"{name} is {quote(label)}; give a number, or as 2026-01-31 09:30:00")
            times.append(at)
        return times

    def _put(self, trace: dict[int, int], slots: Iterable[int], row: Row, place: int) -> None:
        cell, name, self._table.line = row.cells[place], self._table.names[place], row.line
        if is_sentinel(cell) or cell in self._reading.missing:
            self._sentinels[cell] += 1
        elif not math.isnan(value := self._table.number(cell, name)):
            if not 0 <= value < 15.5:
                raise self._table.fault(
                    f"{name} is {cell}; a CQI lies from 0 to 15. If it means no value, give --missing {cell}"
                )
            trace.update(dict.fromkeys(slots, round(value)))
