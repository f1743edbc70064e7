"""A stand-in for srsRAN's gNB with EdgeRIC's hooks: its wire format, and how it turns weights into blocks.

It has no radio. A user's blocks arrive unless it is `deaf`, or their MCS is over that of its CQI.
"""

import struct
from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np

from tests.arms import CQI_RATES

UNITS, MCS = 52, (0, 0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28)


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

    for key in stream:
        size = 4 if key & 7 == 5 else number(next(stream))
        value = size if key & 7 == 0 else bytes(next(stream) for _ in range(size))
        fields[key >> 3].append(struct.unpack("<f", value)[0] if key & 7 == 5 else value)
    return fields


def read_reply(packed):
    """Its slot, and its values by RNTI."""
    fields = decode(packed)
    return sum(fields[2]), {user[1][0]: sum(user[2]) for user in map(decode, fields[3])}


@dataclass
class Ue:
    """`offers` are bytes a slot, or None for a full buffer. Its reports are `bias` too high.

    One that is `asleep` shows its backlog, and is never picked.
    """

    cqi: float
    swing: float = 0
    offers: float | None = None
    deaf: bool = False
    asleep: bool = False
    bias: int = 0
    queue: float = 0
    mean: float = 1
    arrived: float = 0
    blocks: int = 0


class Gnb:
    """Under `qos_sched`, a weight of 0 does not put a user last.

    A reply arrives `lag` slots after it was sent, and waits in a queue of which each slot reads one. It holds
    until two slots after its counter.
    """

    def __init__(self, ues, policy="pf_sched", lag=2):
        self.ues, self.policy, self.lag, self.slot = dict(enumerate(ues, 17921)), policy, lag, 0
        self.answered, self._queue, self._reply, self._answers = 0, deque(), (0, {}, {}), defaultdict(list)

    def hear(self, weights, mcses=None):
        self.answered, by_user = read_reply(weights)
        self._queue.append((self.slot + self.lag, (self.answered, by_user, read_reply(mcses or b"")[1])))

    def step(self):
        self.slot += 1
        if self._queue and self._queue[0][0] <= self.slot:
            self._reply = self._queue.popleft()[1]
        weights, mcses = self._reply[1:] if self.slot - self._reply[0] <= 2 else ({}, {})
        cqis = {
            r: round(ue.cqi + ue.swing * np.sin(self.slot / (20 + r % 13) + r)) for r, ue in self.ues.items()
        }
        for ue in self.ues.values():
            ue.queue = 1e6 if ue.offers is None else ue.queue + ue.offers
        blocks, answers, users = self._share_out(cqis, weights), self._answers.pop(self.slot, []), []
        for rnti, ue in self.ues.items():
            level = cqis[rnti] + ue.bias if mcses.get(rnti, 255) == 255 else MCS.index(mcses[rnti], 1)
            size, heard = (
                min(blocks[rnti] * CQI_RATES[level] * 15, ue.queue),
                level <= cqis[rnti] and not ue.deaf,
            )
            if blocks[rnti]:
                self._answers[self.slot + 4].append((rnti, heard))
            ue.queue, ue.arrived, ue.blocks = (
                ue.queue - size * heard,
                ue.arrived + size * heard,
                ue.blocks + blocks[rnti],
            )
            ue.mean += 0.01 * (size - ue.mean)
            figures = {1: cqis[rnti] + ue.bias, 3: int(ue.queue), 5: int(size), 13: blocks[rnti]}
            figures |= {7: answers.count((rnti, True)), 8: answers.count((rnti, False))}
            users.append((3, encode((1, rnti), (2, encode(*figures.items())))))
        return encode((1, self.slot), (2, 1234567), *users)

    def _share_out(self, cqis, weights):
        def priority(rnti):
            return (
                CQI_RATES[cqis[rnti]]
                / self.ues[rnti].mean
                * (self.policy != "pf_sched" or weights.get(rnti) != 0)
            )

        waiting = [rnti for rnti, ue in self.ues.items() if ue.queue >= 1 and not ue.asleep]
        cap, picked, counted = max(UNITS // min(max(len(waiting) // 4, 1), 8), 4), {}, 0
        for rnti in sorted(waiting, key=priority, reverse=True):
            if counted < UNITS:
                needed = int(np.ceil(self.ues[rnti].queue / (CQI_RATES[cqis[rnti]] * 15)))
                picked[rnti] = min(needed, int(weights.get(rnti, 1) * UNITS))
                counted += min(picked[rnti] or needed, cap)
        blocks = defaultdict(int)
        for place, (rnti, wanted) in enumerate(picked.items(), 1):
            so_far = UNITS if place == len(picked) else place * (UNITS // len(picked))
            blocks[rnti] = min(wanted, so_far - sum(blocks.values()))
        return blocks

    def rates(self):
        """Each user's Mbit/s so far."""
        return np.array([ue.arrived for ue in self.ues.values()]) / (125 * self.slot)
