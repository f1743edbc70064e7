"""The scheduler as a library: the service's checks, plans and decision step, with no server."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import orjson
from pydantic import BaseModel

from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import CellSpec, Scenario
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import Name
from slotwise_solver.engine.journal.notes import EVENT_RINGS, Numbered
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.plans import check_cell, check_together
from slotwise_solver.protocol import (
    arm_views,
    cell_views,
    change_events,
    journal_views,
    plan_views,
    refusals,
    requests,
)
from slotwise_solver.protocol.client_types import RefusedCall, as_json
from slotwise_solver.protocol.export import scenario_pieces
from slotwise_solver.protocol.packing import knowledge
from slotwise_solver.protocol.reporter import Reporter

_NAME = "default"

Document = dict[str, Any]


@contextmanager
def _public_errors() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise RefusedCall(refusal.status, refusal.code, refusal.detail) from None


class _ArmId(BaseModel):
    id: Name


class Scheduler(Reporter):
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

    _served: SelfPlanningCell

    @_public_errors()
    def __init__(self, scenario: Mapping[str, Any] | None = None) -> None:
        given = requests.shaped(Scenario, {"arms": []} if scenario is None else as_json(scenario))
        cell = Cell.of(given.cell, given.arms)
        check_cell(cell)
        check_together(cell)
        super().__init__(SelfPlanningCell(cell))
        self._served.journal.add(change_events.joined(None, cell.members))

    @_public_errors()
    def configure(self, *, wait: bool = False, **settings: Any) -> Document:
        """Replace the cell's settings: `capacity`, `policy` and the other fields of a cell."""
        cell = self._served.cell
        spec = requests.shaped(CellSpec, as_json(settings)).sized_like(cell.spec)
        if not spec.same_as(cell.spec):
            plan_views.check_settings(self._served.kept.pinned, cell.spec, spec)
            check_cell(changed := cell.with_spec(spec))
            self._change(changed)
        return self.cell()

    def cell(self) -> Document:
        served, plan = self._served, self._served.plan  # A plan that is due is made first.
        reporting = cell_views.Reporting(
            served.memory.slot, self._reported_at, self._epochs[-1], self._skipped_entries, self._last_skipped
        )
        summary = cell_views.cell_summary(_NAME, served.cell.spec, reporting, self._progress())
        learning = plan_views.Learning.of(served)
        return cell_views.cell_view(summary, plan, served.memory, learning).model_dump()

    def export(self, *, learned: bool = False) -> Document:
        """Return the cell as a scenario. With `learned`, the models are the current estimates."""
        cell = self._served.settled() if learned else self._served.cell
        scenario: Document = orjson.loads(b"".join(scenario_pieces(cell)))
        return scenario

    @_public_errors()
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
        return cell_views.Registered(ids=given.ids, created=created, **vars(self._progress())).model_dump()

    @_public_errors()
    def arm(self, id: str | int) -> Document:
        place = self._served.cell.position[self._registered(id)]
        return arm_views.arm_view(self._served.of_arms, self._served.memory, place).model_dump()

    def arms(self, *, search: str | None = None) -> list[Document]:
        """Return the roster in order, or only the arms whose id, user or slice contains `search`."""
        served = self._served
        summaries = arm_views.arm_summaries(
            served.of_arms, served.memory, arm_views.found(served.cell, search)
        )
        return [summary.model_dump() for summary in summaries]

    @_public_errors()
    def replace_arm(self, id: str | int, arm: Mapping[str, Any], *, wait: bool = False) -> Document:
        """Create an arm or replace it. It keeps its place in the roster and its statistics so far."""
        name, members = requests.shaped(_ArmId, {"id": str(id)}).id, self._served.cell.members
        (cohort,) = self._admit([requests.one_arm(name, as_json(arm))]).cohorts
        if name not in members or members[name].key != cohort.key:
            self._change(self._served.cell.with_arms(members | {name: cohort}))
        return self.arm(name)

    @_public_errors()
    def remove_arm(self, id: str | int) -> None:
        members = self._served.cell.members
        del members[self._registered(id)]
        self._change(self._served.cell.with_arms(members))

    @_public_errors()
    def retrain(self, updates: int | None = None, *, wait: bool = False) -> None:
        """Plan again now on all that was reported. A deep policy makes `updates` more gradient updates."""
        self._served.retrain(requests.shaped(requests.Retraining, as_json({"updates": updates})).updates)

    def plans(self) -> list[Document]:
        """Return the kept plans, the newest first."""
        listed = plan_views.plan_list(self._served.register(), self._served.version)
        return [plan.model_dump() for plan in listed.plans]

    @_public_errors()
    def pin(self, version: int, *, wait: bool = False) -> Document:
        """Make a kept plan the live one, and hold it. Learning goes on beneath."""
        version = requests.shaped(requests.Pinning, as_json({"version": version})).version
        plan_views.check_pin(self._served.register(), version, self._served.cell.spec)
        self._served.pin(version)
        return self.cell()

    def unpin(self, *, wait: bool = False) -> Document:
        """Let the newest accepted plan go live."""
        if self._served.kept.pinned:
            self._served.pin(None)
        return self.cell()

    def knowledge(self) -> bytes:
        """Return all that the cell has learned, as a safetensors file."""
        return knowledge.to_file(self._served.learned())

    @_public_errors()
    def replace_knowledge(self, content: bytes, *, wait: bool = False) -> Document:
        """Replace all that the cell has learned with a file from `knowledge`, and plan from it."""
        self._served.start_from(knowledge.from_file(bytes(content), self._served.cell))
        return self.cell()

    @_public_errors()
    def events(self, arm: str | int | None = None, *, after: int = 0) -> list[Document]:
        """Return the cell's events, or those of one arm, whose `id` is over `after`. The oldest is first."""
        name = None if arm is None else requests.shaped(_ArmId, {"id": str(arm)}).id
        listed = journal_views.event_list(self._notes(after, EVENT_RINGS), self._numbering(), name, 0)
        return [event.model_dump() for event in listed.events]

    @_public_errors()
    def history(self, id: str | int | None = None, *, after: int = 0) -> list[Document]:
        """Return a flow's figures for each second of the cell's clock, or without an `id` the cell's."""
        if id is None:
            whole = journal_views.cell_history(self._notes(after, ["history"]), self._numbering())
            return [point.model_dump() for point in whole.points]
        serial = self._served.serials[self._served.cell.position[self._registered(id)]]
        own = journal_views.flow_history(self._notes(after, ["flow_history"]), self._numbering(), serial)
        return [point.model_dump() for point in own.points]

    def _notes(self, after: int, rings: Iterable[str]) -> list[Numbered]:
        asked = requests.shaped(journal_views.Asked, as_json({"after": after}))
        return self._served.journal.since(asked.after, rings)

    def _numbering(self) -> journal_views.Numbering:
        return journal_views.Numbering(self._epochs, self._served.cell.spec.slot_modulus)

    def _registered(self, id: str | int) -> str:
        if (name := requests.shaped(_ArmId, {"id": str(id)}).id) not in self._served.cell.position:
            raise refusals.no_arm(_NAME, name)
        return name

    def _admit(self, arms: list[ArmSpec]) -> Cell:
        check_cell(given := Cell.of(self._served.cell.spec, arms, self._served.cell.models))
        return given

    def _change(self, cell: Cell) -> None:
        check_together(cell)
        self._served.journal.add(change_events.between(self._served.memory.slot, self._served.cell, cell))
        self._served.change(cell)
        self._past = self._past.sized_for(cell)

    def _progress(self) -> cell_views.Progress:
        version, count = self._served.version, len(self._served.cell.ids)
        return cell_views.Progress(
            status="ready", plan_version=version, roster=self._served.roster, arm_count=count
        )
