"""A flow's queue as a few batches of bytes, oldest first. Ages are in slots.

What a backlog has gained beyond what was sent is a new batch, and batches leave in order. When there are too
many, the two that are nearest in time become one.
"""

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.records import Batch

CRUMB = 1e-6  # The bytes that rounding may leave.


@leaf
def _older_part(age: float, span: float, limit: float) -> float:
    """The part of a batch's bytes that are older than `limit`. They came in whole slots."""
    if not age > limit + 1e-9:
        return 0.0
    return float(min(np.ceil(age - limit - 1e-9) / (span + 1), 1.0))


@leaf
def take(batches: Rows[Batch], wanted: float, limit: float) -> tuple[float, float, float]:
    """Remove the oldest bytes. Returns how many, those no older than `limit`, and the sum of their ages."""
    taken, timely, aged = 0.0, 0.0, 0.0
    for k in range(len(batches)):
        batch = batches[k]
        size = min(batch.batch_bytes, wanted - taken)
        if size > 0:
            late = batch.batch_bytes * _older_part(batch.batch_age, batch.batch_span, limit)
            younger = min(size / batch.batch_bytes * (batch.batch_span + 1), batch.batch_span)
            taken, timely = taken + size, timely + max(size - late, 0.0)
            aged += size * (batch.batch_age - younger / 2)
            batch.batch_bytes -= size
            batch.batch_age, batch.batch_span = batch.batch_age - younger, batch.batch_span - younger
    return taken, timely, aged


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
def follow(batches: Rows[Batch], backlog: float, delay: float, passed: float) -> float:
    """Bring the batches to this slot's backlog and delay, in slots. Returns the new bytes."""
    new, count = backlog, 0
    for k in range(len(batches)):
        size, age, span = batches[k].batch_bytes, batches[k].batch_age, batches[k].batch_span
        _put(batches[k], 0.0, 0.0, 0.0)
        if size > CRUMB:
            _put(batches[count], size, age + passed, span)
            new, count = new - size, count + 1
    if new > CRUMB:
        if count == len(batches):
            count -= 1
            _merge(batches)
        _put(batches[count], new, 0.0, 0.0)
    if backlog > 0 and delay >= 0:
        oldest = batches[0]
        span = max(oldest.batch_span + delay - oldest.batch_age, 0.0) if oldest.batch_span else 0.0
        _put(oldest, oldest.batch_bytes, delay, span)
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
    batches[nearest].batch_span = max(least, 0.0)
    for k in range(nearest + 1, len(batches) - 1):
        _put(batches[k], batches[k + 1].batch_bytes, batches[k + 1].batch_age, batches[k + 1].batch_span)


@leaf
def _put(batch: Batch, size: float, age: float, span: float) -> None:
    batch.batch_bytes, batch.batch_age, batch.batch_span = size, age, span
