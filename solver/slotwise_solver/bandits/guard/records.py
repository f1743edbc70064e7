"""What the guard reads, keeps and decides. Each record is of one arm, unless it says otherwise."""

from typing import Any, NamedTuple

import numpy as np

from slotwise_solver.bandits.fairness import ThroughputAverage
from slotwise_solver.bandits.guard.constants import Gains
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.records import Record, Rows, Runs, Scratch, State
from slotwise_solver.core.state import Candidate, Ledger, Outcome

KIND = np.dtype([*((name, float) for name in Gains._fields), ("quantity", int), ("sign", int)], align=True)
"""A kind of promise as kernels read it: its `Gains`, and the `quantity` and `sign` of its `Promise`."""


class QueueTerms(Record):
    budget: float  # The most for sign x the quantity in a slot. It is NaN for an arm without the promise.
    step: float  # What one service moves the quantity by.
    pace: float  # What is promised for each slot, in the quantity's units. It is 0 if no slot can do better.
    room: float  # How far the queue may swing within a window.
    planned: float  # The price that the scores already hold, which may be given back. It is NaN for none.


class VirtualQueue(State):
    """One for each kind of promise that the cell has."""

    stored_as = {"length": "debt", "integral": "offset"}  # noqa: RUF012

    length: float  # What was promised so far less what came, in the quantity's units.
    integral: float  # The price's integral term, in spreads. Single precision is ample, and less to store.


class Spread(State):
    """How far the arms' scores usually lie apart."""

    per_cell = True

    spreads: int  # The slots that the mean has seen.
    log_spread: float


class TypicalRate(State):
    typical_rate: float  # The running mean of what a unit would earn.


class Prices(Scratch):
    """What the guard adds to an arm's score."""

    share: float  # For a unit.
    reward: float  # For each unit of reward that serving brings.
    penalty: float  # For each unit of penalty.


class RateAdmission(Scratch):
    """What the flow rule's admission says of the arm's `min_rate`. The engine fills it in."""

    barred: bool
    suspended: bool


class ReportedStep(Scratch):
    """Stands in for the `QueueTerms` of a penalty that comes only in reports. It is NaN for other arms."""

    step: float  # With its sign.
    pace: float


class GuardArrays(NamedTuple):
    """For K kinds of promise. Those of a feature that the cell does not use have no runs."""

    kinds: Any  # [K] of `KIND`
    terms: Runs[QueueTerms]  # [K, N]
    effects: Floats  # [2, rows, H]: what a unit adds to the reward, and to the penalty.
    wait_weights: Floats  # [N]: 1 / (max_wait + 1), or empty if no arm has a `max_wait`.
    ledger: Runs[Ledger]
    outcomes: Runs[Outcome]
    arms: Runs[Candidate]
    admissions: Runs[RateAdmission]
    reported: Runs[ReportedStep]
    scores: Floats
    spreads: Rows[Spread]
    typical: Runs[TypicalRate]
    averages: Runs[ThroughputAverage]
    queues: Any  # [K, R, N] of `VirtualQueue`
    prices: Runs[Prices]
    boosts: Floats
