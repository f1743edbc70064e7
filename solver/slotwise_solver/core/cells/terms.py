"""Each arm's model and terms as one record of plain numbers, which is what kernels read.

A cohort's record is made once for the cell's settings, so a join makes only that of the newcomer.
"""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.models.flow import Flow
from slotwise_solver.core.promises import PROMISES
from slotwise_solver.core.promises.promise import Quantity
from slotwise_solver.core.records import Record, Rows


class ArmTerms(Record):
    """A floor of 0 is none, and so is a cap of infinity."""

    # Its states. State s, counted from 0, is row `base` + s of the cell's tables.
    base: int
    size: int
    first_state: int  # The number that users give to state 0.
    saturates: bool  # Whether a state past the last counts as the last.
    hidden: bool
    is_flow: bool
    has_rate: bool
    unknown_rewards: bool  # Whether its rewards are known only from reports.
    is_barred: bool  # Whether any resource cannot serve it.
    one_block: bool  # Whether its coding is worst-unit.
    worst_unit: bool  # Whether its lowest reported level holds for all its units, as without `choose_level`.
    units: int  # The units in a slot that make a share of 1.

    # Its user. An arm without a `user` is one by itself.
    user: int  # Its user's first arm, whose records hold the user's state.
    sibling: int  # Its user's next arm. The last points back to the first.
    user_priority: float  # clip(1, the lowest priority of the user's flows, the highest). So beside a flow of
    # priority 1, an urgent or a background flow changes only how the user's share is divided.
    user_part: float  # Its priority over the sum of those of the user's flows.
    user_max_rate: float  # The least that any of them states.

    priority: float
    alpha: float  # Its fairness.
    window: float  # The slots over which its rate is averaged.
    symbols: float  # In one unit.
    deadline_ms: float  # NaN for none.
    weight: float
    slice: int  # -1 for none.
    min_reward: float
    max_reward: float
    min_share: float
    max_share: float
    max_wait: float
    least_units: float  # The fewest units and grants a slot that its promises need, on its best channel.
    least_grants: float


def terms_of(roster: Roster) -> Rows[ArmTerms]:
    """[N]."""
    spec, names = roster.spec, dict[str | None, int]({None: -1})
    records = b"".join([c.record[1] if c.record[0] is spec else _record(roster, c) for c in roster.cohorts])
    users = [names.setdefault(cohort.terms.user, len(names) - 1) for cohort in roster.cohorts]
    cohorts: Any = np.frombuffer(records, ArmTerms.dtype)
    return _lay_out(cohorts, np.array(users, np.int64), roster.cohort_of)


def needs(roster: Roster, cohort: Cohort) -> dict[str, float]:
    """The fewest units per slot that each promise needs on average, even on the arm's best channel."""
    found = {}
    for name, value in cohort.promised.items():
        promise = PROMISES[name]
        if promise.quantity == Quantity.WAIT:
            found[name] = 1 / (value + 1)
        elif promise.owes_service:
            found[name] = value * roster.units(cohort)
        elif promise.floor and cohort.model.kind.has_rate and value > 0:
            found[name] = value / best if (best := float(roster.rewards(cohort).max())) > 0 else np.inf
    return found


def _record(roster: Roster, cohort: Cohort) -> bytes:
    spec, model, terms, units = roster.spec, cohort.model, cohort.terms, roster.units(cohort)
    flow, needed = model.kind if isinstance(model.kind, Flow) else None, needs(roster, cohort)
    one_block = bool(flow and flow.coding == "worst-unit")
    grants = (n if PROMISES[name].quantity == Quantity.WAIT else n / units for name, n in needed.items())

    def strictest(quantity: Quantity, floor: bool) -> float:
        made = cohort.promised.items()
        values = [
            v for name, v in made if (PROMISES[name].quantity, PROMISES[name].floor) == (quantity, floor)
        ]
        return max([0.0, *values]) if floor else min([np.inf, *values])

    record: bytes = ArmTerms.one(
        size=model.size,
        first_state=model.first_state,
        saturates=model.saturates,
        hidden=model.hidden is not None,
        is_flow=model.kind.is_flow,
        has_rate=model.kind.has_rate,
        unknown_rewards=model.unknown_rewards,
        is_barred=not all(roster.allows(cohort)),
        one_block=one_block,
        worst_unit=one_block and not (spec.link and spec.link.choose_level),
        units=units,
        user_max_rate=np.inf if terms.user_max_rate is None else terms.user_max_rate,
        priority=terms.priority,
        alpha=roster.fairness(cohort),
        window=roster.window(cohort),
        symbols=flow.symbols if flow else 1.0,
        deadline_ms=(flow and flow.deadline_ms) or np.nan,
        weight=terms.weight,
        slice=list(spec.slices).index(terms.slice) if spec.slices and terms.slice in spec.slices else -1,
        min_reward=strictest(Quantity.REWARD, floor=True),
        max_reward=strictest(Quantity.REWARD, floor=False),
        min_share=strictest(Quantity.SHARE, floor=True),
        max_share=strictest(Quantity.SHARE, floor=False),
        max_wait=strictest(Quantity.WAIT, floor=False),
        least_units=max(needed.values(), default=0.0),
        least_grants=max(grants, default=0.0),
    ).tobytes()
    cohort.record[:] = spec, record
    return record


_DTYPE = ArmTerms.dtype


@kernel
def _lay_out(cohorts: Rows[ArmTerms], users: Ints, cohort_of: Ints) -> Rows[ArmTerms]:
    """Give each arm its cohort's record, and fill in what depends on the other arms.

    `users` numbers each cohort's user from 0, and is -1 for one without.
    """
    bases, firsts = np.zeros(len(users) + 1, np.int64), np.full(len(users), -1)
    for k in range(len(users)):
        bases[k + 1] = bases[k] + cohorts[k].size
    arms: Rows[ArmTerms] = np.empty(len(cohort_of), _DTYPE)  # type: ignore[assignment]
    for n in range(len(arms) - 1, -1, -1):
        k = cohort_of[n]
        arms[n] = cohorts[k]
        arms[n].base, arms[n].sibling = bases[k], firsts[users[k]] if users[k] >= 0 else -1
        if users[k] >= 0:
            firsts[users[k]] = n
    for n in range(len(arms)):
        if users[cohort_of[n]] >= 0 and firsts[users[cohort_of[n]]] != n:
            continue
        m, total, lowest, highest, cap = n, 0.0, np.inf, 0.0, np.inf
        while m >= 0:
            arm = arms[m]
            lowest, highest = min(lowest, arm.priority), max(highest, arm.priority)
            m, total, cap = arm.sibling, total + arm.priority, min(cap, arm.user_max_rate)
        m = n
        while m >= 0:
            arm, m = arms[m], arms[m].sibling
            arm.user, arm.sibling, arm.user_max_rate = n, m if m >= 0 else n, cap
            arm.user_priority, arm.user_part = min(max(1.0, lowest), highest), arm.priority / total
    return arms
