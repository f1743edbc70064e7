"""Arms that join by the cell's template when a report names them, and leave when reports no longer do."""

import re
import zlib
from bisect import bisect_left
from collections.abc import Container
from itertools import repeat
from operator import is_not

import numpy as np
from msgspec.structs import replace

from slotwise_solver.core.arrays import Bools
from slotwise_solver.core.cells.cell import Cell, template_cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import State
from slotwise_solver.core.schema import NAME_PATTERN
from slotwise_solver.engine.plans import check_together
from slotwise_solver.protocol.entries import SKIPPING
from slotwise_solver.protocol.numbering import Placed
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reading import Context, Reading, resolve
from slotwise_solver.protocol.reports import SlotReport


class _Membership(State):
    joined_as: float  # the checksum of the template that the arm joined by; 0 for an arm that was registered
    silent: int  # how many reports in a row have not named the arm


def read_with_joins(parsed: Parsed, placed: Placed, context: Context) -> tuple[Reading, Cell, list[str]]:
    """Returns the reading, a cell with the joining arms added at its end, and their ids. Changes nothing."""
    if context.cell.spec.template and (unknown := _unknown_ids(parsed.request, context.cell)):
        return _join(parsed, placed, context, unknown)
    return resolve(parsed, placed, context), context.cell, []


def with_joins(cell: Cell, ids: list[str]) -> Cell:
    """The cell with as many of `ids` added by its template as fit. Without a template, none is added."""
    if not cell.spec.template:
        return cell
    (template,) = template_cell(cell.spec).cohorts
    room = _room(cell, template, ids) if _refusal(_grown(cell, template, ids)) else len(ids)
    return _grown(cell, template, ids[:room])


def mark_joined(cell: Cell, memory: Memory, count: int) -> None:
    memory[_Membership]["joined_as"][:, -count:] = _checksum(cell.cohorts[cell.cohort_of[-1]])


def joined_arms(cell: Cell, memory: Memory) -> list[str]:
    """The arms that can expire: those that joined by a template, and have not been replaced since."""
    ids: list[str] = cell.id_array[memory[_Membership]["joined_as"][0] == cell.per_arm(_checksum)].tolist()
    return ids


def set_joined_arms(cell: Cell, memory: Memory, ids: Container[str]) -> None:
    """Let these arms expire, with the model and terms that they now have in `cell`, and no others."""
    memory[_Membership]["joined_as"] = cell.per_arm(_checksum) * [arm in ids for arm in cell.ids]


def expiring(cell: Cell, memory: Memory, request: SlotReport) -> list[str]:
    """Update the counts of silent reports, and return the ids of the arms that leave after this slot."""
    arms, given = memory[_Membership], request.states
    if isinstance(given, dict) and given.keys() >= cell.position.keys():
        arms["silent"] = 0
        return []
    arms["silent"] = (arms["silent"] + 1) * ~_named_arms(request, cell) * (arms["joined_as"] > 0)
    leaving = arms["silent"][0] >= cell.spec.expire_after
    if leaving.any():  # an arm that was replaced after it joined counts as registered, and stays
        leaving &= arms["joined_as"][0] == cell.per_arm(_checksum)
    ids: list[str] = cell.id_array[leaving].tolist()
    return ids


def _checksum(cohort: Cohort) -> int:
    """A positive number that changes with an arm's model or terms."""
    return 1 + zlib.crc32(cohort.key.encode())


def _unknown_ids(request: SlotReport, cell: Cell) -> list[str]:
    if not isinstance(given := request.states, dict) or given.keys() <= cell.position.keys():
        return []
    return [arm for arm in map(str, given) if arm not in cell.position and re.fullmatch(NAME_PATTERN, arm)]


def _named_arms(request: SlotReport, cell: Cell) -> Bools:
    named, states = np.zeros(len(cell.ids) + 1, bool), request.states
    if isinstance(states, np.ndarray):
        named[:-1] = ~np.isnan(states.reshape(len(states), -1)[:, 0])
    elif states and isinstance(states, list):
        named[:-1] = list(map(is_not, states, repeat(None)))
    for ids in (states if isinstance(states, dict) else (), request.unavailable or ()):
        named[list(map(cell.position.get, map(str, ids), repeat(-1)))] = True
    return named[:-1]


def _join(
    parsed: Parsed, placed: Placed, context: Context, unknown: list[str]
) -> tuple[Reading, Cell, list[str]]:
    """An unknown id joins if the cell has room and its state is usable. A hidden channel joins with null."""
    cell, (template,) = context.cell, template_cell(context.cell.spec).cohorts
    grown = _grown(cell, template, unknown)
    reading = resolve(parsed, placed, replace(context, cell=grown))
    assert isinstance(parsed.request.states, dict)
    empty = {str(arm) for arm, state in parsed.request.states.items() if state is None}
    unusable = {arm for arm, cause in (reading.skipped or {}).items() if cause.startswith("states")}
    joining = [arm for arm in unknown if arm not in unusable and (template.model.hidden or arm not in empty)]

    causes = {arm: cause for arm, cause in (reading.skipped or {}).items() if arm not in cell.position}
    if joining and (refusal := _refusal(grown if joining == unknown else _grown(cell, template, joining))):
        room = _room(cell, template, joining)
        detail = f"states: the arm cannot join: {refusal.detail}"
        if reading.skipped is None:
            raise Refusal(
                f"{detail.replace('the arm', f'arm {joining[room]!r}', 1)}. {SKIPPING}",
                refusal.code,
                refusal.status,
            )
        joining, causes = joining[:room], causes | dict.fromkeys(joining[room:], detail)
    if len(joining) == len(unknown):
        return reading, grown, joining
    grown = _grown(cell, template, joining) if joining else cell
    reading = resolve(parsed, placed, replace(context, cell=grown), set(unknown) - set(joining))
    return (
        replace(reading, skipped=None if reading.skipped is None else reading.skipped | causes),
        grown,
        joining,
    )


def _grown(cell: Cell, template: Cohort, ids: list[str]) -> Cell:
    return cell.with_arms(cell.members | dict.fromkeys(ids, template))


def _room(cell: Cell, template: Cohort, ids: list[str]) -> int:
    """How many of the first `ids` fit in the cell, given that not all of them do."""
    return bisect_left(
        range(1, len(ids)), True, key=lambda count: bool(_refusal(_grown(cell, template, ids[:count])))
    )


def _refusal(grown: Cell) -> Refusal | None:
    try:
        check_together(grown)
    except Refusal as refusal:
        return refusal
    return None
