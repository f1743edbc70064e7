"""The steps of the flow rule, in the order in which a slot takes them: `track`, `weigh`, then `claim`."""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.core.state import Outcome
from slotwise_solver.radio import (
    admission,
    buckets,
    catching_up,
    channel,
    claims,
    deadlines,
    fairness,
    intake,
    late,
    records,
    sharing,
    traffic,
)
from slotwise_solver.radio.parameters import PARAMETERS
from slotwise_solver.radio.records import MAX_WAIT, NO_CLAIM, Radio, awake
from slotwise_solver.radio.terms import RuleTerms


class Rule:
    """The rule in one run of a cell. A cell without promises neither runs nor compiles their steps."""

    def __init__(self, context: SlotContext, terms: RuleTerms, run: int) -> None:
        def own(kind: Any) -> Any:
            return context.memory[kind][run]

        self._run, self._has_promises = run, terms.cell["promises"].item()
        self.radio = bundle(
            Radio(
                parameters=PARAMETERS[0],
                cell=terms.cell[0],
                terms=terms.arms,
                slices=terms.slices,
                slot=own(records.Slot),
                demands=own(records.Demand),
                services=own(records.Service),
                channels=own(records.Channel),
                traffic=own(records.Traffic),
                buckets=own(records.Buckets),
                slice_buckets=context.slices.runs(records.SliceBuckets)[run],
                admissions=own(records.Admission),
                needs=own(records.Need),
                averages=own(records.Average),
                last_bids=own(records.LastBid),
                standings=own(records.Standing),
                users=own(records.User),
                awake=np.arange(len(terms.arms)),
            )
        )
        # In a cell without flows nobody is ever dormant.
        own(records.Slot)["awake"], own(records.Demand)["stride"] = len(terms.arms), 1.0
        self._intake = intake.arrays(context, run)
        self._news = context.memory[records.Slot]["news"][run : run + 1]

    @property
    def has_news(self) -> bool:
        """Whether a promise has been suspended or has come back, or a flow has become starved."""
        return bool(self._news.item())

    def track(self) -> None:
        """Once the rates are final: update the estimates and the buckets, and admit the promises that fit."""
        _track(self._intake, self.radio)
        if self._has_promises:
            admission.review(self.radio)

    def weigh(self, own_weights: Floats) -> None:
        """Find what each flow may have, and its weight. A baseline gives its own [R, N], or none for 1."""
        _weigh(self.radio, own_weights, self._run)

    def claim(self) -> None:
        """Put the flows in their tiers, and find their claims. An arm with an `urgency` cannot wait."""
        if self._has_promises:
            _claim(self._intake, self.radio)

    def revise(self, old: Rows[Outcome], new: Rows[Outcome], age: int) -> None:
        """Correct a slot that was entered as `old`, `age` slots ago, and was really as `new`."""
        more = (
            new[name][self._run] - old[name][self._run] for name in ("units", "granted", "reward", "charged")
        )
        late.revise(self.radio, late.Correction(*more), age)


@kernel
def _track(arrays: intake.Intake, radio: Radio) -> None:
    intake.describe(arrays, radio)
    channel.follow(radio)
    traffic.follow(radio)
    buckets.enter(radio)
    if radio.cell.fair and radio.cell.alpha:
        fairness.bill_last_slot(radio)
    for n in awake(radio):
        standing = radio.standings[n]
        standing.on_deadline = standing.catches_up = standing.pressing = False
        standing.tier, standing.claim, standing.amount = NO_CLAIM, 0.0, 0.0
        standing.slack = standing.threshold = np.inf


@kernel
def _weigh(radio: Radio, own_weights: Floats, run: int) -> None:
    for n in awake(radio):
        own = own_weights[run, n] if len(own_weights) else 1.0
        radio.standings[n].weight = radio.terms[n].user_priority * own
    buckets.apply_own_caps(radio)
    sharing.count_turns(radio)
    buckets.apply_user_caps(radio)
    _find_room(radio)
    if radio.cell.fair and radio.cell.alpha:
        fairness.weigh(radio)
    sharing.take_turns(radio)
    if radio.cell.fair:
        sharing.raise_short_queues(radio)


@kernel
def _claim(arrays: intake.Intake, radio: Radio) -> None:
    arms, rates, capacities = arrays.arms, arrays.rates, arrays.capacities
    deadlines.schedule(radio, arrays.batches)
    catching_up.place(radio)
    claims.place_floors(radio)
    for n in awake(radio):
        if arms[n].urgency > 0:
            standing = radio.standings[n]
            standing.tier, standing.rank, standing.pressing = MAX_WAIT, -arms[n].urgency, True
    claims.make(radio, rates, capacities)
    if radio.cell.fair and radio.cell.alpha:
        fairness.waive_claims(radio)


@leaf
def _find_room(radio: Radio) -> None:
    """Open this slot's bids: the units that each flow and user could take, and whether grants are scarce."""
    slot, waiting = radio.slot, 0
    for n in awake(radio):
        terms, demand, standing = radio.terms[n], radio.demands[n], radio.standings[n]
        bid, user = radio.last_bids[n], radio.users[terms.user]
        radio.users[n].competes = radio.users[n].granted = False
        radio.users[n].room = radio.users[n].rate = 0.0
        bid.claimed, bid.markup, bid.boost, bid.room, standing.wanted = 0, 1.0, 1.0, 0.0, 0.0
        if standing.competes and terms.is_flow:
            user.competes, user.rate = True, max(user.rate, demand.rate)
        most = min(
            demand.max_units, buckets.slice_room(radio, terms.slice), np.rint(terms.reach * radio.cell.units)
        )
        if not (most and slot.max_grants and standing.allowed):
            standing.allowed = 0.0
            continue
        each = max(demand.rate, 1e-300) * slot.part
        bid.room, standing.wanted = (
            min(most, np.ceil(standing.allowed / each)),
            min(demand.need, standing.allowed) / each,
        )
        waiting += not user.room
        user.room += min(bid.room, np.ceil(standing.wanted))
    slot.scarce = waiting > slot.max_grants
    for n in awake(radio):
        radio.standings[n].gathers = slot.scarce and radio.standings[n].wanted < slot.units / slot.max_grants
