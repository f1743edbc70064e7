"""The replies about a cell."""

import time
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

from slotwise_solver.core.cells.specs import CellSpec, Link, Slice
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine import load
from slotwise_solver.engine.learning.rounds import learns
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.trouble import Trouble
from slotwise_solver.protocol import warnings
from slotwise_solver.protocol.arm_views import RECENTLY, Status, finite
from slotwise_solver.protocol.numbering import Epoch
from slotwise_solver.protocol.plan_views import Learning, pin_warnings


def _setting(name: str) -> Any:
    """A field that shows one of the cell's settings, and is described as that is."""
    return Field(description=CellSpec.model_fields[name].description)


class Progress(BaseModel):
    status: Status = Field(
        description="`ready` when the live plan covers the present arms. It does not say that reports come."
    )
    plan_version: int = Field(description="The version of the live plan; 0 before the first.")
    roster: str = Field(description="The token for the compact form of a report.")
    arm_count: int = Field(description="How many arms the cell has.")


class Registered(Progress):
    ids: list[str] = Field(description="The ids of the arms in the request, in order.")
    created: int = Field(description="How many of `ids` were new.")


class CellSummary(Progress):
    name: str = Field(description="The cell's name.")
    capacity: int | None = Field(
        description="The units of all the resources; null if only weight is limited."
    )
    resources: dict[str, int | None] = Field(description="The units of each resource, in order.")
    weight_budget: float | None = _setting("weight_budget")
    policy: str = _setting("policy")
    guard: bool = _setting("guard")
    discount: float = _setting("discount")
    seed: int = _setting("seed")
    options: dict[str, Any] = _setting("options")
    log_slots: int | None = _setting("log_slots")
    fairness: float | None = _setting("fairness")
    window: int | None = _setting("window")
    slices: dict[str, Slice] | None = _setting("slices")
    slot_ms: float = _setting("slot_ms")
    max_grants: int | None = _setting("max_grants")
    contiguous: bool = _setting("contiguous")
    allocation: Literal["units", "type-0", "type-1"] = _setting("allocation")
    transform_precoding: bool = _setting("transform_precoding")
    link: Link | None = _setting("link")
    fill: bool = _setting("fill")
    bad_entries: Literal["refuse", "skip"] = _setting("bad_entries")
    template: dict[str, Any] | None = _setting("template")
    expire_after: int | None = _setting("expire_after")
    slot_modulus: int | None = _setting("slot_modulus")
    epoch: str | None = Field(description="The controller's present run, if it has named one.")
    last_slot: int | None = Field(description="The last decided slot, in the controller's numbering.")
    seconds_since_report: float | None = Field(
        description="The seconds since the last report, and so every figure's age; null before the first."
    )
    skipped_entries: int = Field(
        description="How many arms' entries reports have lost to `bad_entries`, in all."
    )
    last_skipped: str | None = Field(description="Why the latest such entry was skipped.")


class CellView(CellSummary):
    active_policy: str = Field(description="The policy that scores; for `auto`, the one that it picked.")
    prices: dict[str, float] | None = Field(
        description="The reward that one more unit of each resource would earn."
    )
    weight_price: float | None = Field(
        description="The reward that one more unit of `weight_budget` would earn."
    )
    bound: float | None = Field(
        description="The most that any schedule can make `objective`, by the live plan."
    )
    mean_reward: float | None = Field(
        description="The reward of a slot, as a mean over all the cell's slots."
    )
    objective: float | None = Field(
        description="`mean_reward`, unless the cell has fairness or priorities. Then it is the sum of "
        "priority x utility of the arms' means since an arm last joined, or an arm or a setting was changed."
    )
    slice_shares: dict[str, float | None] = Field(
        description="Each slice's part of the capacity, as a mean over all its slots."
    )
    window_seconds: float = Field(
        description="The seconds that the recent figures cover, by the cell's clock."
    )
    rate: float | None = Field(description=f"The Mbit/s of all its flows, {RECENTLY}; null without flows.")
    airtime: float | None = Field(
        description=f"The part of the offered units that its flows used, {RECENTLY}; null without flows."
    )
    slice_airtime: dict[str, float | None] = Field(
        description=f"Each slice's part of the offered units, {RECENTLY}."
    )
    slices_short: list[str] = Field(
        description="The slices whose `slice_airtime` is under their floor, although they wanted more."
    )
    arms_short: int = Field(description="How many arms miss a promise or a deadline now.")
    suspended_arms: int = Field(description="How many arms have a promise suspended now.")
    starved_arms: int = Field(description="How many flows are starved now.")
    updates: int | None = Field(description="The gradient updates behind a deep policy's newest plan.")
    learned_slots: int | None = Field(description="The slots that the newest plan has learned from, if any.")
    converged: bool | None = Field(
        description="Whether new plans have ceased to differ; null if none learns."
    )
    pinned: int | None = Field(description="The version of the plan that is held live, if one is.")
    dropped_slots: int = Field(
        description="Slots that left the log before the worker learned from them, in all."
    )
    attached: bool = Field(False, description="Whether a controller holds it, and decides its slots itself.")
    warnings: list[str] = Field(description="What is wrong now, each as a sentence.")


class Reporting(NamedTuple):
    """What a cell knows of its reports. `reported_at` is the time of the last one, in Unix seconds."""

    last: int | None
    reported_at: float | None
    epoch: Epoch
    skipped_entries: int
    last_skipped: str | None


def seconds_since(moment: float | None) -> float | None:
    """Another host's clock may be a little ahead of this one's, so the result is at least 0."""
    return round(max(time.time() - moment, 0.0), 3) if moment else None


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
        "seconds_since_report": seconds_since(reporting.reported_at),
        "skipped_entries": reporting.skipped_entries,
        "last_skipped": reporting.last_skipped,
    }
    return CellSummary(name=name, **settings, **vars(progress))


def cell_view(summary: CellSummary, live: LivePlan, memory: Memory, learning: Learning) -> CellView:
    cell, plan, means = live.cell, live.plan, Means.of(live, memory)
    trouble, recent = Trouble(live, means.memory), load.RecentLoad.of(cell, means.memory)
    online, slices = live.policy.online_prices(cell, memory), cell.spec.slices or ()
    return CellView(
        **vars(summary),
        active_policy=live.policy.name,
        prices=plan.prices if online is None else dict(zip(cell.resources, online[0].tolist(), strict=True)),
        weight_price=plan.weight_price,
        bound=plan.bound,
        mean_reward=finite(means.cell_reward[0]),
        objective=finite(means.objective[0]),
        slice_shares=dict(zip(slices, map(finite, means.slice_shares[0]), strict=True)),
        window_seconds=load.window(cell) * cell.slot_ms / 1000,
        rate=finite(recent.rate),
        airtime=finite(recent.airtime),
        slice_airtime=dict(zip(slices, map(finite, recent.slice_airtime), strict=True)),
        slices_short=recent.slices_short,
        **trouble.counts(),
        updates=learning.updates or plan.updates,
        dropped_slots=0,
        learned_slots=learning.slots or None,
        converged=learning.converged if learns(cell) else None,
        pinned=learning.pinned,
        warnings=[
            *warnings.repairs(memory),
            *warnings.suspensions(cell, memory, trouble),
            *warnings.starvation(cell, trouble),
            *warnings.broken_promises(cell, memory, means),
            *learning.warnings,
            *pin_warnings(learning.pinned, live),
            *plan.warnings,
        ],
    )
