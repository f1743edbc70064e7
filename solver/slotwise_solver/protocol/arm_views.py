"""The replies about arms, and finding arms by a part of their names."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field, SerializeAsAny

from slotwise_solver.core import beliefs
from slotwise_solver.core.cells.arm_specs import AnyKind, Terms
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.engine.journal import promises
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.trouble import LEAST_IN_TIME, TOLERANCE, Trouble
from slotwise_solver.radio.records import SUSPENSIBLE

Status = Literal["ready", "solving"]
Suspensible = Literal["min_rate", "min_share", "deadline_ms"]
Order = Literal["roster", "violation", "trouble"]

RECENTLY = "over about the cell's last `window_seconds`"


class GuaranteeView(BaseModel):
    promised: float = Field(description="The promise's value. A flow's rates are in Mbit/s.")
    achieved: float | None = Field(
        description="The mean, or the longest wait, since the arm's promises last changed, in the same unit."
    )
    violation: float = Field(description="How far that falls short, in the same unit.")


class Suspension(BaseModel):
    promise: Suspensible = Field(description="The promise that is set aside.")
    seconds: float = Field(description="The seconds for which it has been suspended, by the cell's clock.")
    cause: str = Field(description="The latest reason for which it could not be kept.")


class ArmSummary(Terms):
    id: str = Field(description="The arm's id.")
    status: Status = Field(description="`ready` when the live plan covers it.")
    indexable: bool | None = Field(None, description="Whether it has a Whittle index, if that was tested.")
    verdict: Literal["indexable", "non-indexable", "multichain"] | None = Field(
        None, description="The result of that test."
    )
    conditions: list[str] | None = Field(None, description="The sufficient conditions that the model meets.")
    index_discount: float | None = Field(None, description="The discount that the verdict is for.")
    penalty_price: float | None = Field(
        None, description="The relaxed problem's price of its promise, if the scores include it."
    )
    belief: float | None = Field(
        description="For a `channel`: the probability that it was good in the last slot, before the ack."
    )
    share: float | None = Field(
        description="The part of its available slots in which it was served, since it joined. For a flow, "
        "its mean part of the units in those slots."
    )
    mean_reward: float | None = Field(
        description="Its reward in an available slot, since it joined. For a flow that is its Mbit/s "
        "while it had data: `rate` is what it gets now."
    )
    mean_penalty: float | None = Field(description="Its penalty in an available slot, since it joined.")
    longest_wait: int = Field(
        description="Since it joined, the most slots in a row in which it could have used a grant, "
        "and had none."
    )
    guarantees: dict[str, GuaranteeView] = Field(
        description="How each of its promises has been kept, by name."
    )
    violation: float = Field(
        description="The largest shortfall in `guarantees`, since the arm's promises last changed. "
        "For a rate or a wait it is a part of the promised value."
    )
    missed: list[str] = Field(
        description=f"The promises that are not being kept now: those that are suspended, a deadline with "
        f"`packets_in_time` under {LEAST_IN_TIME}, and any that is never suspended and is violated by "
        f"over {TOLERANCE}."
    )
    suspended: list[Suspensible] = Field(
        description="The promises that are set aside now, since they cannot be kept."
    )
    suspensions: list[Suspension] = Field(description="For each of those, since when and why.")
    starved: bool = Field(description="Whether a flow has had data and a channel for a second, and no grant.")
    rate: float | None = Field(None, description=f"A flow's Mbit/s, {RECENTLY}, idle time included.")
    burst_rate: float | None = Field(
        None, description=f"Its user-perceived throughput: the Mbit/s while it had data, {RECENTLY}."
    )
    airtime: float | None = Field(None, description=f"Its part of the offered units, {RECENTLY}.")
    deadline_ms: float | None = Field(description="The deadline in the flow's model, in ms.")
    in_time: float | None = Field(
        None, description=f"The part of its bytes that left within `deadline_ms`, {RECENTLY}."
    )
    packets_in_time: float | None = Field(
        None,
        description=f"The part of its packets or frames that left whole within `deadline_ms`, {RECENTLY}. "
        "Each rise in its backlog is one.",
    )
    mean_delay_ms: float | None = Field(
        None, description=f"The mean age of its bytes when they left, in ms, {RECENTLY}."
    )
    error_rate: float | None = Field(
        None, description="With a `link`: the part of about its last 200 first transmissions that failed."
    )
    report_trust: float | None = Field(
        None,
        description="With a `link`: how well its reports now predict its channel; a correlation, 0 to 1.",
    )


class ArmView(ArmSummary):
    # As a union, the model would hold the GIL until all of it is written.
    model: SerializeAsAny[AnyKind] = Field(description="The model, as it was registered.")
    estimate: dict[str, Any] | None = Field(description="What the live plan took the learned parts to be.")
    indices: dict[str, list[float]] | None = Field(description="Resource name to one value per state.")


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
    trouble, of_flows = Trouble(plan, means.memory), vars(means.flows) if means.flows else {}
    for n in places:
        part, suspended = _cohort_plan(plan, n), np.flatnonzero(trouble.suspended[n]).tolist()
        flow_means: dict[str, Any] = {name: finite(column[0, n]) for name, column in of_flows.items()}
        yield ArmSummary(
            id=cell.ids[n],
            **vars(cell.cohorts[cell.cohort_of[n]].terms),
            status="solving" if part is _UNPLANNED else "ready",
            **{name: fact for name, fact in part.facts.items() if name not in _INTERNAL_FACTS},
            belief=float(believed[0, n]) if believed is not None and cell.states.is_hidden[n] else None,
            share=finite(means.share[0, n]),
            mean_reward=finite(means.reward[0, n]),
            mean_penalty=finite(means.penalty[0, n]),
            longest_wait=int(means.longest_wait[0, n]),
            guarantees={
                name: GuaranteeView(
                    promised=value,
                    achieved=finite(means.achieved[name][0, n]),
                    violation=means.shortfalls[name][0, n],
                )
                for name, value in cell.cohorts[cell.cohort_of[n]].promised.items()
            },
            violation=float(means.violation[0, n]),
            deadline_ms=finite(cell.flows.terms["deadline_ms"][n]) if cell.flows else None,
            missed=[name for name, missed in trouble.missed.items() if missed[n]],
            suspended=list(compress(SUSPENSIBLE, trouble.suspended[n])),
            suspensions=[
                Suspension(
                    promise=SUSPENSIBLE[kind],
                    seconds=promises.suspended_seconds(cell, memory, n, kind),
                    cause=promises.cause(memory, n, kind),
                )
                for kind in suspended
            ],
            starved=bool(trouble.starved[n]),
            **flow_means,
        )


def found(cell: Cell, search: str | None) -> list[int]:
    """The places of the arms whose id, user or slice contains the text, in capitals or not."""
    if not search:
        return list(range(len(cell.ids)))
    text = search.casefold()
    by_terms = [
        any(text in (name or "").casefold() for name in (c.terms.user, c.terms.slice)) for c in cell.cohorts
    ]
    arms = zip(cell.ids, cell.cohort_of.tolist(), strict=True)
    return [n for n, (id, cohort) in enumerate(arms) if by_terms[cohort] or text in id.casefold()]


def ordered(plan: LivePlan, memory: Memory, places: list[int], order: Order) -> list[int]:
    """The worst arm is first, and arms that are alike stay in the order of the roster."""
    if order == "roster":
        return places
    means = Means.of(plan, memory)
    badness = means.violation[0]
    if order == "trouble":
        trouble = Trouble(plan, means.memory)
        badness = 4.0 * trouble.starved + 2 * trouble.suspended.any(axis=1) + trouble.short
    return sorted(places, key=(-badness).tolist().__getitem__)


def finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
