"""The times in Wireshark's CSV export, which has them in whichever format was on the screen."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

from slotwise_service.base.csv_tables import CsvTable, as_float, is_number
from slotwise_service.cli.trace_times import moments_of
from slotwise_solver.core.schema import quote

_WITH_UNITS = re.compile(r"(?:(\d+)h )?(?:(\d+)m )?(\d+(?:[.,]\d+)?)s")  # "with hours and minutes"
_YEAR, _DAY = 365 * 86400, 86400  # seconds


def arrivals_ms(table: CsvTable, labels: Sequence[tuple[int, str]], warnings: list[str]) -> list[float]:
    """Each packet's time in ms, from its line and its cell, in the order of the capture.

    Seconds since the capture began stay as they are. Dates, times of day and Unix times count from the
    earliest packet.
    """
    moments, seconds = moments_of([label for _, label in labels]), list[float]()
    for table.line, label in labels:
        if label == "*REF*" and seconds:
            raise table.fault("the times start again at this time reference; unset it, and export again")
        if is_number(label):
            seconds.append(table.number(label, "Time"))
        elif parts := _WITH_UNITS.fullmatch(label):
            seconds.append(3600 * int(parts[1] or 0) + 60 * int(parts[2] or 0) + as_float(parts[3]))
        elif (at := 0.0 if label == "*REF*" else moments[label]) is not None:
            seconds.append(at)
        else:
            raise table.fault(f"Time is {quote(label)}; give seconds, or as 2026-01-31 09:30:00.123")
    if any(":" in label for label in moments):
        midnights = accumulate((b < a - _DAY / 2 for a, b in pairwise(seconds)), initial=0)
        seconds = [at + _DAY * count for at, count in zip(seconds, midnights, strict=True)]
        start = min(seconds)
    elif seconds[0] < _YEAR and _are_intervals(seconds):
        warnings.append("the times do not rise, so each is taken as the seconds since the row before")
        seconds, start = list(accumulate(seconds)), 0
    else:  # A packet may be out of order, and so lie before the first.
        start = min(seconds) if seconds[0] > _YEAR else min(0, *seconds)
    return [round(1000 * (at - start), 3) for at in seconds]  # A float holds a Unix time to a microsecond.


def _are_intervals(seconds: Sequence[float]) -> bool:
    """Times since the previous packet fall about as often as they rise, or are all alike after the first."""
    rises, falls = sum(a < b for a, b in pairwise(seconds)), sum(a > b for a, b in pairwise(seconds))
    return 3 * falls > rises or (len(seconds) > 10 and len(set(seconds[1:])) == 1 and rises == 1)
