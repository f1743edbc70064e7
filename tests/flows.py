"""Cells of flows under a MAC. Unless told otherwise: 25 units, CQI 10 and full buffers."""

import numpy as np

from slotwise_solver import Scheduler
from slotwise_solver.studies.mac import Source, periodic, play
from tests.arms import CQI_RATES


def whole(cqi, units=25):
    """The cell's Mbit/s at this level."""
    return CQI_RATES[cqi] * 0.12 * units


def flow(cqi=10, *, offers=None, every=10, deadline=None, deaf=None, keeps_late=False, **terms):
    """`offers` is in Mbit/s, or packets. `cqi` and `deaf` may be functions of the slot numbers."""

    def made(slots):
        packets = periodic(offers, every, slots) if np.isscalar(offers) else offers
        levels = cqi(np.arange(slots)) if callable(cqi) else np.full(slots, cqi)
        return Source(levels, packets, deaf and deaf(np.arange(slots)), keeps_late)

    return {"model": {"kind": "flow", "deadline_ms": deadline}, **terms}, made


def call(**terms):
    return flow(**{"offers": 0.032, "every": 20, "deadline": 50} | terms)


class Run:
    """`run[id]` is a flow's `Bearer`. `suspended[id]` has the arm's view of it at every 100th slot."""

    def __init__(self, slots, flows, more=lambda slot: {}, cell=None, **settings):
        arms = [{"id": id, **terms} for id, (terms, _) in flows.items()]
        self.cell = cell or Scheduler({"cell": {"capacity": 25, **settings}, "arms": arms})
        self.suspended = {id: [] for id in flows}

        def watched(slot):
            for arm in self.cell.arms() if slot % 100 == 99 else ():
                self.suspended[arm["id"]].append(arm["suspended"])
            return more(slot)

        self._bearers = play(self.cell, {id: made(slots) for id, (_, made) in flows.items()}, watched)

    def __getitem__(self, id):
        return self._bearers[id]

    def rates(self, start=1000, end=None):
        return [bearer.rates[start:end].mean() for bearer in self._bearers.values()]

    def units(self, start=1000, end=None):
        return np.array([bearer.units[start:end].mean() for bearer in self._bearers.values()])

    def changes(self, id):
        """How often the arm's suspensions changed."""
        seen = self.suspended[id]
        return sum(now != before for before, now in zip([[], *seen], seen, strict=False))


def longest_gap(units):
    return np.diff(np.flatnonzero(np.concatenate([[1], units, [1]]))).max() - 1
