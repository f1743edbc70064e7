"""The replies that only the service gives, and the shared ones as they follow from the store."""

from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from slotwise_service.api.queries import Paging
from slotwise_service.store.head import Head
from slotwise_service.store.snapshot import Snapshot
from slotwise_service.store.trend import EVERY, TOLERANCE, Point
from slotwise_solver.engine.means import Means
from slotwise_solver.protocol import views
from slotwise_solver.protocol.plan_views import Learning
from slotwise_solver.protocol.views import ArmSummary, CellSummary, CellView, Progress

_NO_WORKER = "no worker is running, so plans are not updated; start one with `slotwise worker`"


class Applied(Progress):
    created: int = Field(description="This and the rest count arms.")
    changed: int
    removed: int
    unlisted: int = Field(description="Those that the scenario does not list, and that were kept.")


class Imported(Progress):
    imported: int = Field(description="The number of transitions.")


class CellList(BaseModel):
    cells: list[CellSummary]


class TrendPoint(BaseModel):
    slot: int
    time: float = Field(description="In Unix seconds.")
    reward: float = Field(description="Per slot, since the point before.")
    objective: float | None = Field(description="So far; null unless the cell has fairness or priorities.")
    bound: float | None
    violation: float = Field(description="The worst arm's, since it was registered.")
    arms_short: int = Field(description=f"How many arms have a violation over {TOLERANCE}.")
    arms_suspended: int = Field(description="How many have a promise suspended.")


class Trend(BaseModel):
    points: list[TrendPoint]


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
    assignments: dict[str, str] = Field(description="Each served arm's resource; for a flow, its first.")
    policy: str
    plan_version: int
    grants: dict[str, dict[str, int]] | None = Field(
        None, description="In a cell with flows: units by resource."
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
    reporting = views.Reporting(
        head.last_slot, head.controller_epochs[-1], head.skipped_entries, head.last_skipped
    )
    return views.cell_summary(name, head.spec, reporting, Progress(**progress(head)))


def cell_view(name: str, snapshot: Snapshot, workers: int) -> CellView:
    head = snapshot.head
    learning = Learning(
        head.learned_slots,
        head.newest_updates,
        bool(head.converged),
        head.pinned or None,
        head.learning_warnings,
    )
    view = views.cell_view(cell_summary(name, head), snapshot.plan, snapshot.memory, learning)
    view.dropped_slots = head.dropped_slots
    view.warnings = [head.failure] * bool(head.failure) + view.warnings + [_NO_WORKER] * (not workers)
    return view


def trend(points: list[Point]) -> Trend:
    start = [Point(0, 0, 0, 0, None, 0, 0)] if points and points[0].slots < EVERY else []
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
    total, end = len(snapshot.cell.ids), query.offset + query.limit
    order = np.arange(total)
    if query.order == "violation":
        order = np.argsort(-Means.of(snapshot.plan, snapshot.memory).violation[0], kind="stable")
    arms = list(views.arm_summaries(snapshot.plan, snapshot.memory, order[query.offset : end].tolist()))
    return ArmPage(
        arms=arms, total=total, next_offset=end if end < total else None, roster=snapshot.head.roster
    )
