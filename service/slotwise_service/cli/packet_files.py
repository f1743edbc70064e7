"""Reading packet arrivals from a capture, from Wireshark's CSV export, or from a table of named flows."""

import gzip
import io
import math
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from slotwise_service.base.csv_tables import (
    MOST_TITLE_LINES,
    CsvError,
    CsvTable,
    about_file,
    decode,
    is_missing,
    is_number,
    is_summary,
)
from slotwise_service.base.short_rows import ShortRows
from slotwise_service.cli.captures import Packet, is_capture, read_capture
from slotwise_service.cli.trace_times import UNIT_MS
from slotwise_service.cli.wireshark_times import arrivals_ms
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.schema import quote

# Patterns for the names of the columns of time, flow and bytes.
_TIME = rf"(?:time|timestamp|arrival|t)?\W?({'|'.join(UNIT_MS)})\W?"
_BYTES = r"(packet|frame\.?)?(bytes|size|length|len)(\W?(bytes|b)\W?)?"
_DESTINATION = r"(ws\.col\.(def)?|ip(v6)?\.)?(destination|dest|dst)(ip|address|addr)?"
_OF_FLOWS = _TIME, r"(flow|user|ue|arm|bearer)(id|name)?|rnti", _BYTES
_OF_ADDRESSES = _TIME, _DESTINATION, _BYTES
_OF_WIRESHARK = r"(ws\.col\.(cls)?)?time|frame\.time(epoch|relative)", _DESTINATION, _BYTES
_MOST_BYTES = 1e12


class Packets(dict[str, Floats]):
    """Each flow's packets in order of time, as an array [packets, 2] of the arrival in ms and the bytes.

    Attributes:
        by_address: Whether the flows are the destinations of a capture, which may also have other traffic.
    """

    by_address: bool
    warnings: list[str]


def read_packets(path: Path) -> Packets:
    packets, flows = Packets(), defaultdict[str, list[tuple[float, float]]](list)
    packets.warnings = warnings = list[str]()
    with about_file(path):
        if is_capture(content := _unzipped(path.read_bytes(), warnings)):
            found, packets.by_address = read_capture(content, warnings), True
        else:
            found, packets.by_address = _read_table(decode(content), warnings)
        if not found:
            raise CsvError("; ".join(["it has no packets", *warnings]))
    for ms, flow, size in found:
        flows[flow].append((ms, size))
    packets.update({flow: np.array(sorted(rows, key=lambda row: row[0])) for flow, rows in flows.items()})
    return packets


def _unzipped(content: bytes, warnings: list[str]) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    pieces = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while piece := file.read1(2**20):
                pieces.append(piece)
    except EOFError:
        warnings.append("the gzip file is cut short")
    except (gzip.BadGzipFile, zlib.error) as error:
        raise CsvError(f"the gzip file is damaged: {error}") from None
    return b"".join(pieces)


def _read_table(text: str, warnings: list[str]) -> tuple[list[Packet], bool]:
    """The packets, and whether their flows are addresses."""
    if not text.strip():
        raise CsvError("it is empty")
    table, places, layout = _header(text)
    rows, (time, _, size) = list(_rows(table, places, warnings)), (table.names[place] for place in places)
    if layout is _OF_WIRESHARK:
        numbering = table.place("No.")
        if numbering is not None and all(numbering < len(c) and c[numbering].isdecimal() for _, c in rows):
            rows.sort(key=lambda row: float(row[1][numbering]))  # The list may be sorted by any column.
        labels = [(line, cells[places[0]]) for line, cells in rows]
        times = arrivals_ms(table, labels, warnings) if rows else []
    else:
        unit = re.fullmatch(_TIME, table.header[places[0]])
        assert unit
        times = [table.number(cells[places[0]], time) * UNIT_MS[unit[1]] for table.line, cells in rows]
    packets, by_address = [], layout is not _OF_FLOWS
    for (table.line, cells), ms in zip(rows, times, strict=True):
        at, flow, count = (cells[place] for place in places)
        if math.isnan(ms + (length := table.number(count, size))) or (is_missing(flow) and not by_address):
            raise table.fault("a packet needs its time, its flow and its bytes")
        if not 0 <= ms < math.inf:
            raise table.fault(f"{time} is {quote(at)}; give the time since the first CQI")
        if not (0 <= length <= _MOST_BYTES and length.is_integer()):
            raise table.fault(f"{size} is {quote(count)}; give a whole number from 0 to {_MOST_BYTES:g}")
        if not is_missing(flow):
            packets.append(Packet(ms, flow, length))
    if len(packets) < len(rows):
        warnings.append(f"rows without a destination are left out: {len(rows) - len(packets):,}")
    return packets, by_address


def _rows(table: CsvTable, places: list[int], warnings: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each packet's line and cells."""
    short_rows, begun = ShortRows(table), False
    for cells in filter(any, table.rows(max(places) + 1)):
        at, _, count = (cells[place] for place in places)
        heading = not begun and not re.search(r"\d", at + count)  # a row of units or dashes
        if not (heading or (is_summary(cells[0]) and not is_number(at))):
            begun = True
            short_rows.note(table.line, cells)
            yield table.line, cells
    warnings += short_rows.check()


def _header(text: str) -> tuple[CsvTable, list[int], tuple[str, str, str]]:
    """The table, the indices of its three columns, and the patterns that their names have matched."""
    for table in CsvTable.candidates(text):
        for layout in (_OF_FLOWS, _OF_ADDRESSES, _OF_WIRESHARK):
            found = [[i for i, name in enumerate(table.header) if re.fullmatch(p, name)] for p in layout]
            if not all(found):
                continue
            if rivals := next((places for places in found if len(places) > 1), None):
                both = " and ".join(quote(table.names[place]) for place in rivals[:2])
                raise table.fault(f"the columns {both} mean the same; rename one")
            return table, [place for (place,) in found], layout
    if "\0" in text:
        raise CsvError("it is not pcap, pcapng or text; unpack it, or save it from Wireshark as pcapng")
    raise CsvError(
        f"none of the first {MOST_TITLE_LINES} lines is a header with ms, flow and bytes, or with "
        "Wireshark's Time, Destination and Length. Beside a flow, the column of times has to name its unit: "
        "ms, s or us"
    )
