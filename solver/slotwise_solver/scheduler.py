"""The scheduler as a library: the service's checks, plans and decision step, with no server."""

import secrets
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

import orjson
from pydantic import BaseModel, ValidationError

from slotwise_solver.base.errors import Refusal
from slotwise_solver.base.schema import Name
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.feasibility import check_whole
from slotwise_solver.cells.limits import log_length
from slotwise_solver.cells.specs import ArmSpec, CellSpec, Scenario
from slotwise_solver.learning.self_planning import SelfPlanningCell
from slotwise_solver.messages import decisions, refusals, requests, views
from slotwise_solver.messages.client_types import Answer, as_json, refused
from slotwise_solver.messages.export import scenario_pieces
from slotwise_solver.messages.reading import resolve, slot_number, small_states
from slotwise_solver.messages.reports import MAX_SLOT, SlotFeedback, SlotReport, plain_numbers
from slotwise_solver.planning.plans import check_cell
from slotwise_solver.step.decision import Decision
from slotwise_solver.step.memory import Report

_NAME = "default"
_OTHERS = ("slot", "roster", "unavailable", "backlogs", "delays", "capacities")
_FEEDBACK = tuple(SlotFeedback.model_fields)
_NONE, _NOBODY = {type(None)}, frozenset[str]()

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


class _Past(NamedTuple):
    """A decided slot, kept to answer a repeat of it."""

    cell: Cell
    roster: str
    departed: frozenset[str]
    report: Report
    decision: Decision
    policy: str
    version: int
    explain: bool

    def answer(self) -> Answer:
        cell, _, _, report, decision, policy, version, explain = self
        explained = decisions.explanation(cell, report, decision) if explain else None
        return Answer(
            report.slot,
            decisions.assignments(cell, decision),
            policy,
            version,
            explained,
            decisions.grants(cell, decision),
        )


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
        check_whole(cell)
        self._served = SelfPlanningCell(cell)
        self._roster, self._departed = secrets.token_hex(8), _NOBODY
        self._past: deque[_Past] = deque(maxlen=_kept(cell))

    @_as_the_client
    def configure(self, *, wait: bool = False, **settings: Any) -> Document:
        """Replace the cell's settings: `capacity`, `policy` and the other fields of a cell."""
        cell = self._served.cell
        spec = requests.shaped(CellSpec, as_json(settings)).sized_like(cell.spec)
        if spec != cell.spec:
            check_cell(changed := cell.with_spec(spec))
            self._change(changed)
        return self.cell()

    def cell(self) -> Document:
        served = self._served
        summary = views.cell_summary(_NAME, served.cell.spec, served.memory.slot, self._progress())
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
        if self._served.memory.slot is not None:
            self._departed |= {str(id)}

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
    ) -> Answer:
        """Report the next slot. `rewards`, `penalties`, `acks`, `applied` and `delivered` are of the last.

        With the cell's `roster` token, each that gives numbers by arm may be an array in roster order.
        """
        served, usual = self._served, None
        cell, last = served.cell, served.memory.slot
        feedback = (rewards, penalties, acks, applied, delivered)
        others = (slot, roster, unavailable, backlogs, delays, capacities)
        if (
            type(states) is dict
            and _NONE.issuperset(map(type, feedback + others))
            and list(states) == cell.ids
        ):
            usual = small_states(cell, plain_numbers(states, False))
        if usual is not None and last != MAX_SLOT:
            report = Report(0 if last is None else last + 1, usual)
        elif isinstance(read := self._read(states, feedback, others), Report):
            report = read
        else:
            return read
        policy, version = served.deciding.policy.name, served.version
        past = _Past(
            cell, self._roster, self._departed, report, served.serve(report), policy, version, explain
        )
        self._past.append(past)
        self._departed = _NOBODY
        return past.answer()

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

    @_as_the_client
    def _read(self, states: Any, feedback: tuple[Any, ...], others: tuple[Any, ...]) -> Report | Answer:
        """A new slot's report, or a repeat's answer."""
        document = dict(zip(_OTHERS, others, strict=True), states=states)
        if not _NONE.issuperset(map(type, feedback)):
            document["feedback"] = dict(zip(_FEEDBACK, feedback, strict=True))
        try:
            request = SlotReport.model_validate(document, context={"plain": False})
        except ValidationError:
            request = requests.shaped(SlotReport, as_json(document))
        last = self._served.memory.slot
        slot = slot_number(request, last)
        if last is not None and slot <= last:
            return self._repeat(request, slot, last)
        return resolve(request, slot, self._served.cell, self._roster, self._departed)

    def _repeat(self, request: SlotReport, slot: int, last: int) -> Answer:
        if (past := next((past for past in reversed(self._past) if past.report.slot == slot), None)) is None:
            raise refusals.slot_too_old(slot, last)
        with suppress(Refusal):
            if resolve(request, slot, past.cell, past.roster, past.departed).equals(past.report):
                return past.answer()
        raise refusals.slot_conflict(slot, last)

    def _registered(self, id: str | int) -> str:
        if (name := requests.shaped(_Path, {"id": str(id)}).id) not in self._served.cell.position:
            raise refusals.no_arm(_NAME, name)
        return name

    def _admit(self, arms: list[ArmSpec]) -> Cell:
        check_cell(given := Cell.of(self._served.cell.spec, arms))
        return given

    def _change(self, cell: Cell) -> None:
        check_whole(cell)
        if cell.ids != self._served.cell.ids:
            self._roster = secrets.token_hex(8)
        self._served.change(cell)
        if _kept(cell) != self._past.maxlen:
            self._past = deque(self._past, _kept(cell))

    def _progress(self) -> views.Progress:
        version, count = self._served.version, len(self._served.cell.ids)
        return views.Progress(status="ready", plan_version=version, roster=self._roster, arm_count=count)


def _kept(cell: Cell) -> int:
    return log_length(cell.spec, 16 * len(cell.ids) * (1 + len(cell.resources)))
