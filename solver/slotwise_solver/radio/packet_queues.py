"""The queues of the simulated MAC: a first-in, first-out queue of packets for each flow.

The scheduler never sees these queues, only the backlogs and delays that are reported from them. Trace replay
and the tests feed them recorded packets (`studies/mac.py`), and the simulator feeds them periodic traffic, in
many runs at once (`engine/simulation/flows.py`). A slot calls `arrive` and then `send`.
"""

import numpy as np
from numpy.typing import ArrayLike

from slotwise_solver.core.arrays import Floats, Ints, owned
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Record, Rows

FULL_BUFFER = -1
"""In place of a number of packets: the flow always has data."""

_TIME, _BYTES = 0, 1  # the columns of `packets`
_BYTES_ROUNDING = 1e-6  # a packet has left once at most this many of its bytes remain
_TIME_ROUNDING = 1e-9  # a periodic packet may arrive early by this fraction of its period


class _Queue(Record):
    """Its packet number k is in row `first_row` + k % `rows`. Those from `head` to `tail` - 1 are waiting."""

    first_row: int
    rows: int
    period_ms: float
    drop_after_ms: float
    head: int
    tail: int
    head_bytes: float  # the bytes of the oldest packet that are still to be sent
    backlog: float
    delay_ms: float


class PacketQueues:
    """Q queues. A block may carry several packets, or a part of one.

    Args:
        packets: [P, 2]: each packet's arrival time in ms and its bytes, queue by queue and in time order.
        counts: [Q]: how many of those rows belong to each queue, or FULL_BUFFER.
        period_ms: [Q]: the time after which a queue's packets repeat; 0 if they come only once.
        drop_after_ms: [Q]: a packet that is older than this is dropped.

    Attributes:
        backlogs: [Q]: the bytes that wait after `arrive`; NaN for a full buffer.
        delays: [Q]: the age in ms of the oldest packet after `arrive`; NaN if there is none.
        packet_delays: [P]: each packet's age in ms when its last byte left; infinity if it was dropped, and
            NaN until then.
    """

    def __init__(
        self, packets: Floats, counts: Ints, period_ms: ArrayLike = 0.0, drop_after_ms: ArrayLike = np.inf
    ) -> None:
        queues, rows = _Queue.zeros(len(counts)), np.maximum(counts, 0)
        queues["first_row"], queues["rows"] = np.cumsum(rows) - rows, rows
        queues["period_ms"], queues["drop_after_ms"] = period_ms, drop_after_ms
        queues["backlog"] = np.where(counts == FULL_BUFFER, np.nan, 0.0)
        self._queues, self._packets, self._now_ms = queues, owned(packets), 0.0
        self.backlogs: Floats = queues["backlog"]
        self.delays: Floats = queues["delay_ms"]
        self.packet_delays = np.full(len(packets), np.nan)

    def arrive(self, now_ms: float) -> None:
        """Start the slot at `now_ms`: queue the packets that have come, and drop those that are too old."""
        self._now_ms = float(now_ms)
        _arrive(self._queues, self._packets, self.packet_delays, self._now_ms)

    def send(self, block_bytes: Floats) -> Floats:
        """Send a block of this size [Q] from each queue, or none for NaN. Returns the bytes sent, [Q]."""
        return _send(self._queues, self._packets, self.packet_delays, self._now_ms, block_bytes)


@kernel
def _arrive(queues: Rows[_Queue], packets: Floats, packet_delays: Floats, now_ms: float) -> None:
    for n in range(len(queues)):
        queue = queues[n]
        while _arrival_ms(queue, packets, queue.tail) <= now_ms + _TIME_ROUNDING * queue.period_ms:
            size = packets[_row(queue, queue.tail), _BYTES]
            if queue.head == queue.tail:
                queue.head_bytes = size
            queue.backlog += size
            queue.tail += 1
        while queue.head < queue.tail and _age_ms(queue, packets, now_ms) > queue.drop_after_ms:
            queue.backlog -= queue.head_bytes
            _remove_head(queue, packets, packet_delays, np.inf)
        queue.delay_ms = _age_ms(queue, packets, now_ms) if queue.head < queue.tail else np.nan
        if queue.head == queue.tail and not np.isnan(queue.backlog):
            queue.backlog = 0.0  # without what rounding has left over


@kernel
def _send(
    queues: Rows[_Queue], packets: Floats, packet_delays: Floats, now_ms: float, block_bytes: Floats
) -> Floats:
    sent = np.zeros(len(queues))
    for n in range(len(queues)):
        queue, room = queues[n], block_bytes[n]
        if np.isnan(room):
            continue
        sent[n] = room if np.isnan(queue.backlog) else min(room, queue.backlog)
        queue.backlog -= sent[n]
        while queue.head < queue.tail and queue.head_bytes <= room + _BYTES_ROUNDING:
            room -= queue.head_bytes
            _remove_head(queue, packets, packet_delays, _age_ms(queue, packets, now_ms))
        queue.head_bytes -= room
    return sent


@leaf
def _row(queue: _Queue, number: int) -> int:
    return queue.first_row + number % queue.rows


@leaf
def _arrival_ms(queue: _Queue, packets: Floats, number: int) -> float:
    """When the queue's packet with this number arrives; infinity if it has no such packet."""
    if number >= queue.rows and (queue.rows == 0 or queue.period_ms == 0):
        return np.inf
    return float(packets[_row(queue, number), _TIME] + number // queue.rows * queue.period_ms)


@leaf
def _age_ms(queue: _Queue, packets: Floats, now_ms: float) -> float:
    return max(now_ms - _arrival_ms(queue, packets, queue.head), 0.0)


@leaf
def _remove_head(queue: _Queue, packets: Floats, packet_delays: Floats, delay_ms: float) -> None:
    packet_delays[_row(queue, queue.head)] = delay_ms
    queue.head += 1
    queue.head_bytes = packets[_row(queue, queue.head), _BYTES]
