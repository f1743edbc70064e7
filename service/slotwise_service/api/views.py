"""The replies about cells and arms."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from slotwise_service.api.queries import Paging
from slotwise_service.store.head import Head
from slotwise_service.store.snapshot import Snapshot
from slotwise_service.store.trend import EVERY, TOLERANCE, Point
from slotwise_solver import beliefs, ledger
from slotwise_solver.plan import CohortPlan
from slotwise_solver.specs import AnyKind, Terms

Status = Literal["ready", "solving"]

_NO_WORKER = "no worker is running, so plans are not updated; start one with `slotwise worker`"


class Progress(BaseModel):
    status: Status = Field(description="`ready` when the live plan covers the present arms.")
    plan_version: int
    roster: str = Field(description="The token for the compact form of a report.")
    arm_count: int


class Registered(Progress):
    ids: list[str]
    created: int = Field(description="How many of `ids` were new.")


class Applied(Progress):
    created: int = Field(description="This and the rest count arms.")
    changed: int
    removed: int
    unlisted: int = Field(description="Those that the scenario does not list, and that were kept.")


class Imported(Progress):
    imported: int = Field(description="The number of transitions.")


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
    last_slot: int | None


class CellView(CellSummary):
    active_policy: str = Field(description="The policy that scores; for `auto`, the one that it picked.")
    prices: dict[str, float] | None
    weight_price: float | None
    bound: float | None = Field(description="The relaxed problem's long-run reward per slot.")
    mean_reward: float | None
    updates: int | None = Field(description="The gradient updates behind a deep policy's plan.")
    learned_slots: int | None = Field(description="The slots that the live plan has learned from, if any.")
    dropped_slots: int = Field(description="Those that left the log before the worker had learned from them.")
    warnings: list[str]


class CellList(BaseModel):
    cells: list[CellSummary]


class TrendPoint(BaseModel):
    slot: int
    time: float = Field(description="In Unix seconds.")
    reward: float = Field(description="Per slot, since the point before.")
    bound: float | None
    violation: float = Field(description="The worst arm's, since it was registered.")
    arms_short: int = Field(description=f"How many arms have a violation over {TOLERANCE}.")


class Trend(BaseModel):
    points: list[TrendPoint]


class ArmSummary(Terms):
    id: str
    status: Status
    indexable: bool | None = None
    verdict: Literal["indexable", "non-indexable", "multichain"] | None = None
    conditions: list[str] | None = Field(None, description="The sufficient conditions that the model meets.")
    index_discount: float | None = Field(None, description="The discount that the verdict is for.")
    penalty_price: float | None = Field(
        None, description="That of the relaxed problem, if the scores hold it."
    )
    belief: float | None = Field(description="That a channel was good in the last slot, before its ack.")
    share: float | None
    mean_reward: float | None
    mean_penalty: float | None
    violation: float = Field(description="How far the arm falls short of its guarantee, per slot.")


class ArmView(ArmSummary):
    model: AnyKind
    estimate: dict[str, Any] | None = Field(description="What the live plan took the learned parts to be.")
    indices: dict[str, list[float]] | None = Field(description="Resource name to one value per state.")


class ArmPage(BaseModel):
    arms: list[ArmSummary]
    total: int
    next_offset: int | None
    roster: str


class ArmScore(BaseModel):
    score: dict[str, float | None]
    guard: dict[str, float]


class SlotDecision(BaseModel):
    slot: int
    assignments: dict[str, str] = Field(description="Each served arm's resource.")
    policy: str
    plan_version: int
    explain: dict[str, ArmScore] | None = Field(None, description="Each available arm's score by resource.")


def progress(head: Head) -> dict[str, Any]:
    status = "ready" if head.ready else "solving"
    return {
        "status": status,
        "plan_version": head.plan_version,
        "roster": head.roster,
        "arm_count": head.arm_count,
    }


def cell_summary(name: str, head: Head) -> CellSummary:
    spec = head.spec
    settings = spec.model_dump() | {
        "capacity": sum(spec.capacities.values()) if spec.counts_arms else None,
        "resources": spec.capacities if spec.counts_arms else dict.fromkeys(spec.capacities),
        "guard": spec.guarded,
    }
    return CellSummary(name=name, last_slot=head.last_slot, **settings, **progress(head))


def cell_view(name: str, snapshot: Snapshot, workers: int) -> CellView:
    cell, plan, failure = snapshot.plan.cell, snapshot.plan.plan, snapshot.head.failure
    online = snapshot.plan.policy.online_prices(cell, snapshot.memory)
    return CellView(
        **vars(cell_summary(name, snapshot.head)),
        active_policy=snapshot.plan.policy.name,
        prices=plan.prices if online is None else dict(zip(cell.resources, online.tolist(), strict=True)),
        weight_price=plan.weight_price,
        bound=plan.bound,
        mean_reward=_number(ledger.means(cell, snapshot.memory).cell_reward),
        updates=plan.updates,
        dropped_slots=snapshot.head.dropped_slots,
        learned_slots=snapshot.head.learned_slots or None,
        warnings=[failure] * bool(failure) + plan.warnings + [_NO_WORKER] * (not workers),
    )


def trend(points: list[Point]) -> Trend:
    start = [Point(0, 0, 0, 0, None, 0, 0)] if points and points[0].slots < EVERY else []
    return Trend(
        points=[
            TrendPoint(
                **vars(point) | {"reward": (point.reward - before.reward) / (point.slots - before.slots)}
            )
            for before, point in pairwise(start + points)
        ]
    )


def arm_page(snapshot: Snapshot, query: Paging) -> ArmPage:
    total, end = len(snapshot.cell.ids), query.offset + query.limit
    order = np.arange(total)
    if query.order == "violation":
        order = np.argsort(-ledger.means(snapshot.plan.cell, snapshot.memory).violation, kind="stable")
    arms = list(_arm_summaries(snapshot, order[query.offset : end].tolist()))
    return ArmPage(
        arms=arms, total=total, next_offset=end if end < total else None, roster=snapshot.head.roster
    )


def arm_view(snapshot: Snapshot, n: int) -> ArmView:
    cell, indices = snapshot.plan.cell, None
    if (table := _part(snapshot, n).tables.get("index")) is not None:
        cohort, columns = cell.cohorts[cell.cohort_of[n]], zip(cell.resources, table.T.tolist(), strict=True)
        indices = {name: column for name, column in columns if name not in cohort.terms.barred}
    model = cell.cohorts[cell.cohort_of[n]].model.kind.model_dump()
    return ArmView(
        **vars(next(_arm_summaries(snapshot, [n]))),
        model=model,
        estimate=_part(snapshot, n).facts.get("estimate") or None,
        indices=indices,
    )


def _part(snapshot: Snapshot, n: int) -> CohortPlan:
    cell = snapshot.plan.cell
    return snapshot.plan.plan.cohorts.get(cell.cohorts[cell.cohort_of[n]].key, _UNPLANNED)


_UNPLANNED = CohortPlan()


def _arm_summaries(snapshot: Snapshot, places: Iterable[int]) -> Iterator[ArmSummary]:
    cell, means = snapshot.plan.cell, ledger.means(snapshot.plan.cell, snapshot.memory)
    believed = beliefs.current(cell, snapshot.memory) if cell.hidden else None
    for n in places:
        part = _part(snapshot, n)
        yield ArmSummary(
            id=cell.ids[n],
            **vars(cell.cohorts[cell.cohort_of[n]].terms),
            status="solving" if part is _UNPLANNED else "ready",
            **{name: fact for name, fact in part.facts.items() if name != "estimate"},
            belief=float(believed[n]) if believed is not None and cell.is_hidden[n] else None,
            share=_number(means.share[n]),
            mean_reward=_number(means.reward[n]),
            mean_penalty=_number(means.penalty[n]),
            violation=float(means.violation[n]),
        )


def _number(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)
