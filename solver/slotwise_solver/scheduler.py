"""The scheduler as a library: the service's checks, plans and decision step, with no server."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from functools import wraps
from typing import Any, ParamSpec, Self, TypeVar

import orjson
from pydantic import BaseModel

from slotwise_solver.base.errors import Refusal
from slotwise_solver.base.schema import Name
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.specs import ArmSpec, CellSpec, Scenario
from slotwise_solver.learning.self_planning import SelfPlanningCell
from slotwise_solver.messages import refusals, requests, views
from slotwise_solver.messages.client_types import Answer, as_json, refused
from slotwise_solver.messages.decisions import Assignments
from slotwise_solver.messages.export import scenario_pieces
from slotwise_solver.messages.numbering import FIRST_EPOCHS
from slotwise_solver.messages.past_slots import Past, PastSlots
from slotwise_solver.messages.quick_reading import quickly
from slotwise_solver.messages.salvage import Parsed, read_report
from slotwise_solver.messages.slot import Slot
from slotwise_solver.planning.plans import check_cell, check_together
from slotwise_solver.step.limits import LIMITS

_NAME = "default"
_FIELDS = ("slot", "roster", "unavailable", "backlogs", "delays", "epoch", "feedback")
_FEEDBACK = ("rewards", "penalties", "acks", "applied", "delivered")
_NONE = {type(None)}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
PerArm = Mapping[Any, Any] | Iterable[Any]
Document = dict[str, Any]


def _as_the_client(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(method)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        try:
            return method(*arguments, **named)
        except Refusal as refusal:
            raise refused(refusal) from None

    return call


class _Path(BaseModel):
    id: Name


class Scheduler:
    """One cell in process, with the methods, arguments and results of `slotwise_client.Client`.

        >>> arm = {"ids": ["ue-1", "ue-2"], "model": {"kind": "throughput", "rates": "cqi"}}
        >>> scheduler = Scheduler({"cell": {"capacity": 1}, "arms": [arm]})
        >>> scheduler.report({"ue-1": 7, "ue-2": 12}).assignments
        {'ue-2': 'default'}

    It plans and learns inside the call that first needs the new plan, so `wait` changes nothing. It stores
    nothing, and is for one thread. A refused call changes nothing, and raises a ValueError with the
    service's `status`, `code` and `detail`. Where the client is installed, that is also its `Refused`.

    Args:
        scenario: `cell` and `arms`, as `export` gives them. By default an empty cell of capacity 1.
    """

    @_as_the_client
    def __init__(self, scenario: Mapping[str, Any] | None = None) -> None:
        given = requests.shaped(Scenario, {"arms": []} if scenario is None else as_json(scenario))
        cell = Cell.of(given.cell, given.arms)
        check_cell(cell)
        check_together(cell)
        self._served = SelfPlanningCell(cell)
        self._epochs, self._skipped_entries = FIRST_EPOCHS, 0
        self._last_skipped: str | None = None
        self._past = PastSlots().sized_for(cell)

    @_as_the_client
    def configure(self, *, wait: bool = False, **settings: Any) -> Document:
        """Replace the cell's settings: `capacity`, `policy` and the other fields of a cell."""
        cell = self._served.cell
        spec = requests.shaped(CellSpec, as_json(settings)).sized_like(cell.spec)
        if not spec.same_as(cell.spec):
            check_cell(changed := cell.with_spec(spec))
            self._change(changed)
        return self.cell()

    def cell(self) -> Document:
        served = self._served
        reporting = views.Reporting(
            served.memory.slot, self._epochs[-1], self._skipped_entries, self._last_skipped
        )
        summary = views.cell_summary(_NAME, served.cell.spec, reporting, self._progress())
        return views.cell_view(summary, served.plan, served.memory, served.learned_slots).model_dump()

    def export(self, *, learned: bool = False) -> Document:
        """The cell as a scenario. With `learned`, the models that it is learning are as now estimated."""
        cell = self._served.settled() if learned else self._served.cell
        scenario: Document = orjson.loads(b"".join(scenario_pieces(cell)))
        return scenario

    @_as_the_client
    def register(
        self, arms: Mapping[str, Any] | Iterable[Mapping[str, Any]], *, wait: bool = False
    ) -> Document:
        """Register one arm or several, all or none."""
        given, members = self._admit(requests.arm_list(as_json(arms))), self._served.cell.members
        for arm, cohort in given.members.items():
            if members.setdefault(arm, cohort).key != cohort.key:
                raise refusals.arm_exists(arm)
        if created := len(members) - len(self._served.cell.ids):
            self._change(self._served.cell.with_arms(members))
        return views.Registered(ids=given.ids, created=created, **vars(self._progress())).model_dump()

    @_as_the_client
    def arm(self, id: str | int) -> Document:
        place = self._served.cell.position[self._registered(id)]
        return views.arm_view(self._served.plan, self._served.memory, place).model_dump()

    def arms(self) -> list[Document]:
        """The whole roster, in order."""
        served = self._served
        summaries = views.arm_summaries(served.plan, served.memory, range(len(served.cell.ids)))
        return [summary.model_dump() for summary in summaries]

    @_as_the_client
    def replace_arm(self, id: str | int, arm: Mapping[str, Any], *, wait: bool = False) -> Document:
        """Create an arm or replace it. It keeps its place in the roster and its record so far."""
        name, members = requests.shaped(_Path, {"id": str(id)}).id, self._served.cell.members
        (cohort,) = self._admit([requests.one_arm(name, as_json(arm))]).cohorts
        if name not in members or members[name].key != cohort.key:
            self._change(self._served.cell.with_arms(members | {name: cohort}))
        return self.arm(name)

    @_as_the_client
    def remove_arm(self, id: str | int) -> None:
        members = self._served.cell.members
        del members[self._registered(id)]
        self._change(self._served.cell.with_arms(members))

    def report(
        self,
        states: PerArm | None = None,
        *,
        unavailable: Iterable[str | int] | None = None,
        rewards: PerArm | None = None,
        penalties: PerArm | None = None,
        acks: Mapping[Any, bool | None] | None = None,
        applied: Mapping[Any, str] | None = None,
        roster: str | None = None,
        slot: int | None = None,
        explain: bool = False,
        backlogs: PerArm | None = None,
        delays: PerArm | None = None,
        capacities: Mapping[str, int] | None = None,
        delivered: PerArm | None = None,
        feedback: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
        epoch: str | int | None = None,
        deadline: float | None = None,
        max_grants: int | None = None,
        max_units: PerArm | None = None,
        layers: PerArm | None = None,
        slot_part: float | None = None,
        level_ages: PerArm | None = None,
    ) -> Answer:
        """Report the next slot. `rewards`, `penalties`, `acks`, `applied` and `delivered` are of the last.

        With the cell's `roster` token, each that gives numbers by arm may be an array in roster order.
        `feedback` is as in a request, and can name earlier slots. The call is never late for a `deadline`.
        """
        document: Document = {"states": states}
        others = (slot, roster, unavailable, backlogs, delays, epoch, feedback)
        limits = (capacities, max_grants, max_units, layers, slot_part, level_ages)
        latest = (rewards, penalties, acks, applied, delivered)
        if not _NONE.issuperset(map(type, others)):
            document.update(zip(_FIELDS, others, strict=True))
        if not _NONE.issuperset(map(type, limits)):
            document.update(zip(LIMITS, limits, strict=True))
        if not _NONE.issuperset(map(type, latest)):
            own, more = (
                dict(zip(_FEEDBACK, latest, strict=True)),
                [feedback] if isinstance(feedback, Mapping) else feedback,
            )
            document["feedback"] = own if more is None else [own, *more]
        try:
            return self._report(quickly(document) or read_report(as_json(document)), explain)
        except Refusal as refusal:
            raise refused(refusal) from None

    @_as_the_client
    def retrain(self, updates: int | None = None, *, wait: bool = False) -> None:
        """Plan again now on all that was reported, with so many more gradient `updates` for a deep policy."""
        self._served.retrain(requests.shaped(requests.Retraining, as_json({"updates": updates})).updates)

    def close(self) -> None:
        """There is nothing to let go of, but a controller that was written for the client may call it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _report(self, parsed: Parsed, explain: bool) -> Answer:
        served = self._served
        placed = Slot.place(served, parsed, self._epochs)
        if placed.repeat_of is not None:
            return self._past.repeat(parsed, placed, placed.repeat_of)
        slot = Slot(served, parsed, placed)
        report, skipped = slot.reading.report, slot.reading.skipped
        slot.serve(self._past.history(report, served.serials) if report.late else ())
        self._epochs = placed.epochs
        if skipped:
            self._skipped_entries += len(skipped)
            self._last_skipped = next(reversed(skipped.values()))
        if slot.joined or slot.expired:
            self._past = self._past.sized_for(served.cell)
        heading, explained = (
            (placed.number, slot.plan.policy.name, slot.version),
            deepcopy(slot.decision) if explain else None,
        )
        past = Past(
            slot.context,
            slot.serials,
            slot.logged,
            Assignments.of(slot.context.cell, slot.decision),
            *heading,
            explained,
            skipped,
        )
        self._past.append(past)
        return past.answer()

    def _registered(self, id: str | int) -> str:
        if (name := requests.shaped(_Path, {"id": str(id)}).id) not in self._served.cell.position:
            raise refusals.no_arm(_NAME, name)
        return name

    def _admit(self, arms: list[ArmSpec]) -> Cell:
        check_cell(given := Cell.of(self._served.cell.spec, arms))
        return given

    def _change(self, cell: Cell) -> None:
        check_together(cell)
        self._served.change(cell)
        self._past = self._past.sized_for(cell)

    def _progress(self) -> views.Progress:
        version, count = self._served.version, len(self._served.cell.ids)
        return views.Progress(
            status="ready", plan_version=version, roster=self._served.roster, arm_count=count
        )
