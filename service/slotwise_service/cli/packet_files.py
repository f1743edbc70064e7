"""Reading a capture of packet arrivals: a row for each, with its time, its flow and its bytes."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from slotwise_service.base.csv_tables import (
    MOST_TITLE_LINES,
    CsvError,
    CsvTable,
    is_missing,
    is_number,
    is_summary,
    text_of,
)
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.schema import quote

_IN_MS = {"ms": 1.0, "s": 1000.0, "sec": 1000.0, "seconds": 1000.0, "us": 0.001}
_COLUMNS = (  # patterns for the names of the columns of time, flow and bytes
    rf"(?:time|timestamp|arrival|t)?\W?({'|'.join(_IN_MS)})\W?",
    r"(flow|user|ue|arm|bearer)(id|name)?|rnti",
    r"(packet)?(bytes|size|length|len)(\W?(bytes|b)\W?)?",
)
_MOST_BYTES = 1e12


def read_packets(path: Path) -> dict[str, Floats]:
    """Each flow's packets in order of time, as an array [packets, 2] of the arrival in ms and the bytes."""
    with text_of(path) as text:
        packets = _read(text)
    return {flow: np.array(sorted(rows, key=lambda row: row[0])) for flow, rows in packets.items()}


def _read(text: str) -> dict[str, list[tuple[float, float]]]:
    table, places, scale = _header(text)
    packets: dict[str, list[tuple[float, float]]] = defaultdict(list)
    time, _, size = (table.names[place] for place in places)
    for cells in table.rows(max(places) + 1):
        at, flow, count = (cells[place] for place in places) if any(cells) else ("", "", "")
        heading = not packets and not re.search(r"\d", at + count)  # a row of units or dashes
        if heading or not any(cells) or (is_summary(cells[0]) and not is_number(at)):
            continue
        ms, length = table.number(at, time) * scale, table.number(count, size)
        if is_missing(flow) or math.isnan(ms + length):
            raise table.fault("a packet needs its time, its flow and its bytes")
        if not 0 <= ms < math.inf:
            raise table.fault(f"{time} is {quote(at)}; give the time since the first CQI")
        if not (0 <= length <= _MOST_BYTES and length.is_integer()):
            raise table.fault(f"{size} is {quote(count)}; give a whole number from 0 to {_MOST_BYTES:g}")
        packets[flow].append((ms, length))
    if not packets:
        raise CsvError("it has no packets")
    return packets


def _header(text: str) -> tuple[CsvTable, list[int], float]:
    """The table, the indices of its three columns, and the milliseconds in its unit of time."""
    for table in CsvTable.candidates(text):
        found = [[i for i, name in enumerate(table.header) if re.fullmatch(p, name)] for p in _COLUMNS]
        if all(found):
            if rivals := next((places for places in found if len(places) > 1), None):
                both = " and ".join(quote(table.names[place]) for place in rivals[:2])
                raise table.fault(f"the columns {both} mean the same; rename one")
            places = [place for (place,) in found]
            unit = re.fullmatch(_COLUMNS[0], table.header[places[0]])
            assert unit
            return table, places, _IN_MS[unit[1]]
    raise CsvError(
        f"none of the first {MOST_TITLE_LINES} lines is a header with ms, flow and bytes. "
        "The column of times has to name its unit: ms, s or us"
    )
