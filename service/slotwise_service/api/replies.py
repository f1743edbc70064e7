"""The replies that only the service gives, and the shared ones as they follow from the store."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, Field

from slotwise_service.api.queries import Paging
from slotwise_service.store.head import Head
from slotwise_service.store.snapshot import Snapshot
from slotwise_service.store.trend import EVERY, Point
from slotwise_solver.protocol import arm_views, cell_views
from slotwise_solver.protocol.arm_views import RECENTLY, ArmSummary
from slotwise_solver.protocol.cell_views import CellSummary, CellView, Progress
from slotwise_solver.protocol.plan_views import Learning

_BEFORE_ANY_SLOT = Point(0, 0, 0, 0, None, 0, 0)
_NO_WORKER = "no worker is running, so plans are not updated; start one with `slotwise worker`"


class Applied(Progress):
    created: int = Field(description="How many arms were new.")
    changed: int = Field(description="How many arms got another model or other terms.")
    removed: int = Field(description="How many arms were removed, under `prune`.")
    unlisted: int = Field(description="How many arms the scenario does not list, and were kept.")


class Imported(Progress):
    imported: int = Field(description="The number of transitions.")


_NOTED = f"This is as of the cell's latest {EVERY}th slot."


class ListedCell(CellSummary):
    rate: float | None = Field(description=f"The Mbit/s of all its flows, {RECENTLY}. {_NOTED}")
    airtime: float | None = Field(
        description=f"The part of the offered units that its flows used, {RECENTLY}. {_NOTED}"
    )
    arms_short: int = Field(description=f"How many arms miss a promise or a deadline. {_NOTED}")
    suspended_arms: int = Field(description=f"How many arms have a promise suspended. {_NOTED}")
    starved_arms: int = Field(description=f"How many flows are starved. {_NOTED}")
    slices_short: list[str] = Field(
        description=f"The slices that have recently had less than their floors, and wanted more. {_NOTED}"
    )
    plan_warnings: list[str] = Field(description="Its warnings of failed planning, of drift and of outliers.")


class CellList(BaseModel):
    cells: list[ListedCell] = Field(description="In the order of their names.")


class TrendPoint(BaseModel):
    slot: int = Field(description="The slot after which it was noted, in the cell's own numbering.")
    time: float = Field(description="When it was noted, in Unix seconds.")
    reward: float = Field(description="The reward of a slot, as a mean since the point before.")
    objective: float | None = Field(
        description="The cell's `objective` then; null without fairness or priorities."
    )
    bound: float | None = Field(
        description="The bound of the plan that was live then; null if that was for other arms or settings."
    )
    violation: float = Field(
        description="The largest `violation` of any arm, since its promises last changed."
    )
    arms_short: int = Field(description="How many arms missed a promise or a deadline then.")
    arms_suspended: int = Field(description="How many arms had a promise suspended then.")


class Trend(BaseModel):
    points: list[TrendPoint] = Field(description=f"One for every {EVERY} slots. The oldest is first.")


class ArmPage(BaseModel):
    arms: list[ArmSummary] = Field(description="The arms on this page.")
    total: int = Field(description="How many arms the cell has, or how many the search finds.")
    next_offset: int | None = Field(description="The `offset` of the next page; null on the last.")
    roster: str = Field(description="The token for the compact form of a report.")


class ArmScore(BaseModel):
    score: dict[str, float | None] = Field(
        description="By resource: the score that the policy gives the arm for one unit."
    )
    guard: dict[str, float] = Field(
        description="By resource: what the guard added to that score to keep promises."
    )


class SlotDecision(BaseModel):
    slot: int = Field(description="The slot that was decided, in the controller's numbering.")
    assignments: dict[str, str] = Field(description="Each served arm's resource; for a flow, its first.")
    policy: str = Field(description="The policy that scored; for `auto`, the one that it picked.")
    plan_version: int = Field(description="The version of the plan that decided.")
    grants: dict[str, dict[str, int]] | None = Field(
        None, description="In a cell with flows: each served arm's units in this slot, by resource."
    )
    levels: dict[str, int] | None = Field(
        None,
        description="With `choose_level`: the place in its `rates` at which to send to each served flow.",
    )
    runs: dict[str, tuple[int, int]] | None = Field(
        None,
        description="Under type-1 or `contiguous`: each served user's first unit, from 0, and its count.",
    )
    skipped: dict[str, str] | None = Field(
        None, description="In a cell that skips bad entries: by id, the cause."
    )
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
    reporting = cell_views.Reporting(
        head.last_slot, head.reported_at, head.controller_epochs[-1], head.skipped_entries, head.last_skipped
    )
    return cell_views.cell_summary(name, head.spec, reporting, Progress(**progress(head)))


def cell_list(heads: Mapping[str, Head], points: Mapping[str, Point]) -> CellList:
    cells = []
    for name, head in heads.items():
        point = points.get(name, _BEFORE_ANY_SLOT)
        cells.append(
            ListedCell(
                **vars(cell_summary(name, head)),
                rate=point.rate,
                airtime=point.airtime,
                arms_short=point.arms_short,
                suspended_arms=point.arms_suspended,
                starved_arms=point.arms_starved,
                slices_short=list(point.slices_short),
                plan_warnings=[head.failure] * bool(head.failure) + head.learning_warnings,
            )
        )
    return CellList(cells=cells)


def cell_view(name: str, snapshot: Snapshot, workers: int) -> CellView:
    head = snapshot.head
    learning = Learning(
        head.learned_slots,
        head.newest_updates,
        bool(head.converged),
        head.pinned or None,
        head.learning_warnings,
    )
    view = cell_views.cell_view(cell_summary(name, head), snapshot.plan, snapshot.memory, learning)
    view.dropped_slots = head.dropped_slots
    view.warnings = [head.failure] * bool(head.failure) + view.warnings + [_NO_WORKER] * (not workers)
    return view


def trend(points: list[Point]) -> Trend:
    start = [_BEFORE_ANY_SLOT] if points and points[0].slots < EVERY else []
    return Trend(
        points=[
            TrendPoint(
                **vars(point)
                | {"reward": (point.reward - before.reward) / max(point.slots - before.slots, 1)}
            )
            for before, point in pairwise(start + points)
        ]
    )


def arm_page(snapshot: Snapshot, query: Paging) -> ArmPage:
    plan, memory = snapshot.plan, snapshot.memory
    places = arm_views.ordered(plan, memory, arm_views.found(snapshot.cell, query.search), query.order)
    total, end = len(places), query.offset + query.limit
    arms = list(arm_views.arm_summaries(plan, memory, places[query.offset : end]))
    return ArmPage(
        arms=arms, total=total, next_offset=end if end < total else None, roster=snapshot.head.roster
    )
