"""Following a trace's times, when its rows do not come once in each slot."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from statistics import median_low
from typing import Self

from slotwise_service.base.csv_tables import is_number, plain
from slotwise_service.cli.trace_times import UNIT_MS, own_steps, unwrapped
from slotwise_solver.core.schema import quote

_UNITS = UNIT_MS | {"frame": 10.0, "sfn": 10.0, "subframe": 1.0}
_NAMED_UNIT = re.compile(rf"(?:.*(?:time|stamp|elapsed|epoch|[(\[])|ts?)?({'|'.join(_UNITS)})[)\]]?")
_SLOT_COUNTER = re.compile(r"(time)?(slot|tti)(id|index|idx|no|number)?")
_UNIX_SECONDS = 1e9, 4e9  # the years 2001 to 2096
_SPREADSHEET_DAYS = 36526, 73051  # the years 2000 to 2099, as a spreadsheet numbers its dates
_DAY_MS = 86_400_000.0
_SHORTEST_SLOT_S = 1.2e-4  # NR's at 120 kHz, less a little for rounding
_GAP = 1.5  # usual steps; a longer one means that a row is missing
_LAST_SLOT = 1e15


@dataclass(frozen=True)
class Clock:
    """A column of times.

    Attributes:
        step: The usual step from a user's time to its next, in the column's own numbers.
        unit_ms: The milliseconds in 1 of those numbers, or None if neither its name nor its values tell.
        counts_slots: Whether its name says that it numbers the slots.
        rises: Whether each user's times only rise.
    """

    name: str
    step: float
    unit_ms: float | None
    counts_slots: bool
    rises: bool

    @classmethod
    def of(
        cls, name: str, labels: Sequence[str], moments: Mapping[str, float | None], users: Sequence[str]
    ) -> Self | None:
        """Return None if the times are in no known form, or never advance."""
        rows = [
            (user, at)
            for user, label in zip(users, labels, strict=True)
            if (at := moments[label]) is not None
        ]
        steps, in_order = (
            own_steps(*zip(*each, strict=True)) if rows else [] for each in (rows, sorted(rows))
        )
        if not any(in_order) or not math.isfinite(step := median_low(filter(None, in_order))):
            return None
        numbers = all(is_number(label) for label, at in moments.items() if at is not None)
        unit_ms = _unit_of(name, rows[0][1], step) if numbers else UNIT_MS["s"]
        return cls(
            name, step, unit_ms, bool(numbers and _SLOT_COUNTER.fullmatch(plain(name))), min(steps) > 0
        )

    def slot_step(self, slot_ms: float) -> float:
        """The length of a slot in the column's numbers."""
        unit_ms = self.unit_ms or self._likely_unit_ms(slot_ms)
        return 1.0 if self.counts_slots else slot_ms / unit_ms

    def doubt(self, slot_ms: float) -> str | None:
        """A warning, if the unit had to be guessed."""
        if self.counts_slots or self.unit_ms:
            return None
        guess = {1.0: "ms", 1000.0: "seconds"}.get(self._likely_unit_ms(slot_ms), "slots")
        return (
            f"{quote(self.name)} names no unit, and is taken as {guess}; to say so, call it s, ms, us or slot"
        )

    def _likely_unit_ms(self, slot_ms: float) -> float:
        """A step of 1 counts slots. Otherwise fractions are seconds, unless they match a slot in ms."""
        if self.step == 1:
            return slot_ms
        if math.isclose(1000 * self.step, slot_ms, rel_tol=0.01):
            return 1000.0
        return 1000.0 if self.step < 1 and not math.isclose(self.step, slot_ms, rel_tol=0.01) else 1.0

    def spans(
        self,
        times: Sequence[float],
        users: Sequence[str],
        slot_step: float,
        warnings: list[str],
        *,
        bridge_gaps: bool,
    ) -> list[range]:
        """The slots in which each row's CQI holds. Slot 0 starts at the earliest time.

        A CQI holds until its user's next row, and the last one for a usual step. Without `bridge_gaps`, one
        that is followed by a gap also holds for a usual step, and its user is then absent.
        """
        times = unwrapped(users, times, warnings)
        start, by_user = min(times), defaultdict[str, list[int]](list)
        for row in sorted(range(len(times)), key=times.__getitem__):
            by_user[users[row]].append(row)
        tolerance = min(self.step / slot_step, 1) / 2  # of a slot, so that jitter moves no row

        def slot_at(time: float) -> int:
            return math.ceil(min((time - start) / slot_step - tolerance, _LAST_SLOT))

        spans, gaps = [range(0)] * len(times), 0
        for rows in by_user.values():
            moments = [(time, list(same)) for time, same in groupby(rows, times.__getitem__)]
            steps = [b - a for (a, _), (b, _) in pairwise(moments)]
            usual = median_low(steps) if len(steps) > 2 else self.step
            for (time, same), step in zip(moments, [*steps, usual], strict=True):
                is_gap = step > _GAP * usual and step - usual >= slot_step / 2
                gaps += is_gap
                # Rows with one time, as from a clock that shows whole seconds, share the step evenly.
                part = (usual if is_gap else step) / len(same)
                edges = [time + n * part for n in range(len(same))]
                edges.append(time + (usual if is_gap and not bridge_gaps else step))
                for row, (begin, end) in zip(same, pairwise(edges), strict=True):
                    spans[row] = range(slot_at(begin), slot_at(end))
        if gaps:
            meaning = "the last CQI holds" if bridge_gaps else "a user is absent"
            warnings.append(f"gaps in {quote(self.name)}, through which {meaning}: {gaps:,}")
        return spans


def shared_steps(clocks: Sequence[Clock | None], slot_ms: float | None) -> list[float | None]:
    """For each file, a slot's length in its clock's numbers, or None if each step of it is to be one slot.

    Without `slot_ms` only two things show that a step is not a slot: a column that numbers the slots, and
    another file whose steps are shorter.
    """
    if slot_ms:
        return [clock.slot_step(slot_ms) if clock else None for clock in clocks]
    steps: list[float | None] = []
    for clock in clocks:
        if clock is None or clock.counts_slots:
            steps.append(1.0 if clock and clock.rises else None)
            continue
        shortest = min(filter(None, (_step_in_units_of(clock, other) for other in clocks if other)))
        steps.append(shortest if clock.step >= _GAP * shortest else None)
    return steps


def _step_in_units_of(clock: Clock, other: Clock) -> float | None:
    """The other's step. Columns without a unit can be compared only if they have the same name."""
    if clock.unit_ms and other.unit_ms:
        return other.step * other.unit_ms / clock.unit_ms
    return (
        other.step
        if plain(other.name) == plain(clock.name) and not (clock.unit_ms or other.unit_ms)
        else None
    )


def _unit_of(name: str, first_time: float, step: float) -> float | None:
    """The unit that the name gives, or that in which the first time is a date of these years.

    Seconds since midnight can look like a spreadsheet's days, but they never step by less than a slot.
    """
    if plain(name) != "ts" and (named := _NAMED_UNIT.fullmatch(plain(name))):
        return _UNITS[named[1]]
    if _SPREADSHEET_DAYS[0] <= first_time < _SPREADSHEET_DAYS[1] and step < _SHORTEST_SLOT_S:
        return _DAY_MS
    earliest, latest = _UNIX_SECONDS
    return next((unit for unit in UNIT_MS.values() if earliest <= first_time * unit / 1000 <= latest), None)
