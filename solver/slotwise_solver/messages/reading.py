"""From a slot's request to the decision step's arrays, in roster order."""

from collections.abc import Collection, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import MAX_MAGNITUDE, Bools, Floats, Ints
from slotwise_solver.base.errors import Refusal
from slotwise_solver.base.jit import kernel
from slotwise_solver.base.schema import quote
from slotwise_solver.cells.cell import Cell
from slotwise_solver.messages.reports import MAX_SLOT, PerArm, SlotReport
from slotwise_solver.step.flows.queues import state_of
from slotwise_solver.step.memory import UNAVAILABLE, Feedback, Report

_NOTHING, _NO_FEEDBACK = PerArm({}, np.empty(0)), Feedback()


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
    told = _NOTHING if request.states is None or not request.states.given else request.states
    levels = backlogs = delays = capacities = None
    if cell.flows or told.arrays is not None:
        states, levels = reader.levels(told)
    else:
        states = reader.states(told)
    if request.unavailable:
        states[reader.places("unavailable", request.unavailable)] = UNAVAILABLE
    if request.backlogs:
        backlogs = reader.amounts("backlogs", request.backlogs)
        states[backlogs == 0] = UNAVAILABLE
    if request.delays:
        delays = reader.amounts("delays", request.delays)
    if request.capacities:
        capacities = _capacities(cell, request.capacities)
    if (given := request.feedback) is None:
        return Report(slot, states, _NO_FEEDBACK, levels, backlogs, delays, capacities)
    reader.forgiven = departed
    feedback = Feedback(
        rewards=reader.numbers("feedback.rewards", given.rewards) if given.rewards else None,
        penalties=reader.numbers("feedback.penalties", given.penalties) if given.penalties else None,
        acks=reader.numbers("feedback.acks", PerArm.of(given.acks)) if given.acks else None,
        applied=None if given.applied is None else reader.actions("feedback.applied", given.applied),
        delivered=reader.amounts("feedback.delivered", given.delivered) if given.delivered else None,
    )
    return Report(slot, states, feedback, levels, backlogs, delays, capacities)


def small_states(cell: Cell, numbers: NDArray[Any] | None) -> Ints | None:
    """The usual report, a small state for each arm in order, needs only one check. None for any other."""
    layout = cell.states
    if numbers is None or numbers.itemsize > 1 or layout.hidden:
        return None
    states = numbers.astype(np.int64)
    return states if _count_from_zero(states, layout.first, layout.sizes) else None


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
        states = small_states(self._cell, values.numbers) if self._in_roster_order(values) else None
        return _states(self._cell, self.numbers("states", values)) if states is None else states

    def levels(self, values: PerArm) -> tuple[Ints, Ints | None]:
        """The states, and the flows' levels [N, H] if they differ by resource."""
        cell, width = self._cell, len(self._cell.resources)
        numbers = self.numbers("states", values)
        table = np.repeat(numbers[:, None], width, axis=1)
        if values.arrays is not None:
            arrays = self._placed("states", values, values.arrays)
            lengths = np.count_nonzero(~np.isnan(arrays), axis=1)
            self._only_flows("states", lengths > 0, "has one state; give a number")
            if (wrong := (lengths > 0) & (lengths != width)).any():
                count, cure = lengths[wrong.argmax()], "give one for each, or one number for all"
                detail = (
                    f"arm '{cell.ids[wrong.argmax()]}' has {count} level(s) for {width} resource(s); {cure}"
                )
                raise Refusal(f"states: {detail}", "invalid_state")
            table = np.where(lengths[:, None] > 0, arrays, table) if lengths.any() else table
        levels = np.ascontiguousarray(_states(cell, table.T).T)
        if (levels == levels[:, :1]).all():
            return levels[:, 0].copy(), None
        return state_of(cell, levels), levels

    def amounts(self, field: str, values: PerArm) -> Floats:
        """[N] of bytes or milliseconds, which only flows have."""
        amounts = self.numbers(field, values)
        self._only_flows(field, ~np.isnan(amounts), "has none; leave it out")
        if (negative := amounts < 0).any():
            n = negative.argmax()
            raise Refusal(f"{field}: arm '{self._cell.ids[n]}' has {amounts[n]:.15g}; give 0 or more")
        return amounts

    def _only_flows(self, field: str, given: Bools, cure: str) -> None:
        if (wrong := given & ~self._cell.flows.is_flow if self._cell.flows else given).any():
            raise Refusal(f"{field}: arm '{self._cell.ids[wrong.argmax()]}' is not a flow, and so {cure}")

    def numbers(self, field: str, values: PerArm) -> Floats:
        """[N], NaN where there is none."""
        numbers = self._placed(field, values, values.numbers)
        if (huge := np.abs(numbers) > MAX_MAGNITUDE).any():
            arm = self._cell.ids[huge.argmax()]
            raise Refusal(f"{field}: arm '{arm}' needs a number of magnitude at most {MAX_MAGNITUDE:g}")
        return numbers

    def _placed(self, field: str, values: PerArm, rows: NDArray[Any]) -> Floats:
        """The rows, one for each of `values`, in roster order and with NaN for the other arms."""
        count = len(self._cell.ids)
        if self._in_roster_order(values):
            return rows.astype(np.float64, copy=False)
        if isinstance(values.given, dict):
            placed = np.full((count + 1, *rows.shape[1:]), np.nan)  # the extra place is for forgiven arms
            placed[self.places(field, values.given)] = rows
            return placed[:count]
        if not self._compact:
            raise Refusal(f"{field}: an array needs the cell's roster token; add `roster`, or give an object")
        raise Refusal(f"{field}: {len(values)} entries for {count} arms; give one each, null for none")

    def actions(self, field: str, served: Mapping[str, str]) -> Ints:
        numbers = {name: action for action, name in enumerate(self._cell.resources, 1)}
        if not numbers.keys() >= set(served.values()):
            arm, name = next(pair for pair in served.items() if pair[1] not in numbers)
            raise Refusal(f"{field}: arm {quote(arm)} is on {quote(name)}; the resources are {list(numbers)}")
        actions = np.zeros(len(self._cell.ids) + 1, np.int64)
        actions[self.places(field, served)] = list(map(numbers.__getitem__, served.values()))
        return actions[:-1]


def _capacities(cell: Cell, given: Mapping[str, int]) -> Ints:
    own = cell.spec.capacities
    for name, capacity in given.items():
        if name not in own:
            raise Refusal(f"capacities: there is no {quote(name)}; the resources are {list(own)}")
        if capacity > own[name]:
            cure = "a report can only lower it, so change the cell"
            raise Refusal(f"capacities: '{name}' is {capacity}, over the cell's {own[name]}; {cure}")
    return np.array(list({**own, **given}.values()), np.int64)


@kernel
def _count_from_zero(states: Ints, first: Ints, sizes: Ints) -> bool:
    """False if a state is not one of its arm's."""
    sound = True
    for n in range(len(states)):
        states[n] -= first[n]
        sound &= 0 <= states[n] < sizes[n]
    return sound


def _states(cell: Cell, reported: Floats) -> Ints:
    """[..., N], counted from 0."""
    states = reported - cell.states.first
    wrong: Bools = (
        (states < 0) | (np.floor(states) < states) | ((states >= cell.states.sizes) & ~cell.states.saturates)
    )
    if cell.states.hidden:
        if (told := cell.states.is_hidden & ~np.isnan(reported)).any():
            arm = cell.ids[told.argmax() % len(cell.ids)]
            detail = f"states: arm '{arm}' has a hidden state; send only its acks"
            raise Refusal(detail, "invalid_state")
        states[..., cell.states.is_hidden] = 0
    if wrong.any():
        n, value = wrong.argmax() % len(cell.ids), reported[wrong][0]
        first, last = cell.states.first[n], cell.states.first[n] + cell.states.sizes[n] - 1
        span = f"from {first} up" if cell.states.saturates[n] else f"from {first} to {last}"
        detail = f"states: arm '{cell.ids[n]}' has no state {value:.15g}; give a whole number {span}"
        raise Refusal(detail, "invalid_state")
    return np.fmax(np.minimum(states, cell.states.sizes - 1), UNAVAILABLE).astype(np.int64)
