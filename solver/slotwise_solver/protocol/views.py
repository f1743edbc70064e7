"""The replies about cells and arms."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, SerializeAsAny

from slotwise_solver.core import beliefs
from slotwise_solver.core.cells.specs import AnyKind, CellSpec, Link, Slice, Terms
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.engine import wild_values
from slotwise_solver.engine.learning.rounds import learns
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.means import Means, suspended
from slotwise_solver.protocol import warnings
from slotwise_solver.protocol.numbering import Epoch
from slotwise_solver.protocol.plan_views import Learning, pin_warnings
from slotwise_solver.radio.records import SUSPENSIBLE

Status = Literal["ready", "solving"]


class Progress(BaseModel):
    status: Status = Field(description="`ready` when the live plan covers the present arms.")
    plan_version: int
    roster: str = Field(description="The token for the compact form of a report.")
    arm_count: int


class Registered(Progress):
    ids: list[str]
    created: int = Field(description="How many of `ids` were new.")


class CellSummary(Progress):
    name: str
    capacity: int | None = Field(description="Over all the resources; null if only weight is limited.")
    resources: dict[str, int | None]
    weight_budget: float | None
    policy: str
    guard: bool
    discount: float
    seed: int
    options: dict[str, Any]
    log_slots: int | None
    fairness: float | None
    window: int | None
    slices: dict[str, Slice] | None
    slot_ms: float
    max_grants: int | None
    contiguous: bool
    allocation: Literal["units", "type-0", "type-1"]
    transform_precoding: bool
    link: Link | None
    fill: bool
    bad_entries: Literal["refuse", "skip"]
    template: dict[str, Any] | None
    expire_after: int | None
    slot_modulus: int | None
    epoch: str | None = Field(description="The controller's present run, if it has named one.")
    last_slot: int | None = Field(description="The last decided slot, in the controller's numbering.")
    skipped_entries: int = Field(description="How many arms' entries reports have lost to `bad_entries`.")
    last_skipped: str | None = Field(description="Why the latest such entry was skipped.")


class CellView(CellSummary):
    active_policy: str = Field(description="The policy that scores; for `auto`, the one that it picked.")
    prices: dict[str, float] | None
    weight_price: float | None
    bound: float | None = Field(description="The most that any schedule can make `objective`.")
    mean_reward: float | None
    objective: float | None = Field(description="`mean_reward`, unless the cell has fairness or priorities.")
    slice_shares: dict[str, float | None] = Field(description="Each slice's mean part of all the capacity.")
    rate: float | None = Field(description="The sum of its flows' `rate`; null without flows.")
    airtime: float | None = Field(description="The sum of its flows' `airtime`; null without flows.")
    suspended_arms: int = Field(description="How many arms have a promise suspended.")
    updates: int | None = Field(description="The gradient updates behind a deep policy's newest plan.")
    learned_slots: int | None = Field(description="The slots that the newest plan has learned from, if any.")
    converged: bool | None = Field(
        description="Whether new plans have ceased to differ; null if none learns."
    )
    pinned: int | None = Field(description="The version of the plan that is held live, if one is.")
    dropped_slots: int = Field(description="Slots that left the log before the worker learned from them.")
    attached: bool = Field(False, description="Whether a controller holds it, and decides its slots itself.")
    warnings: list[str]


class GuaranteeView(BaseModel):
    promised: float
    achieved: float | None
    violation: float = Field(description="How far it falls short, in the promise's own unit.")


class ArmSummary(Terms):
    id: str
    status: Status
    indexable: bool | None = None
    verdict: Literal["indexable", "non-indexable", "multichain"] | None = None
    conditions: list[str] | None = Field(None, description="The sufficient conditions that the model meets.")
    index_discount: float | None = Field(None, description="The discount that the verdict is for.")
    penalty_price: float | None = Field(
        None, description="The relaxed problem's price of its promise, if the scores include it."
    )
    belief: float | None = Field(description="P(its channel was good in the last slot), before the ack.")
    share: float | None
    mean_reward: float | None
    mean_penalty: float | None
    longest_wait: int = Field(
        description="The most slots in a row in which it could have used a grant, and had none."
    )
    guarantees: dict[str, GuaranteeView]
    violation: float = Field(description="The largest in `guarantees`; relative for a rate or a wait.")
    suspended: list[Literal["min_rate", "min_share", "deadline_ms"]] = Field(
        description="The promises that are set aside now, since they cannot be kept."
    )
    rate: float | None = Field(
        None, description="A flow's Mbit/s over about the last `window`, by the clock."
    )
    airtime: float | None = Field(None, description="Its part of the units that were offered in that time.")
    deadline_ms: float | None = Field(description="The deadline in the flow's model.")
    in_time: float | None = Field(
        None, description="The part of its bytes that left within `deadline_ms` then."
    )
    mean_delay_ms: float | None = Field(None, description="The mean age of its bytes when they left.")
    error_rate: float | None = Field(None, description="The part of its last 200 first tries that failed.")
    report_trust: float | None = Field(
        None, description="How well its reports predict its channel on the air: a correlation, from 0 to 1."
    )


class ArmView(ArmSummary):
    model: SerializeAsAny[AnyKind]  # as a union, it would hold the GIL until all is written
    estimate: dict[str, Any] | None = Field(description="What the live plan took the learned parts to be.")
    indices: dict[str, list[float]] | None = Field(description="Resource name to one value per state.")


class Reporting(NamedTuple):
    """What a cell knows of its reports: the last slot, the controller's epoch, and the skipped entries."""

    last: int | None
    epoch: Epoch
    skipped_entries: int
    last_skipped: str | None


def cell_summary(name: str, spec: CellSpec, reporting: Reporting, progress: Progress) -> CellSummary:
    settings = spec.model_dump() | {
        "capacity": spec.total_capacity if spec.counts_arms else None,
        "resources": spec.capacities if spec.counts_arms else dict.fromkeys(spec.capacities),
        "guard": spec.guarded,
        "slot_ms": spec.slot_ms or 1.0,
        "contiguous": bool(spec.contiguous),
        "allocation": spec.allocation or "units",
        "transform_precoding": bool(spec.transform_precoding),
        "fill": bool(spec.fill),
        "bad_entries": spec.bad_entries or "refuse",
        "template": spec.template and spec.template.model_dump(exclude_none=True),
        "epoch": reporting.epoch.name,
        "last_slot": None
        if reporting.last is None
        else reporting.epoch.number(reporting.last, spec.slot_modulus),
        "skipped_entries": reporting.skipped_entries,
        "last_skipped": reporting.last_skipped,
    }
    return CellSummary(name=name, **settings, **vars(progress))


def cell_view(summary: CellSummary, live: LivePlan, memory: Memory, learning: Learning) -> CellView:
    cell, plan = live.cell, live.plan
    means, suspensions = Means.of(live, memory), suspended(live, memory)
    online = live.policy.online_prices(cell, memory)
    return CellView(
        **vars(summary),
        active_policy=live.policy.name,
        prices=plan.prices if online is None else dict(zip(cell.resources, online[0].tolist(), strict=True)),
        weight_price=plan.weight_price,
        bound=plan.bound,
        mean_reward=_number(means.cell_reward[0]),
        objective=_number(means.objective[0]),
        slice_shares=dict(zip(cell.spec.slices or (), map(_number, means.slice_shares[0]), strict=True)),
        updates=learning.updates or plan.updates,
        dropped_slots=0,
        learned_slots=learning.slots or None,
        converged=learning.converged if learns(cell) else None,
        pinned=learning.pinned,
        rate=_number(np.nansum(means.flows.rate)) if means.flows else None,
        airtime=_number(np.nansum(means.flows.airtime)) if means.flows else None,
        suspended_arms=np.count_nonzero(suspensions.any(axis=1)),
        warnings=[
            *warnings.repairs(memory),
            *warnings.suspensions(cell.ids, suspensions),
            *warnings.starvation(live, memory),
            *warnings.broken_promises(cell, memory, means),
            *wild_values.warnings(cell, memory),
            *learning.warnings,
            *pin_warnings(learning.pinned, live),
            *plan.warnings,
        ],
    )


def arm_view(plan: LivePlan, memory: Memory, n: int) -> ArmView:
    cell, part, indices = plan.cell, _cohort_plan(plan, n), None
    cohort = cell.cohorts[cell.cohort_of[n]]
    if (table := part.tables.get("index")) is not None:
        columns = zip(cell.resources, table.T.tolist(), strict=True)
        indices = {name: column for name, column in columns if name not in cohort.terms.barred}
    return ArmView(
        **vars(next(arm_summaries(plan, memory, [n]))),
        model=cohort.model.kind,
        estimate={k: v for k, v in part.facts.get("estimate", {}).items() if k != "transitions"} or None,
        indices=indices,
    )


def _cohort_plan(plan: LivePlan, n: int) -> CohortPlan:
    cell, parts = plan.cell, plan.plan.cohorts
    cohort = cell.cohorts[cell.cohort_of[n]]
    return parts.get(cohort.key) or parts.get(replace(cohort, arm=cell.ids[n]).key, _UNPLANNED)


_UNPLANNED, _INTERNAL_FACTS = CohortPlan(), ("basis", "estimate", "promise_prices", "values")


def arm_summaries(plan: LivePlan, memory: Memory, places: Iterable[int]) -> Iterator[ArmSummary]:
    cell, means = plan.cell, Means.of(plan, memory)
    believed = beliefs.current(cell, memory) if cell.states.hidden else None
    suspensions, of_flows = suspended(plan, memory), vars(means.flows) if means.flows else {}
    for n in places:
        part = _cohort_plan(plan, n)
        flow_means: dict[str, Any] = {name: _number(column[0, n]) for name, column in of_flows.items()}
        yield ArmSummary(
            id=cell.ids[n],
            **vars(cell.cohorts[cell.cohort_of[n]].terms),
            status="solving" if part is _UNPLANNED else "ready",
            **{name: fact for name, fact in part.facts.items() if name not in _INTERNAL_FACTS},
            belief=float(believed[0, n]) if believed is not None and cell.states.is_hidden[n] else None,
            share=_number(means.share[0, n]),
            mean_reward=_number(means.reward[0, n]),
            mean_penalty=_number(means.penalty[0, n]),
            longest_wait=int(means.longest_wait[0, n]),
            guarantees={
                name: GuaranteeView(
                    promised=value,
                    achieved=_number(means.achieved[name][0, n]),
                    violation=means.shortfalls[name][0, n],
                )
                for name, value in cell.cohorts[cell.cohort_of[n]].promised.items()
            },
            violation=float(means.violation[0, n]),
            deadline_ms=_number(cell.flows.terms["deadline_ms"][n]) if cell.flows else None,
            suspended=list(compress(SUSPENSIBLE, suspensions[n])),
            **flow_means,
        )


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
