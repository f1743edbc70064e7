"""A stand-in for srsRAN's gNB with EdgeRIC's hooks: its wire format, and how it turns weights into blocks.

It has no radio. A user's blocks arrive unless it is `deaf`, or their MCS is over that of its CQI.
"""

import struct
from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from slotwise_solver.core.models.cqi import CQI_TABLES

UNITS, FIRST_RNTI = 52, 17921
SYMBOLS, FULL_BUFFER, ACK_DELAY, MOST_GRANTS = 120, 10**7, 7, 6

# Under each `mcs_table`, the bits per symbol of the CQIs and the MCS that has as many (3GPP TS 38.214).
TABLES = {
    "qam64": (CQI_TABLES["cqi"], (0, 0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28)),
    "qam256": (CQI_TABLES["cqi-256qam"], (0, 0, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27)),
}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def encode(*fields):
    """Pairs of a field's number, and a whole number or bytes."""
    return b"".join(
        varint(8 * number + 2) + varint(len(value)) + value
        if isinstance(value, bytes)
        else varint(8 * number) + varint(value)
        for number, value in fields
    )


def decode(packed):
    fields, stream = defaultdict(list), iter(packed)

    def number(byte):
        return byte if byte < 128 else byte - 128 + 128 * number(next(stream))

    for key in map(number, stream):
        size = 4 if key & 7 == 5 else number(next(stream))
        value = size if key & 7 == 0 else bytes(next(stream) for _ in range(size))
        fields[key >> 3].append(struct.unpack("<f", value)[0] if key & 7 == 5 else value)
    return fields


def read_reply(packed):
    """Its slot, and its values by RNTI."""
    fields = decode(packed)
    return sum(fields[2]), {user[1][0]: sum(user[2]) for user in map(decode, fields[3])}


@dataclass
class Direction:
    """A user's downlink or uplink: its queue, the gNB's average of its grants, and its totals."""

    queue: float = 0
    mean: float = 0
    arrived: float = 0
    blocks: int = 0


@dataclass
class Ue:
    """A user, whose reports are `bias` CQIs too high.

    Its downlink has a full buffer, unless it `offers` so many bytes once in `every` slots, or its queue is
    topped up to the `window` after every slot. If it `uploads`, its uplink has a full buffer. A user that is
    `asleep` shows its backlog and is never picked.
    """

    cqi: float
    swing: float = 0
    offers: float | None = None
    every: int = 1
    window: int = FULL_BUFFER
    uploads: bool = False
    deaf: bool = False
    asleep: bool = False
    bias: int = 0
    cell: int = 0
    down: Direction = field(default_factory=Direction)
    up: Direction = field(default_factory=Direction)


@dataclass
class Block:
    rnti: int
    blocks: int
    mcs: int
    size: int
    decodable: bool
    tries: int = 0


class Gnb:
    """Under `pf_sched`, users are ranked by pending bytes / average^`fairness`, and last at weight 0.

    That holds on the uplink too. `qos_sched` ranks by rate / average^`fairness`, whatever the weights.

    A reply arrives `lag` slots after it was sent, and waits in a queue of which each slot reads one. It holds
    until two slots after its counter. Each cell moves that one counter on, and publishes all cells' users.
    """

    def __init__(
        self, ues, policy="pf_sched", lag=2, fairness=1, table="qam64", slot_ms=1, tries=5, max_pdschs=None
    ):
        self.max_pdschs = max_pdschs
        self.ues, self.policy, self.lag, self.slot = dict(enumerate(ues, FIRST_RNTI)), policy, lag, 0
        self._fairness, self._slot_ms, self._cells = fairness, slot_ms, 1 + max(ue.cell for ue in ues)
        self._tries, (bits, self._mcs_of_cqi) = tries, TABLES[table]
        by_mcs = np.interp(range(self._mcs_of_cqi[-1] + 1), self._mcs_of_cqi[2:], bits[2:])
        self._block_bytes = (by_mcs * SYMBOLS / 8).tolist()
        self.answered, self._replies, self._reply = 0, deque(), (0, {}, {})
        self._answers, self._failed = defaultdict(list), defaultdict(list)

    def hear(self, weights, mcses=None):
        self.answered, by_user = read_reply(weights)
        reply = self.answered, by_user, read_reply(mcses or b"")[1]
        self._replies.append((self.slot + self.lag, reply))

    def step(self):
        """Schedule the next cell's slot, and return its metrics."""
        self.slot += 1
        if self._replies and self._replies[0][0] <= self.slot:
            self._reply = self._replies.popleft()[1]
        weights, mcses = self._reply[1:] if self.slot - self._reply[0] <= 2 else ({}, {})
        time, cell = divmod(self.slot, self._cells)
        ues = {rnti: ue for rnti, ue in self.ues.items() if ue.cell == cell}
        cqis = {r: round(ue.cqi + ue.swing * np.sin(time / (20 + r % 13) + r)) for r, ue in self.ues.items()}
        figures = {rnti: defaultdict(int, {1: cqis[rnti] + ue.bias}) for rnti, ue in self.ues.items()}
        for rnti, ue in ues.items():
            is_due = (time + 7 * rnti) % ue.every == 0
            ue.down.queue += (ue.offers or 0) * is_due
        self._take_answers(figures, cell)
        own_mcses = {r: self._mcs_of_cqi[figures[r][1]] for r, ue in ues.items() if not ue.asleep}
        free = UNITS - self._retransmit(figures, cell)

        queues = {rnti: ues[rnti].down for rnti in own_mcses}
        for rnti, blocks in self._share_out(
            queues, own_mcses, weights, weights, free, self.max_pdschs
        ).items():
            mcs = own_mcses[rnti] if mcses.get(rnti, 255) == 255 else mcses[rnti]
            assert mcs < len(self._block_bytes), f"MCS {mcs} is reserved, and the gNB stops"
            decodable = mcs <= self._mcs_of_cqi[cqis[rnti]] and not ues[rnti].deaf
            size = self._take(queues[rnti], blocks, mcs)
            self._transmit(Block(rnti, blocks, mcs, size, decodable), figures)
        queues = {rnti: ues[rnti].up for rnti in own_mcses}
        for rnti, blocks in self._share_out(queues, own_mcses, weights, {}, UNITS).items():
            queues[rnti].arrived += self._take(queues[rnti], blocks, own_mcses[rnti])
            queues[rnti].blocks += blocks

        for rnti, ue in self.ues.items():
            ue.down.queue = ue.window if ue.offers is None else ue.down.queue
            ue.up.queue = FULL_BUFFER * ue.uploads
            figures[rnti] |= {3: int(ue.down.queue), 4: int(ue.up.queue)}
        users = [(3, encode((1, rnti), (2, encode(*own.items())))) for rnti, own in figures.items()]
        return encode((1, self.slot), (2, round(1000 * self._slot_ms * time)), *users)

    def _take_answers(self, figures, cell):
        for block in self._answers.pop(self.slot, []):
            figures[block.rnti][7 if block.decodable else 8] += 1
            figures[block.rnti][22] += block.size * block.decodable
            self.ues[block.rnti].down.arrived += block.size * block.decodable
            if not block.decodable and block.tries < self._tries:
                self._failed[cell].append(block)

    def _retransmit(self, figures, cell):
        """Failed blocks go first, whatever the weights. Returns the resource blocks that they take."""
        used = 0
        for block in list(self._failed[cell]):
            if used + block.blocks <= UNITS:
                used, block.decodable = used + block.blocks, not self.ues[block.rnti].deaf
                self._failed[cell].remove(block)
                self._transmit(block, figures)
        return used

    def _transmit(self, block, figures):
        block.tries += 1
        own = figures[block.rnti]
        own[5], own[11], own[13] = own[5] + block.size, max(own[11], block.mcs), own[13] + block.blocks
        self.ues[block.rnti].down.blocks += block.blocks
        self._answers[self.slot + ACK_DELAY * self._cells].append(block)

    def _take(self, own, blocks, mcs):
        """Fill a transport block from the queue, and return its size, with any padding."""
        size = int(blocks * self._block_bytes[mcs])
        own.queue, own.mean = max(own.queue - size, 0), own.mean + 0.01 * size
        return size

    def _share_out(self, queues, mcses, ranking_weights, size_weights, free, most_users=None):
        """Pick users until their needs cover the free blocks, and then split those equally, in that order."""

        def priority(rnti):
            own, by_bytes = queues[rnti], self.policy == "pf_sched"
            if by_bytes and ranking_weights.get(rnti) == 0:
                return 0
            worth = own.queue if by_bytes else self._block_bytes[mcses[rnti]]
            return worth / max(own.mean, 1) ** self._fairness

        waiting = [rnti for rnti, own in queues.items() if own.queue >= 1 and free]
        for rnti in waiting:
            queues[rnti].mean *= 0.99
        most_users = most_users or MOST_GRANTS
        cap, picked, counted = max(free // min(max(len(waiting) // 4, 1), 4, most_users), 4), {}, 0
        for rnti in sorted(waiting, key=priority, reverse=True)[:most_users]:
            if counted < free:
                needed = ceil(queues[rnti].queue / self._block_bytes[mcses[rnti]])
                weight = size_weights.get(rnti, 1)
                picked[rnti] = min(needed, max(int(weight * free), weight > 0))
                counted += min(picked[rnti] or needed, cap)  # A user of weight 0 is picked, and gets nothing.
        blocks = {}
        for place, (rnti, wanted) in enumerate(picked.items(), 1):
            so_far = free if place == len(picked) else place * (free // len(picked))
            blocks[rnti] = min(wanted, so_far - sum(blocks.values()))
        return {rnti: count for rnti, count in blocks.items() if count}

    def rates(self):
        """Each user's acknowledged Mbit/s so far."""
        milliseconds = self._slot_ms * self.slot / self._cells
        return np.array([ue.down.arrived for ue in self.ues.values()]) / (125 * milliseconds)

    def used(self):
        """The part of the downlink's resource blocks that has been used."""
        return sum(ue.down.blocks for ue in self.ues.values()) / (UNITS * self.slot)
