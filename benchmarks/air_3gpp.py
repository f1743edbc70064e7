"""What the benchmarks of 3GPP's traffic models share: the channel, the classic rules, and a run.

A channel has four Rayleigh taps of equal power, each a sum of waves after Clarke. A user's wideband CQI is
the highest of the 256QAM table that 0.75 x log2(1 + SNR) reaches.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.models.cqi import CQI_TABLES
from slotwise_solver.studies.mac import Bearer, Source, play

RATES, SYMBOLS = CQI_TABLES["cqi-256qam"], 2 * 132  # The symbols of a resource block on two layers.
NEEDED_DB = 10 * np.log10(2 ** (RATES / 0.75) - 1 + 1e-30)  # The least SNR for each CQI.
_TAPS, _WAVES, _DOPPLER_HZ = 4, 12, 10


def levels(random: np.random.Generator, snr_db: float, slots: int, slot_ms: float) -> Ints:
    """[slots] of CQIs."""
    return cqis_of(faded_db(random, snr_db, slots, slot_ms, _DOPPLER_HZ))


def cqis_of(snrs_db: Floats) -> Ints:
    return np.searchsorted(NEEDED_DB, snrs_db, side="right").astype(np.int64) - 1


def faded_db(random: np.random.Generator, snr_db: float, slots: int, slot_ms: float, hz: float) -> Floats:
    """[slots] of SNRs in dB."""
    seconds, power = np.arange(slots) * slot_ms / 1000, np.zeros(slots)
    for angles, phases in random.uniform(0, 2 * np.pi, (_TAPS, 2, _WAVES, 1)):
        waves = np.exp(1j * (2 * np.pi * hz * np.cos(angles) * seconds + phases))
        power += np.abs(waves.sum(axis=0)) ** 2 / (_TAPS * _WAVES)
    return snr_db + 10 * np.log10(power)


@dataclass(frozen=True)
class Cell:
    """One wideband resource. `pattern` has the slots' parts of the symbols, and 0 for an uplink slot."""

    blocks: int
    slot_ms: float
    sources: dict[str, Source]
    deadlines_ms: dict[str, float] = field(default_factory=dict)
    pattern: tuple[float, ...] = (1.0,)

    def scenario(self) -> dict[str, Any]:
        model = {"kind": "flow", "rates": "cqi-256qam", "symbols": SYMBOLS}
        arms = [
            {"id": id, "model": model | {"deadline_ms": self.deadlines_ms.get(id)}} for id in self.sources
        ]
        return {"cell": {"capacity": self.blocks, "slot_ms": self.slot_ms}, "arms": arms}

    def run(self, rule: "Rule | None") -> dict[str, Bearer]:
        """Under a classic rule, or with None under Slotwise's at its default settings."""
        reports = [({} if part == 1 else {"slot_part": part}) if part else None for part in self.pattern]
        scheduler = Scheduler(self.scenario()) if rule is None else Classic(self, rule)
        return play(scheduler, self.sources, lambda slot: reports[slot % len(reports)])


@dataclass(frozen=True)
class Rule:
    """`metric` takes a flow's rate over its average, its delay and its deadline; the highest goes first.

    A flow without a deadline has None for it. The average is over `window_ms`.
    """

    metric: Callable[[float, float, float | None], Any]
    window_ms: float


def proportional_fair(window_ms: float) -> Rule:
    return Rule(lambda fair, delay, deadline: fair, window_ms)


def m_lwdf(window_ms: float, weight: float) -> Rule:
    """Andrews and others (2001): a deadline multiplies the fair metric by weight x delay / deadline."""
    return Rule(
        lambda fair, delay, deadline: fair * weight * delay / deadline if deadline else fair, window_ms
    )


def earliest_deadline_first(window_ms: float) -> Rule:
    """The flows without a deadline share what is left by proportional fair."""
    return Rule(lambda fair, delay, deadline: (1, delay - deadline) if deadline else (0, fair), window_ms)


@dataclass(frozen=True)
class _Reply:
    grants: dict[str, dict[str, int]]


class Classic:
    """A scheduler as the textbooks have it, which shares no code with Slotwise's.

    Flows take the blocks that their queues need, in the order of the metric.
    """

    def __init__(self, cell: Cell, rule: Rule) -> None:
        self._cell, self._rule, self._last = cell, rule, -1
        self._averages = dict.fromkeys(cell.sources, 1.0)  # In bytes a slot.
        self._block_bytes: list[float] = (RATES * SYMBOLS / 8).tolist()

    def cell(self) -> dict[str, Any]:
        return {"slot_ms": self._cell.slot_ms, "resources": ["default"], "last_slot": None}

    def arm(self, id: str) -> dict[str, Any]:
        return {"user": None, **next(arm for arm in self._cell.scenario()["arms"] if arm["id"] == id)}

    def report(
        self,
        states: Mapping[str, int],
        slot: int,
        backlogs: Mapping[str, float],
        delays: Mapping[str, float | None],
        delivered: Mapping[str, float],
        slot_part: float = 1.0,
    ) -> _Reply:
        weight, metrics = self._cell.slot_ms / self._rule.window_ms, {}
        kept, self._last = (1 - weight) ** (slot - self._last), slot
        for id, level in states.items():
            average = self._averages[id] = kept * self._averages[id] + weight * delivered.get(id, 0.0)
            if level and backlogs.get(id, np.inf):
                fair, delay = self._block_bytes[level] / (average + 1e-9), delays.get(id) or 0.0
                metrics[id] = self._rule.metric(fair, delay, self._cell.deadlines_ms.get(id))
        free, grants = self._cell.blocks, {}
        for id in sorted(metrics, key=metrics.__getitem__, reverse=True):
            needed = np.ceil(backlogs.get(id, np.inf) / (self._block_bytes[states[id]] * slot_part))
            if blocks := int(min(needed, free)):
                grants[id], free = {"default": blocks}, free - blocks
        return _Reply(grants)


def band_bytes(cqis: Ints, blocks: int) -> float:
    """What the whole band carries in a slot, on average."""
    carried: Floats = RATES[cqis] * SYMBOLS / 8 * blocks
    return float(carried.mean())
