"""A flow's queue as a few batches of bytes, oldest first. Ages are in slots.

What a backlog has gained beyond what was sent is a new batch, and batches leave in order. When there are too
many, the two that are nearest in time become one.

Each rise of the backlog is one packet, or one frame. A packet is *whole* if all its bytes left in time, and
*broken* as soon as one of them is late or dropped. The packets of a merged batch count as equally large.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.records import Batch

CRUMB = 1e-6  # The bytes that rounding may leave.


class Taken(NamedTuple):
    """Bytes that have left a queue."""

    size: float
    timely: float  # Those that were no older than the limit.
    aged: float  # The sum of their ages.
    whole: float  # This and the next count packets.
    broken: float


@leaf
def _older_part(age: float, span: float, limit: float) -> float:
    """The part of a batch's bytes that are older than `limit`. They came in whole slots."""
    if not age > limit + 1e-9:
        return 0.0
    return float(min(np.ceil(age - limit - 1e-9) / (span + 1), 1.0))


@leaf
def take(batches: Rows[Batch], wanted: float, limit: float) -> Taken:
    """Remove the oldest bytes. Those that are older than `limit` are late."""
    taken, timely, aged, whole, broken = 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(len(batches)):
        batch = batches[k]
        size = min(batch.batch_bytes, wanted - taken)
        if size > 0:
            late = batch.batch_bytes * _older_part(batch.batch_age, batch.batch_span, limit)
            younger = min(size / batch.batch_bytes * (batch.batch_span + 1), batch.batch_span)
            taken, timely = taken + size, timely + max(size - late, 0.0)
            aged += size * (batch.batch_age - younger / 2)
            more_whole, more_broken = _take_packets(batch, size, min(late, size))
            whole, broken = whole + more_whole, broken + more_broken
            batch.batch_bytes -= size
            batch.batch_age, batch.batch_span = batch.batch_age - younger, batch.batch_span - younger
    return Taken(taken, timely, aged, whole, broken)


@leaf
def _take_packets(batch: Batch, size: float, late: float) -> tuple[float, float]:
    """The packets that are whole and broken once `size` bytes leave, of which the first `late` are late."""
    per_byte, begun = batch.batch_packets / batch.batch_bytes, np.ceil(batch.batch_packets - 1e-9)
    unbroken = np.floor((batch.batch_bytes - late) * per_byte + 1e-9) if late > CRUMB else begun
    left = batch.batch_bytes - size
    batch.batch_packets = min(left * per_byte, unbroken) if left > CRUMB else 0.0
    return unbroken - np.ceil(batch.batch_packets - 1e-9), begun - unbroken


@leaf
def held_bytes(batches: Rows[Batch]) -> float:
    held = 0.0
    for k in range(len(batches)):
        held += batches[k].batch_bytes
    return held


@leaf
def gone_bytes(batches: Rows[Batch], backlog: float, oldest: float) -> float:
    """The bytes that the queue no longer has, by its backlog and by the age of its `oldest` byte."""
    too_old = 0.0
    for k in range(len(batches)):
        batch = batches[k]
        if batch.batch_bytes:
            too_old += batch.batch_bytes * _older_part(batch.batch_age, batch.batch_span, oldest + 0.5)
    return max(too_old, held_bytes(batches) - backlog)


@leaf
def follow(batches: Rows[Batch], backlog: float, delay: float, passed: float, least: float) -> float:
    """Bring the batches to this slot's backlog and delay, in slots. Returns the new bytes.

    They are a packet if they are at least `least`.
    """
    new, count = backlog, 0
    for k in range(len(batches)):
        size, age, span = batches[k].batch_bytes, batches[k].batch_age, batches[k].batch_span
        packets = batches[k].batch_packets
        _put(batches[k], 0.0, 0.0, 0.0, 0.0)
        if size > CRUMB:
            _put(batches[count], size, age + passed, span, packets)
            new, count = new - size, count + 1
    if new > CRUMB:
        if count == len(batches):
            count -= 1
            _merge(batches)
        _put(batches[count], new, 0.0, 0.0, 1.0 * (new >= least))
    if backlog > 0 and delay >= 0:
        oldest = batches[0]
        span = max(oldest.batch_span + delay - oldest.batch_age, 0.0) if oldest.batch_span else 0.0
        _put(oldest, oldest.batch_bytes, delay, span, oldest.batch_packets)
    return new * (new > CRUMB)


@leaf
def _merge(batches: Rows[Batch]) -> None:
    """Free the last batch, by merging the two neighbours that together span the least time."""
    nearest, least = 0, np.inf
    for k in range(len(batches) - 1):
        span = batches[k].batch_age - batches[k + 1].batch_age + batches[k + 1].batch_span
        if span < least:
            nearest, least = k, span
    batches[nearest].batch_bytes += batches[nearest + 1].batch_bytes
    batches[nearest].batch_packets += batches[nearest + 1].batch_packets
    batches[nearest].batch_span = max(least, 0.0)
    for k in range(nearest + 1, len(batches) - 1):
        after = batches[k + 1]
        _put(batches[k], after.batch_bytes, after.batch_age, after.batch_span, after.batch_packets)


@leaf
def _put(batch: Batch, size: float, age: float, span: float, packets: float) -> None:
    batch.batch_bytes, batch.batch_age, batch.batch_span, batch.batch_packets = size, age, span, packets
