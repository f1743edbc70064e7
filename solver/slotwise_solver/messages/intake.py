"""A report's way in: who joins by the cell's template, what the report then says, and who leaves after it."""

import re
import zlib
from bisect import bisect_left
from itertools import repeat
from operator import is_not
from typing import NamedTuple

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats
from slotwise_solver.base.errors import Refusal
from slotwise_solver.base.schema import NAME_PATTERN
from slotwise_solver.cells.cell import Cell, template_cell
from slotwise_solver.cells.roster import Cohort
from slotwise_solver.messages.entries import SKIPPING
from slotwise_solver.messages.numbering import Placed
from slotwise_solver.messages.reading import Reading, Standing, resolve
from slotwise_solver.messages.reports import SlotReport
from slotwise_solver.messages.salvage import Told
from slotwise_solver.planning.plans import check_together
from slotwise_solver.step.memory import Memory


class Intake(NamedTuple):
    """Nothing has changed until the slot is stored with it.

    Attributes:
        cell, memory: With those that `joined`, who come last.
        leaving: The arms that expire once the slot is decided.
    """

    reading: Reading
    cell: Cell
    memory: Memory
    joined: list[str]
    leaving: list[str]

    def remaining(self) -> Cell:
        gone = set(self.leaving)
        return self.cell.with_arms(
            {arm: cohort for arm, cohort in self.cell.members.items() if arm not in gone}
        )


def take_in(told: Told, placed: Placed, standing: Standing, memory: Memory) -> Intake:
    cell, joined = standing.cell, list[str]()
    if cell.spec.template and (strangers := _strangers(told.request, cell)):
        reading, cell, joined = _join(told, placed, standing, strangers)
    else:
        reading = resolve(told, placed, standing)
    if joined:
        old = len(standing.cell.ids)
        memory = memory.rearranged(np.append(np.arange(old), np.full(len(joined), -1)))
        memory = memory.updated(
            {"joined_as": np.where(np.arange(len(cell.ids)) < old, memory["joined_as"], _marks(cell))}
        )
    if not cell.spec.expire_after or "joined_as" not in memory.arms:
        return Intake(reading, cell, memory, joined, [])
    silent = (memory["silent"] + 1) * ~_named(told.request, cell)
    leaving = (silent >= cell.spec.expire_after) & (memory["joined_as"] > 0)
    if leaving.any():  # one that was replaced since is the controller's own
        leaving &= memory["joined_as"] == _marks(cell)
    return Intake(reading, cell, memory.updated({"silent": silent}), joined, cell.id_array[leaving].tolist())


def _marks(cell: Cell) -> Floats:
    """[N]: a number over 0 that changes with an arm's model or terms."""
    return cell.per_arm(lambda cohort: 1 + zlib.crc32(cohort.key.encode()))


def _strangers(request: SlotReport, cell: Cell) -> list[str]:
    if (
        not request.states
        or not isinstance(given := request.states.given, dict)
        or given.keys() <= cell.position.keys()
    ):
        return []
    return [arm for arm in map(str, given) if arm not in cell.position and re.fullmatch(NAME_PATTERN, arm)]


def _named(request: SlotReport, cell: Cell) -> Bools:
    named, states = np.zeros(len(cell.ids) + 1, bool), request.states
    if states and isinstance(states.given, list):
        named[:-1] = list(map(is_not, states.given, repeat(None)))
    for ids in (states.given if states and isinstance(states.given, dict) else (), request.unavailable or ()):
        named[list(map(cell.position.get, map(str, ids), repeat(-1)))] = True
    return named[:-1]


def _join(
    told: Told, placed: Placed, standing: Standing, strangers: list[str]
) -> tuple[Reading, Cell, list[str]]:
    """A stranger joins with a state that can be used, or if that is hidden with null, and only if it fits."""
    cell, (template,) = standing.cell, template_cell(standing.cell.spec).cohorts
    grown = _grown(cell, template, strangers)
    reading = resolve(told, placed, standing._replace(cell=grown))
    assert told.request.states
    assert isinstance(told.request.states.given, dict)
    empty = {str(arm) for arm, state in told.request.states.given.items() if state is None}
    unusable = {arm for arm, cause in (reading.skipped or {}).items() if cause.startswith("states")}
    joining = [
        arm for arm in strangers if arm not in unusable and (template.model.hidden or arm not in empty)
    ]

    causes = {arm: cause for arm, cause in (reading.skipped or {}).items() if arm not in cell.position}
    if joining and (refusal := _refusal(cell, template, joining)):
        room = bisect_left(
            range(1, len(joining)), True, key=lambda count: bool(_refusal(cell, template, joining[:count]))
        )
        detail = f"states: the arm cannot join: {refusal.detail}"
        if reading.skipped is None:
            raise Refusal(
                f"{detail.replace('the arm', f'arm {joining[room]!r}', 1)}. {SKIPPING}",
                refusal.code,
                refusal.status,
            )
        joining, causes = joining[:room], causes | dict.fromkeys(joining[room:], detail)
    if len(joining) == len(strangers):
        return reading, grown, joining
    grown = _grown(cell, template, joining) if joining else cell
    reading = resolve(told, placed, standing._replace(cell=grown), set(strangers) - set(joining))
    return (
        reading._replace(skipped=None if reading.skipped is None else reading.skipped | causes),
        grown,
        joining,
    )


def _grown(cell: Cell, template: Cohort, ids: list[str]) -> Cell:
    return cell.with_arms(cell.members | dict.fromkeys(ids, template))


def _refusal(cell: Cell, template: Cohort, ids: list[str]) -> Refusal | None:
    try:
        check_together(_grown(cell, template, ids))
    except Refusal as refusal:
        return refusal
    return None
