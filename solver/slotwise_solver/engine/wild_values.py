"""Keep a wild reward or penalty of a bandit arm out of the means, the promises and the fair averages.

A cell's *scale* is the largest magnitude that it has accepted. A reported value of over `_REACH` scales
enters the ledger as 0, and is held. Once values of its size have come in three slots they are taken as real:
the scale grows, and the held ones are added to the sums. So the means lose nothing of a reward that is rare
and really large. The values of the first slots are all accepted, as there is nothing to compare them with.

The log keeps what was reported. The learner screens that by a finer test, in `learning/outliers.py`.
"""

from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import State
from slotwise_solver.core.report import Feedback
from slotwise_solver.core.state import Ledger, Lifetime, Penalties, Totals

SIGHTINGS = 3
"""The slots in which values of one size must come to be taken as real."""
LAPSES_AFTER = 6000
"""The slots after which a value that has not recurred is forgotten."""

_REACH = 10.0
_FIRST_SLOTS = 30  # The first scale is that of the second highest of these slots, as the highest may be wild.
_QUANTITIES = {"rewards": "reward", "penalties": "penalty"}  # by field of `Feedback`


class Scale(State):
    """One record for rewards, and one for penalties."""

    per_cell = True

    scale: float
    scale_slots: int  # The slots that have set it, up to `_FIRST_SLOTS`.
    second_highest: float  # Among those slots' largest magnitudes.
    has_held: int  # 1 once a value has been held. Until then the cell has no `Held` records.


class Held(State):
    """An arm's value that waits to be confirmed, or 0. An arm has one for each sighting but the last."""

    held: float
    held_slot: int
    held_is_news: int  # 1 until an event has told of it.


class Finding(NamedTuple):
    """An outlier as users are told of it. `slot` is negative for one in an import."""

    arm: str
    quantity: str
    value: float
    slot: int


def screened(cell: Cell, memory: Memory, feedback: Feedback, pending: Memory) -> Feedback:
    """The feedback on the last slot of `pending`, with 0 for its wild values, which are then held."""
    for field in _QUANTITIES if cell.has_bandits and pending.slot is not None else ():
        if (values := getattr(feedback, field)) is None:
            continue
        own = _scale(memory, field)
        if own["scale_slots"] < _FIRST_SLOTS or np.fmax.reduce(np.abs(values), initial=0) > own["scale"]:
            # A flow's reward follows its traffic, and the ledger ignores what an absent arm reports.
            counted = (pending[Ledger]["state"][0] > 0) & ~cell.terms["is_flow"] & ~np.isnan(values)
            values_counted = np.where(counted, values, 0.0)
            if own["scale_slots"] < _FIRST_SLOTS:
                _set_first_scale(memory, field, np.abs(values_counted).max(initial=0))
            elif (wild := _hold(cell, memory, field, values_counted, pending.slot or 0)).any():
                feedback = replace(feedback, **{field: np.where(wild, 0.0, values)})
    return feedback


def withdrawn(memory: Memory, feedback: Feedback, slot: int) -> Feedback:
    """A slot's feedback as it was entered. Its values are held no longer, as late feedback replaces it."""
    for field in _QUANTITIES:
        for records in _held(memory, field):
            own = (records["held"] != 0) & (records["held_slot"] == slot)
            if (values := getattr(feedback, field)) is not None:
                feedback = replace(feedback, **{field: np.where(own, 0.0, values)})
            records[own] = 0
    return feedback


def findings(cell: Cell, memory: Memory, *, only_news: bool) -> list[Finding]:
    """The values that are held, but for those of arms whose rewards are learned: the learner has those.

    With `only_news`, each value is returned only once.
    """
    found = []
    for field, quantity in _QUANTITIES.items():
        for records in _held(memory, field):
            recent = records["held_slot"] + LAPSES_AFTER > (memory.slot or 0)
            wanted = recent & (records["held"] != 0) & ~cell.terms["unknown_rewards"]
            if only_news:
                wanted &= records["held_is_news"] > 0
                records["held_is_news"] = 0
            for n in np.flatnonzero(wanted).tolist():
                found.append(Finding(cell.ids[n], quantity, *records[["held", "held_slot"]][n].item()))
    return found


def _scale(memory: Memory, field: str) -> Any:
    """The `Scale` record as a view, whose fields are read and set by name."""
    return memory[Scale, field][0]


def _held(memory: Memory, field: str) -> list[NDArray[Any]]:
    """Each array [N] of `Held` records."""
    places = range(1, SIGHTINGS) if memory[Scale, field]["has_held"][0] else ()
    return [np.asarray(memory[Held, f"{field}_{place}"])[0] for place in places]


def _set_first_scale(memory: Memory, field: str, size: float) -> None:
    own = _scale(memory, field)
    own["second_highest"] = max(own["second_highest"], min(own["scale"], size))
    own["scale_slots"] += 1
    own["scale"] = max(own["scale"], size) if own["scale_slots"] < _FIRST_SLOTS else own["second_highest"]


def _hold(cell: Cell, memory: Memory, field: str, values: Floats, slot: int) -> Bools:
    """Update the scale with one slot's values [N], and hold those that are wild. Returns which they are."""
    own, sizes = _scale(memory, field), np.abs(values)
    own["scale"] = own["scale"] or sizes.max()  # Nothing is wild beside values that were all 0.
    if sizes.max() > _REACH * own["scale"]:
        own["has_held"] = 1
        own["scale"] = max(own["scale"], _expected(cell, field), _confirmed(memory, field, sizes.max(), slot))
    limit = _REACH * own["scale"]
    wild: Bools = sizes > limit
    waiting = wild
    own["scale"] = sizes.max(initial=own["scale"], where=~wild)
    for records in _held(memory, field):
        real = np.abs(records["held"]) <= limit
        _add(cell, memory, field, records["held"] * real)
        records[real] = 0
        free = waiting & (records["held"] == 0)
        records["held"][free], records["held_slot"][free] = values[free], slot
        records["held_is_news"][free], waiting = 1, waiting & ~free
    return wild


def _expected(cell: Cell, field: str) -> float:
    """The largest magnitude in the models' tables. A state that has not come up yet may well earn that."""
    table = getattr(cell.payoffs, field)
    return 0.0 if table is None else float(np.nan_to_num(np.abs(table)).max())


def _confirmed(memory: Memory, field: str, size: float, slot: int) -> float:
    """The magnitude that three slots have reached, with this one's `size`, or 0. Old values lapse first."""
    by_slot = {slot: size}
    for records in _held(memory, field):
        records[records["held_slot"] + LAPSES_AFTER <= slot] = 0
        for value, when, _ in records[records["held"] != 0].tolist():
            by_slot[when] = max(by_slot.get(when, 0.0), abs(value))
    return min(by_slot.values()) if len(by_slot) >= SIGHTINGS else 0.0


def _add(cell: Cell, memory: Memory, field: str, values: Floats) -> None:
    """Add confirmed values [N] to the sums, in which their slots have so far counted as 0."""
    if field == "penalties":
        memory[Penalties]["penalty"] += values
        return
    memory[Ledger]["reward"] += values
    memory[Totals]["reward"] += values.sum()
    if cell.has_objective:
        memory[Lifetime]["earned"] += values
