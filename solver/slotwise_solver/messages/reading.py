"""From a slot's request to the decision step's arrays, in roster order."""

from collections.abc import Collection, Mapping
from itertools import repeat

import numpy as np

from slotwise_solver.base.arrays import MAX_MAGNITUDE, Bools, Floats, Ints
from slotwise_solver.base.errors import Refusal
from slotwise_solver.base.jit import kernel
from slotwise_solver.base.schema import quote
from slotwise_solver.cells.cell import Cell
from slotwise_solver.messages.reports import MAX_SLOT, PerArm, SlotReport
from slotwise_solver.step.memory import UNAVAILABLE, Feedback, Report

_NOTHING = PerArm({}, np.empty(0))


def slot_number(request: SlotReport, last: int | None) -> int:
    if request.slot is not None:
        return request.slot
    if last == MAX_SLOT:
        raise Refusal("slot: the cell has used its last number; make a new cell", "slots_exhausted", 409)
    return 0 if last is None else last + 1


def resolve(request: SlotReport, slot: int, cell: Cell, roster: str, departed: Collection[str]) -> Report:
    """The request as the decision step takes it, or a Refusal that names the arm and the field.

    Args:
        roster: The cell's token.
        departed: The arms that left since the last slot, which feedback may still name.
    """
    if request.roster not in (None, roster):
        detail = (
            "roster: arms have joined or left since that token; read the cell's roster and its arms again"
        )
        raise Refusal(detail, "stale_roster", 409)
    reader = _Reader(cell, request.roster is not None)
    states = reader.states(_NOTHING if request.states is None or not request.states.given else request.states)
    if request.unavailable:
        states[reader.places("unavailable", request.unavailable)] = UNAVAILABLE
    if (given := request.feedback) is None:
        return Report(slot, states)
    reader.forgiven = departed
    feedback = Feedback(
        rewards=reader.numbers("feedback.rewards", given.rewards) if given.rewards else None,
        penalties=reader.numbers("feedback.penalties", given.penalties) if given.penalties else None,
        acks=reader.numbers("feedback.acks", PerArm.of(given.acks)) if given.acks else None,
        applied=None if given.applied is None else reader.actions("feedback.applied", given.applied),
    )
    return Report(slot, states, feedback)


class _Reader:
    def __init__(self, cell: Cell, compact: bool) -> None:
        self._cell, self._compact = cell, compact
        self.forgiven: Collection[str] = ()

    def places(self, field: str, ids: Collection[str]) -> Ints:
        """Positions in the roster; -1 for a forgiven arm that is no longer in it."""
        places = np.fromiter(map(self._cell.position.get, ids, repeat(-1)), np.int64, len(ids))
        if len(places) and places.min() < 0:
            ids = list(map(str, ids))  # in process, an id may be an integer
            places = np.fromiter(map(self._cell.position.get, ids, repeat(-1)), np.int64, len(ids))
            for arm in ids if places.min() < 0 else ():
                if arm not in self._cell.position and arm not in self.forgiven:
                    detail = f"{field}: the cell has no arm {quote(arm)}; register it or leave it out"
                    raise Refusal(detail, "unknown_arm")
        return places

    def _in_roster_order(self, values: PerArm) -> bool:
        if isinstance(values.given, dict):
            return list(values.given) == self._cell.ids
        return self._compact and len(values.given) == len(self._cell.ids)

    def states(self, values: PerArm) -> Ints:
        """The usual report, with a small state for every arm, needs only one check."""
        layout = self._cell.states
        if values.numbers.itemsize == 1 and not layout.hidden and self._in_roster_order(values):
            states = values.numbers.astype(np.int64)
            if _count_from_zero(states, layout.first, layout.sizes):
                return states
        return _states(self._cell, self.numbers("states", values))

    def numbers(self, field: str, values: PerArm) -> Floats:
        """[N], NaN where there is none."""
        count = len(self._cell.ids)
        if self._in_roster_order(values):
            numbers = values.numbers.astype(np.float64, copy=False)
        elif isinstance(values.given, dict):
            numbers = np.full(count + 1, np.nan)  # the extra place takes what is said of forgiven arms
            numbers[self.places(field, values.given)] = values.numbers
            numbers = numbers[:count]
        elif not self._compact:
            raise Refusal(f"{field}: an array needs the cell's roster token; add `roster`, or give an object")
        else:
            raise Refusal(f"{field}: {len(values)} entries for {count} arms; give one each, null for none")
        if (huge := np.abs(numbers) > MAX_MAGNITUDE).any():
            arm = self._cell.ids[huge.argmax()]
            raise Refusal(f"{field}: arm '{arm}' needs a number of magnitude at most {MAX_MAGNITUDE:g}")
        return numbers

    def actions(self, field: str, served: Mapping[str, str]) -> Ints:
        numbers = {name: action for action, name in enumerate(self._cell.resources, 1)}
        if not numbers.keys() >= set(served.values()):
            arm, name = next(pair for pair in served.items() if pair[1] not in numbers)
            raise Refusal(f"{field}: arm {quote(arm)} is on {quote(name)}; the resources are {list(numbers)}")
        actions = np.zeros(len(self._cell.ids) + 1, np.int64)
        actions[self.places(field, served)] = list(map(numbers.__getitem__, served.values()))
        return actions[:-1]


@kernel
def _count_from_zero(states: Ints, first: Ints, sizes: Ints) -> bool:
    """False if a state is not one of its arm's."""
    sound = True
    for n in range(len(states)):
        states[n] -= first[n]
        sound &= 0 <= states[n] < sizes[n]
    return sound


def _states(cell: Cell, reported: Floats) -> Ints:
    states = reported - cell.states.first
    wrong: Bools = (
        (states < 0) | (np.floor(states) < states) | ((states >= cell.states.sizes) & ~cell.states.saturates)
    )
    if cell.states.hidden:
        if (told := cell.states.is_hidden & ~np.isnan(reported)).any():
            detail = f"states: arm '{cell.ids[told.argmax()]}' has a hidden state; send only its acks"
            raise Refusal(detail, "invalid_state")
        states[cell.states.is_hidden] = 0
    if wrong.any():
        n = wrong.argmax()
        first, last = cell.states.first[n], cell.states.first[n] + cell.states.sizes[n] - 1
        span = f"from {first} up" if cell.states.saturates[n] else f"from {first} to {last}"
        detail = f"states: arm '{cell.ids[n]}' has no state {reported[n]:.15g}; give a whole number {span}"
        raise Refusal(detail, "invalid_state")
    return np.fmax(np.minimum(states, cell.states.sizes - 1), UNAVAILABLE).astype(np.int64)
