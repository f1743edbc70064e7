"""Keep a wild reward or penalty of a bandit arm out of the means, the promises and the fair averages.

A cell's *scale* is the largest magnitude that it has accepted. A reported value of over `_REACH` scales
enters the ledger as 0, and is held. Once values of its size have come in three slots they are taken as real:
the scale grows, and the held ones are added to the sums. So the means lose nothing of a reward that is rare
and really large.

The log keeps what was reported. The learner screens that by a finer test, in `learning/outliers.py`.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, State
from slotwise_solver.core.report import Feedback
from slotwise_solver.core.state import Ledger, Lifetime, Penalties, Totals

SIGHTINGS = 3
"""The slots in which values of one size must come to be taken as real."""
LAPSES_AFTER = 6000
"""The slots after which a value that has not recurred is forgotten."""

_REACH = 10.0
_FIRST_SLOTS = 30  # The values of so many slots are all accepted, and give the first scale.
_MOST_NAMED = 5
_QUANTITIES = {"rewards": "reward", "penalties": "penalty"}  # by field of `Feedback`


class Scale(State):
    """One record for rewards, and one for penalties."""

    per_cell = True

    scale: float
    scale_slots: int  # The slots that have set it, up to `_FIRST_SLOTS`.
    has_held: int  # 1 once a value has been held. Until then the cell has no `Held` records.


class Held(State):
    """An arm's value that waits to be confirmed, or 0. An arm has one for each sighting but the last."""

    held: float
    held_slot: int


def screened(cell: Cell, memory: Memory, feedback: Feedback, pending: Memory) -> Feedback:
    """The feedback on the last slot of `pending`, with 0 for its wild values, which are then held."""
    for field in _QUANTITIES if cell.has_bandits and pending.slot is not None else ():
        if (values := getattr(feedback, field)) is None:
            continue
        own = memory[Scale, field][0]
        if own["scale_slots"] < _FIRST_SLOTS or np.fmax.reduce(np.abs(values)) > own["scale"]:
            # A flow's reward follows its traffic, and the ledger ignores what an absent arm reports.
            counted = (pending[Ledger]["state"][0] > 0) & ~cell.terms["is_flow"] & ~np.isnan(values)
            wild = _hold(cell, memory, field, np.where(counted, values, 0.0), pending.slot or 0)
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


def warnings(cell: Cell, memory: Memory) -> Iterator[str]:
    """Warn of the values that are held. The learner warns of those of an arm whose rewards it learns."""
    found = []
    for field, quantity in _QUANTITIES.items():
        for records in _held(memory, field):
            recent = records["held_slot"] + LAPSES_AFTER > (memory.slot or 0)
            places = np.flatnonzero(recent & (records["held"] != 0) & ~cell.terms["unknown_rewards"])
            found += [(cell.ids[n], quantity, records["held"][n], "a report") for n in places]
    return outlier_warnings(found, "it counts as 0")


def outlier_warnings(found: Sequence[tuple[str, str, float, str]], effect: str) -> Iterator[str]:
    """`found` has each outlier's arm, quantity, value and source."""
    for arm, quantity, value, source in found[:_MOST_NAMED]:
        yield (
            f"outlier: arm '{arm}' had a {quantity} of {value:.15g} in {source}, far outside all others; "
            f"{effect} unless such values come in {SIGHTINGS} slots"
        )
    if found[_MOST_NAMED:]:
        yield f"outlier: {len(found) - _MOST_NAMED:,} more values are held back"


def _held(memory: Memory, field: str) -> list[Rows[Held]]:
    places = range(1, SIGHTINGS) if memory[Scale, field]["has_held"][0] else ()
    return [memory[Held, f"{field}_{place}"][0] for place in places]


def _hold(cell: Cell, memory: Memory, field: str, values: Floats, slot: int) -> Bools:
    """Update the scale with one slot's values [N], and hold those that are wild. Returns which they are."""
    own, sizes = memory[Scale, field][0], np.abs(values)
    if own["scale_slots"] < _FIRST_SLOTS or not own["scale"]:
        own["scale"], own["scale_slots"] = max(own["scale"], sizes.max()), own["scale_slots"] + 1
    if sizes.max() > _REACH * own["scale"]:
        own["has_held"] = 1
        own["scale"] = max(own["scale"], _expected(cell, field), _confirmed(memory, field, sizes.max(), slot))
    limit = _REACH * own["scale"]
    wild = waiting = sizes > limit
    own["scale"] = sizes.max(initial=own["scale"], where=~wild)
    for records in _held(memory, field):
        real = np.abs(records["held"]) <= limit
        _add(cell, memory, field, records["held"] * real)
        records[real] = 0
        free = waiting & (records["held"] == 0)
        records["held"][free], records["held_slot"][free], waiting = values[free], slot, waiting & ~free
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
        for value, when in records[records["held"] != 0].tolist():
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
