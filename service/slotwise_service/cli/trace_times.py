"""Reading times, and finding the slot of each row of a long table when a slot has no given length."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import accumulate, groupby, pairwise
from statistics import median_low

from slotwise_service.base.csv_tables import as_float, is_number

UNIT_MS = {"ms": 1.0, "us": 1e-3, "ns": 1e-6} | dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3)
"""The milliseconds in each unit that a column's name may give."""

_DATE = re.compile(r"(\d{4})[-./](\d\d)[-./](\d\d)[T_ ](\d\d)[:.](\d\d)[:.](\d\d)(.*)")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)Z?")
_WITH_UNIT = re.compile(rf"(\d+(?:[.,]\d+)?)\s?({'|'.join(UNIT_MS)})", re.ASCII)
_DAY_OF_YEAR = re.compile(r"\d{4}/\d{3} ")  # as Wireshark can write it


def moment(cell: str) -> float | None:
    """The cell as a time, or None. One with a unit, a time of day or a date is turned into seconds."""
    if is_number(cell):
        return as_float(cell)
    if with_unit := _WITH_UNIT.fullmatch(cell):
        return as_float(with_unit[1]) * UNIT_MS[with_unit[2]] / 1000
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + as_float(clock[3])
    try:
        if ordinal := _DAY_OF_YEAR.match(cell):
            cell = f"{datetime.strptime(ordinal[0], '%Y/%j '):%Y-%m-%d} {cell[ordinal.end() :]}"
        date = datetime.fromisoformat(_DATE.sub(r"\1-\2-\3T\4:\5:\6\7", cell))
    except ValueError:
        return None
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def moments_of(labels: Sequence[str]) -> dict[str, float | None]:
    """Each label's time. If all have the same date it is ignored, and so may be in any form."""
    parts = {label: label.rpartition(" ") for label in labels}
    one_day = len({day for day, _, _ in parts.values()}) == 1 and not any(map(_WITH_UNIT.fullmatch, parts))
    return {label: moment(clock if one_day else label) for label, (_, _, clock) in parts.items()}


def in_blocks(labels: Sequence[str]) -> bool:
    """Whether equal labels always stand together."""
    return sum(1 for _ in groupby(labels)) == len(set(labels))


def uneven_steps(times: Sequence[float]) -> int:
    """How many steps are repeats, gaps or go back."""
    steps = [b - a for a, b in pairwise(times)]
    usual = median_low([step for step in steps if step > 0] or [1])
    return sum(not 0.5 * usual < step < 1.5 * usual for step in steps)


def slots_by_turn(users: Sequence[str]) -> list[int] | None:
    """Without times, a user's row k is slot k. None if the order shows that someone missed a turn."""
    turns: Counter[str] = Counter()
    slots = []
    for user in users:
        slots.append(turns[user])
        turns[user] += 1
    return slots if in_blocks(users) or slots == sorted(slots) else None


def slots_by_time(users: Sequence[str], times: Sequence[float], warnings: list[str]) -> list[int]:
    """Each row's slot. No two rows of a user share one, and a time step without rows is an empty slot."""
    times = unwrapped(users, times, warnings)
    repeats: Counter[tuple[float, str]] = Counter()
    moments: dict[tuple[float, int], list[int]] = defaultdict(list)
    for row, (user, time) in enumerate(zip(users, times, strict=True)):
        moments[time, repeats[time, user]].append(row)
        repeats[time, user] += 1
    if again := len(users) - len(repeats):
        warnings.append(f"rows that repeat their user's time take a further slot: {again:,}")

    order = sorted(range(len(times)), key=times.__getitem__)
    own = sorted(filter(None, own_steps([users[row] for row in order], [times[row] for row in order])))
    gaps = [b - a for a, b in pairwise(sorted(set(times)))] or [1]
    # Users are on clocks of their own if the table's times lie much closer together than one user's do.
    closer = own[len(own) // 10] / sorted(gaps)[len(gaps) // 4] if own else 1
    staggered = closer > (1.5 if len(gaps) + 1 == len(repeats) else 4)
    step = median_low(own if staggered else gaps)
    if staggered:
        warnings.append(f"the users' times differ, so rows less than one step of {step:g} apart share a slot")

    slots, slot, start, empty = [0] * len(users), 0, min(times), 0
    present: set[str] = set()
    for (time, _), rows in sorted(moments.items()):
        arriving = {users[row] for row in rows}
        if present and (not staggered or time - start >= 0.95 * step or arriving & present):
            passed = max(1, round(min((time - start) / step, 1e15)))
            slot, start, empty, present = slot + passed, time, empty + passed - 1, set()
        present |= arriving
        for row in rows:
            slots[row] = slot
    if empty:
        warnings.append(f"steps of {step:g} without any row are slots without users: {empty:,}")
    return slots


def own_steps(users: Sequence[str], times: Sequence[float]) -> list[float]:
    """The time from each row to the same user's next row."""
    last: dict[str, float] = {}
    steps = []
    for user, time in zip(users, times, strict=True):
        if user in last:
            steps.append(time - last[user])
        last[user] = time
    return steps


def unwrapped(users: Sequence[str], times: Sequence[float], warnings: list[str]) -> Sequence[float]:
    """Undo the wraps of a counter, if every fall is over half the range. Otherwise the rows are unsorted."""
    if min(own_steps(users, times), default=0) >= 0:
        return times
    steps, span = [b - a for a, b in pairwise(times)], max(times) - min(times)
    rises, falls = [step for step in steps if step > 0], [-step for step in steps if step < 0]
    if len(rises) < len(falls) or min(falls) <= span / 2:
        warnings.append("the rows are not in order of time, and were sorted")
        return times
    warnings.append(f"falls of the time are taken as a counter that starts again: {len(falls):,}")
    cycle, wraps = span + median_low(rises), accumulate((step < 0 for step in steps), initial=0)
    return [time + cycle * count for time, count in zip(times, wraps, strict=True)]
