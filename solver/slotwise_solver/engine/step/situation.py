"""All that the stages of the step work on: a cell's plan, laid over its memory.

numba looks at each array that a kernel is given, which takes longer than a small cell's work. So the arrays
are gathered once, and a stage takes them as one argument.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from numba.core import types
from numba.experimental import structref

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.flows import FlowTerms
from slotwise_solver.core.cells.objective import FairTerms
from slotwise_solver.core.cells.slices import Member
from slotwise_solver.core.cells.states import StateTerms
from slotwise_solver.core.cells.users import UserTerms
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, Runs
from slotwise_solver.engine.step import state
from slotwise_solver.radio import records as radio
from slotwise_solver.radio.allocation.holdings import Bid
from slotwise_solver.radio.parameters import Parameters


class Arrays(NamedTuple):
    """For R runs of N arms on H resources. Those of a feature that the cell does not use are empty."""

    # Fixed for a plan.
    settings: Rows[state.Settings]  # [1]
    terms: Rows[StateTerms]
    flow_terms: Rows[FlowTerms]
    fair_terms: Rows[FairTerms]
    users: Rows[UserTerms]
    members: Rows[Member]
    dedicated: Floats  # [slices], if any has such a share
    limits: Rows[state.HardLimits]
    gains: Rows[state.Gains]  # for each kind of promise about a mean, and then a slice's floor and cap
    debt_terms: Runs[state.DebtTerms]  # [kinds, N]
    slice_terms: Runs[state.DebtTerms]  # [2, slices]
    full_capacities: Ints  # [H]
    allowed: Bools  # [N, H]
    usable: Bools  # [rows]
    rewards: Floats  # [rows, 1 + H]
    indices: Floats  # [rows, H], for a policy that scores by that table alone
    effects: Floats  # [2, rows, H]: what a unit adds to the reward, and to the penalty
    # The memory.
    totals: Rows[state.Totals]
    clock: Rows[state.Clock]
    ledger: Runs[state.Ledger]
    beliefs: Runs[state.Belief]
    earnings: Runs[state.Earnings]
    flows: Runs[state.FlowState]
    recent: Runs[state.Recent]
    queues: Runs[state.Queue]
    batches: Any  # [R, N, some] of `Batch`
    typical: Runs[state.TypicalRate]
    uses: Runs[state.SliceUse]
    debts: Any  # [kinds, R, N] of `Debt`
    slice_debts: Any  # [2, R, slices]
    # This slot's.
    outcomes: Runs[state.Outcome]
    arms: Runs[state.Candidate]
    guesses: Runs[state.Guess]
    reported: Runs[state.ReportedStep]
    bids: Runs[Bid]
    slot: Rows[state.SlotLimits]  # [1]
    capacities: Ints
    rates: Floats  # [R, N, H]: the Mbit/s that a unit carries; 0 on a barred resource, and if it is no flow
    scores: Floats  # [R, N, H]
    boosts: Floats  # [R, N, H]
    # The flow rule's, from which `step/flows.py` makes a `Radio` for each run.
    parameters: Rows[Parameters]  # [1]
    radio_cell: Rows[radio.CellTerms]  # [1]
    radio_terms: Rows[radio.Terms]
    radio_slices: Rows[radio.SliceTerms]
    radio_slots: Rows[radio.Slot]  # [R]
    demands: Runs[radio.Demand]
    services: Runs[radio.Service]
    channels: Runs[radio.Channel]
    traffic: Runs[radio.Traffic]
    buckets: Runs[radio.Buckets]
    slice_buckets: Runs[radio.SliceBuckets]
    admissions: Any  # [R, N, 3] of `Admission`
    averages: Runs[radio.Average]
    last_bids: Runs[radio.LastBid]
    standings: Runs[radio.Standing]
    radio_users: Runs[radio.User]


@structref.register
class _BundleType(types.StructRef):  # type: ignore[misc,name-defined]
    pass


class _Bundle(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_proxy(_Bundle, _BundleType, Arrays._fields)


@kernel
def _bundled(arrays: tuple[Any, ...]) -> Arrays:
    return _Bundle(*arrays)


class Situation:
    """What a policy's scorer sees. `bundle` has the same as `arrays`, for a kernel."""

    def __init__(self, cell: Cell, memory: Memory, arrays: Arrays) -> None:
        self.cell, self.memory, self.arrays, self.bundle = cell, memory, arrays, _bundled(tuple(arrays))
        self.arms, self.available = arrays.arms, cast(Bools, arrays.arms["available"])
        self.link: Any = None  # in a cell that has one, its `LinkArrays`
        self._random: tuple[int | None, Any] = None, None

    @property
    def random(self) -> np.random.Generator:
        """It depends on the cell's seed and the slot's number alone."""
        if self._random[0] != (slot := self.memory.slot):
            self._random = slot, np.random.default_rng((self.cell.spec.seed, slot or 0))
        return cast(np.random.Generator, self._random[1])

    def read(self, table: Floats, at: Runs[Any] | None = None) -> Floats:
        """[R, N, K] from a table [rows, K], where the arms are, or as in `at`. Beliefs lie between rows."""
        at = self.arms if at is None else at
        values = table.take(at["row"], axis=0)
        if self.cell.states.hidden:
            values += at["beyond"][..., None] * (table.take(at["row"] + (at["beyond"] > 0), axis=0) - values)
        return values


@leaf
def mean_rate(arm: state.Candidate, table: Floats) -> float:
    """What a unit earns an arm that is no flow, over the resources."""
    total = 0.0
    for h in range(table.shape[1]):
        total += table[arm.row, h]
    return float(total / table.shape[1])
