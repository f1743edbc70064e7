"""The register of a cell's recent plans: how each was judged, and what it then earned."""

import hashlib
import json
from collections.abc import Collection, Mapping

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import Plan
from slotwise_solver.engine import stints

MOST_PLANS, MOST_BYTES = 100, 16 * 2**20

_CALIBRATION, _FEWEST_ERRORS = 20, 5  # the latest plans whose errors an interval allows for
_MEDIANS_IN_95 = 1.96 / 0.6745  # for errors that are normal
STEADY_PLANS, _STEADY_CHANGE = 5, 0.2  # for `converged`: how many plans, and their most mean `index_change`
_MOST_STINTS = 16


class Entry(Struct, frozen=True, omit_defaults=True):
    """One plan. The fields that users see are described in `protocol/plan_views.py`.

    Attributes:
        settings, purpose: The `digest` of the settings that it was made for, and of their `purpose`.
        size: The bytes of its tables.
        earned: The slots and the reward of each of its stints, by where that starts.
    """

    policy: str
    time: float
    version: int = 0
    settings: str = ""
    purpose: str = ""
    size: int = 0
    learned_slots: int | None = None
    updates: int | None = None
    reason: str | None = None
    predicted_reward: float | None = None
    interval: tuple[float, float] | None = None
    index_change: float | None = None
    loss: float | None = None
    earned: dict[int, tuple[int, float]] = {}

    @property
    def observed_reward(self) -> float | None:
        slots = sum(slots for slots, _ in self.earned.values())
        return sum(reward for _, reward in self.earned.values()) / slots if slots else None


class Register(Struct, frozen=True):
    """The newest plan is first."""

    entries: tuple[Entry, ...] = ()

    def find(self, version: int) -> Entry | None:
        return next((entry for entry in self.entries if entry.version == version), None)

    @property
    def accepted(self) -> int:
        """The version of the newest plan that was not rejected, or 0."""
        return next((entry.version for entry in self.entries if not entry.reason), 0)

    def tallied(self, memory: Memory) -> "Register":
        """With the stints that the memory knows. A stint that was noted before is brought up to date."""
        entries = {entry.version: entry for entry in self.entries}
        for stint in reversed(stints.latest(memory)):
            if entry := entries.get(stint.version):
                earned = entry.earned | {stint.start: (stint.slots, stint.reward)}
                entries[stint.version] = replace(entry, earned=dict(list(earned.items())[-_MOST_STINTS:]))
        return Register(tuple(entries.values()))

    def added(self, entry: Entry, in_use: Collection[int]) -> "Register":
        """The oldest plans make room, except the newest accepted one and those `in_use`."""
        entries = [entry, *self.entries]
        needed, size = (
            {entry.version, Register(tuple(entries)).accepted, *in_use},
            sum(e.size for e in entries),
        )
        for old in [each for each in reversed(entries) if each.version not in needed]:
            if len(entries) <= MOST_PLANS and size <= MOST_BYTES:
                break
            entries.remove(old)
            size -= old.size
        return Register(tuple(entries))

    def usual_error(self) -> float:
        """The 95% error of the recent predictions, from their median. It shows what the models leave out."""
        pairs = [(entry.observed_reward, entry.predicted_reward) for entry in self.entries]
        errors = [abs(seen - told) for seen, told in pairs if seen is not None and told is not None]
        return (
            _MEDIANS_IN_95 * float(np.median(errors[:_CALIBRATION])) if errors[_FEWEST_ERRORS - 1 :] else 0.0
        )

    def converged(self) -> bool:
        changes = [entry.index_change for entry in self.entries[:STEADY_PLANS]]
        known = [change for change in changes if change is not None]
        return len(known) == STEADY_PLANS and sum(known) <= STEADY_PLANS * _STEADY_CHANGE


def digest(document: object) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]


def size_of(plan: Plan) -> int:
    return sum(table.nbytes for part in plan.cohorts.values() for table in part.tables.values())


def index_change(plan: Plan, before: Plan | None, visits: Mapping[str, Floats]) -> float | None:
    """sum |new - old| / sum max(|new|, |old|) over the indices that both have; None if there are none.

    `visits` weighs the states [S] of a cohort, so that one in which its arms never are does not count.
    """
    moved = size = 0.0
    for key, part in plan.cohorts.items() if before else ():
        new, old = (p.tables.get("index") if p else None for p in (part, before and before.cohorts.get(key)))
        if new is not None and old is not None and new.shape == old.shape:
            finite = np.isfinite(new) & np.isfinite(old)
            new, old = np.where(finite, new, 0.0), np.where(finite, old, 0.0)
            weights = visits.get(key, np.full(len(new), 1 / len(new)))
            moved += float(weights @ np.abs(new - old).sum(axis=1))
            size += float(weights @ np.maximum(np.abs(new), np.abs(old)).sum(axis=1))
    return moved / size if size else None
