"""The replies about a cell's plans and its learning, and the rules of a pin."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field

from slotwise_solver.core.cells.learners import split_learners
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.plan import purpose
from slotwise_solver.engine.learning import rounds
from slotwise_solver.engine.learning.register import Entry, Register, digest
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.live_plan import LivePlan


class PlanView(BaseModel):
    version: int = Field(description="The plan's number, which rises with each new plan of the cell.")
    time: float = Field(description="When it was made, in Unix seconds.")
    policy: str = Field(description="The policy that scores; for `auto`, the one that it picked.")
    learned_slots: int | None = Field(
        description="How many slots it has learned from; null if it learned nothing."
    )
    updates: int | None = Field(description="The gradient updates behind a deep policy's plan.")
    state: Literal["live", "past", "rejected"] = Field(
        description="`live` if it decides the slots now, `rejected` if the gate found it worse than the "
        "live plan, and otherwise `past`."
    )
    reason: str | None = Field(description="Why the gate rejected it; null if it was accepted.")
    predicted_reward: float | None = Field(
        description="The cell's reward per slot until the next plan is due, as simulated before this one "
        "went live; null if it was not simulated."
    )
    interval: list[float] | None = Field(
        min_length=2, max_length=2, description="The low and the high end of that prediction's 95% interval."
    )
    observed_reward: float | None = Field(
        description="The cell's mean reward per slot over all the slots that this plan decided; null if it "
        "decided none."
    )
    index_change: float | None = Field(
        description="The sum of the changes in its indices since the last accepted plan, over the sum of "
        "their sizes."
    )
    loss: float | None = Field(description="A deep policy's critic loss in its round of training.")


class PlanList(BaseModel):
    plans: list[PlanView] = Field(description="The plans that the cell keeps, the newest first.")


class Learning(NamedTuple):
    """What a cell's view says of its learning. `slots` and `updates` are those of the newest plan."""

    slots: int
    updates: int | None
    converged: bool
    pinned: int | None
    warnings: Sequence[str]

    @classmethod
    def of(cls, served: SelfPlanningCell) -> "Learning":
        register, knowledge = served.register(), served.knowledge
        converged = rounds.converged(served.cell, knowledge, register)
        told = knowledge.warnings() if rounds.learns(served.cell) else []
        return cls(served.learned_slots, register.entries[0].updates, converged, served.kept.pinned, told)


def plan_list(register: Register, live: int) -> PlanList:
    return PlanList(plans=[_plan_view(entry, live) for entry in register.entries])


def _plan_view(entry: Entry, live: int) -> PlanView:
    return PlanView(
        **{name: getattr(entry, name) for name in PlanView.model_fields.keys() - {"state"}},
        state="live" if entry.version == live else "rejected" if entry.reason else "past",
    )


def check_pin(register: Register, version: int, spec: CellSpec) -> None:
    if not (entry := register.find(version)):
        detail = f"version: the cell keeps no plan {version}; its `plans` list those that it does"
        raise Refusal(detail, "unknown_plan", 404)
    if entry.purpose != digest(purpose(spec)):
        detail = f"version: plan {version} is for another policy, other options or other resources"
        raise Refusal(f"{detail}; set those again, or pin a newer one", "plan_unfit", 409)


def check_settings(pinned: int | None, old: CellSpec, new: CellSpec) -> None:
    if pinned and purpose(old) != purpose(new):
        detail = f"plan {pinned} is pinned, and cannot serve another policy, other options or other resources"
        raise Refusal(f"{detail}; remove the pin first", "cell_pinned", 409)


def pin_warnings(pinned: int | None, live: LivePlan) -> Iterator[str]:
    if not pinned:
        return
    cell = split_learners(live.cell)
    places = [n for n, cohort in enumerate(cell.cohorts) if cohort.key not in live.plan.cohorts]
    if places:
        yield (
            f"plan {pinned} is pinned, and does not cover {cell.counts[places].sum():,} arm(s), such as "
            f"'{cell.example(places[0])}'; they have fallback scores until the pin is removed"
        )
