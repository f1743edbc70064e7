"""From a report's entries, by arm id, to checked arrays in roster order."""

from collections.abc import Callable, Collection, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Bools, Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.levels import Levels, state_of
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.report import UNAVAILABLE
from slotwise_solver.core.schema import quote
from slotwise_solver.engine.limits import ByFlow
from slotwise_solver.protocol.reports import PerArm

SKIPPING = 'With the cell\'s bad_entries set to "skip", the others would be served'
_WILD = 100  # times the cell's capacity; a model may leave out layers, but not so many


class Entries:
    """A bad entry raises a Refusal that names the arm and the field, or in a cell that skips them is noted.

    Attributes:
        forgiven: Says of an unknown id whether it is just dropped, as feedback on an arm that has left is.
        skipped: By id, the first cause.
        dropped: How many values were forgiven.
    """

    def __init__(self, cell: Cell, compact: bool, forgiven: Callable[[str], bool]) -> None:
        self._cell, self._compact, self.skips = cell, compact, cell.spec.bad_entries == "skip"
        self.forgiven, self.dropped = forgiven, 0
        self.skipped: dict[str, str] = {}

    def reject(self, arm: str, detail: str, code: str | None = None) -> None:
        if not self.skips:
            raise Refusal(f"{detail}. {SKIPPING}", code)
        self.skipped.setdefault(arm, detail)

    def _reject_all(
        self, wrong: Bools, field: str, cause: Callable[[int], str], code: str | None = None
    ) -> None:
        for n in np.flatnonzero(wrong).tolist():
            self.reject(self._cell.ids[n], f"{field}: arm '{self._cell.ids[n]}' {cause(n)}", code)

    def places(self, field: str, ids: Collection[str]) -> Ints:
        """Positions in the roster; -1 for an id that is not in it."""
        found = list(map(self._cell.position.get, ids, repeat(-1)))
        places = np.array(found, np.int64)
        if -1 in found:
            names = list(map(str, ids))  # in process, an id may be an integer
            places = np.fromiter(map(self._cell.position.get, names, repeat(-1)), np.int64, len(ids))
            cure = "register it, give the cell a template, or" if field == "states" else "register it or"
            for arm in map(names.__getitem__, np.flatnonzero(places < 0).tolist()):
                if not self.forgiven(arm):
                    self.reject(
                        arm, f"{field}: the cell has no arm {quote(arm)}; {cure} leave it out", "unknown_arm"
                    )
                self.dropped += field.startswith("feedback")
        return places

    def states(self, values: PerArm) -> tuple[Ints, Levels | None]:
        """The states, and the flows' levels [N, H] if they differ by resource."""
        cell, small = self._cell, values.numbers if values.arrays is None else values.arrays
        if self._in_roster_order(values) and (found := _small_states(cell, small)):
            return found
        width = len(cell.resources)
        table = self.numbers("states", values)[:, None]
        if values.arrays is not None:
            arrays = self._placed("states", values, values.arrays)
            lengths = np.count_nonzero(~np.isnan(arrays), axis=1)
            given = self._of_flows("states", lengths > 0, "has one state; give a number")
            cure = f"for {width} resource(s); give one for each, or one number for all"
            self._reject_all(
                given & (lengths != width),
                "states",
                lambda n: f"has {lengths[n]} level(s) {cure}",
                "invalid_state",
            )
            if (given := given & (lengths == width)).any():
                table = np.where(given[:, None], arrays[:, :width], table)
        levels = self._levels(np.floor(table + 0.5) if self.skips else table)
        if (levels == levels[:, :1]).all():
            return levels[:, 0].copy(), None
        small = levels.astype(np.int16)
        return state_of(cell, small), small

    def _levels(self, reported: Floats) -> Ints:
        """[N, 1 or H], counted from 0."""
        layout = self._cell.states
        levels, sizes = reported - layout.first[:, None], layout.sizes[:, None]
        wrong = (levels < 0) | (np.floor(levels) < levels) | ((levels >= sizes) & ~layout.saturates[:, None])
        if layout.hidden:
            told = layout.is_hidden & ~np.isnan(reported[:, 0])
            self._reject_all(
                told, "states", lambda _: "has a hidden state; send only its acks", "invalid_state"
            )
            levels[layout.is_hidden], wrong[layout.is_hidden] = 0, False

        def cause(n: int) -> str:
            first, last = layout.first[n], layout.first[n] + layout.sizes[n] - 1
            span = f"from {first} up" if layout.saturates[n] else f"from {first} to {last}"
            return f"has no state {reported[n, wrong[n].argmax()]:.15g}; give a whole number {span}"

        if wrong.any():
            self._reject_all(np.logical_or.reduce(wrong, axis=1), "states", cause, "invalid_state")
            levels[wrong.any(axis=1)] = np.nan
        return np.fmax(np.minimum(levels, sizes - 1), UNAVAILABLE).astype(np.int64)

    def amounts(self, field: str, values: PerArm) -> Floats:
        """[N] of bytes or milliseconds, which only flows have."""
        if self._cell.flows and self._cell.flows.alone and _are_within(values.numbers, 0.0, np.inf, False):
            return self._placed(field, values, values.numbers)
        amounts = self.numbers(field, values)
        given = self._of_flows(field, ~np.isnan(amounts), "has none; leave it out")
        self._reject_all(amounts < 0, field, lambda n: f"has {amounts[n]:.15g}; give 0 or more")
        return np.where(given & (amounts >= 0), amounts, np.nan)

    def within(self, field: str, values: PerArm, bounds: ByFlow) -> Floats | None:
        """[N] of numbers that only flows have; None if there are none."""
        if not values:
            return None
        numbers = self._placed(field, values, values.numbers)
        if self._cell.flows and self._cell.flows.alone and _are_within(numbers, *bounds):
            return numbers
        given = self._of_flows(field, ~np.isnan(numbers), "has none; leave it out")
        wrong = (numbers < bounds.least) | (numbers > min(bounds.most, MAX_MAGNITUDE))
        wrong |= bounds.whole & (np.floor(numbers) < numbers)
        span = f"from {bounds.least:g} " + (f"to {bounds.most:g}" if bounds.most < np.inf else "up")
        cure = f"give a {'whole ' * bounds.whole}number {span}"
        self._reject_all(wrong, field, lambda n: f"has {numbers[n]:.15g}; {cure}")
        return np.where(given & ~wrong, numbers, np.nan) if self._cell.flows else None

    def delivered(self, values: PerArm, slots: int) -> Floats:
        """[N] of bytes, in so many slots. A counter that has wrapped or was never set is a bad entry."""
        amounts, flows = self.amounts("feedback.delivered", values), self._cell.flows
        if flows and not _are_within(amounts, 0.0, most := _WILD * flows.most_bytes * slots, False):
            cause = f"over {_WILD} times the {most / _WILD:.6g} bytes that fit in {slots:,} slot(s)"
            self._reject_all(
                amounts > most, "feedback.delivered", lambda n: f"has {amounts[n]:.15g}, {cause}"
            )
            return np.where(amounts > most, np.nan, amounts)
        return amounts

    def _of_flows(self, field: str, given: Bools, cure: str) -> Bools:
        wrong = given & ~self._cell.flows.is_flow if self._cell.flows else given
        self._reject_all(wrong, field, lambda _: f"is not a flow, and so {cure}")
        return given & ~wrong

    def numbers(self, field: str, values: PerArm) -> Floats:
        """[N], NaN where there is none."""
        numbers = self._placed(field, values, values.numbers)
        if (huge := np.abs(numbers) > MAX_MAGNITUDE).any():
            self._reject_all(huge, field, lambda _: f"needs a number of magnitude at most {MAX_MAGNITUDE:g}")
            return np.where(huge, np.nan, numbers)
        return numbers

    def actions(self, field: str, served: Mapping[str, str]) -> Ints:
        numbers = {name: action for action, name in enumerate(self._cell.resources, 1)}
        if not numbers.keys() >= set(served.values()):
            for arm, name in served.items():
                if name not in numbers:
                    self.reject(
                        arm,
                        f"{field}: arm {quote(arm)} is on {quote(name)}; the resources are {list(numbers)}",
                    )
        actions = np.zeros(len(self._cell.ids) + 1, np.int64)
        actions[self.places(field, served)] = list(map(numbers.get, served.values(), repeat(0)))
        return actions[:-1]

    def _in_roster_order(self, values: PerArm) -> bool:
        if isinstance(values.given, dict):
            return (values.ids[0] if values.ids else list(values.given)) == self._cell.ids
        return self._compact and len(values.given) == len(self._cell.ids)

    def _placed(self, field: str, values: PerArm, rows: NDArray[Any]) -> Floats:
        """The rows, one for each of `values`, in roster order and with NaN for the other arms."""
        count = len(self._cell.ids)
        if self._in_roster_order(values):
            return rows.astype(np.float64, copy=False)
        if isinstance(values.given, dict):
            placed = np.full((count + 1, *rows.shape[1:]), np.nan)  # the extra place is for unknown ids
            placed[self.places(field, values.given)] = rows
            return placed[:count]
        if not self._compact:
            raise Refusal(f"{field}: an array needs the cell's roster token; add `roster`, or give an object")
        raise Refusal(f"{field}: {len(values)} entries for {count} arms; give one each, null for none")


def _small_states(cell: Cell, numbers: NDArray[Any]) -> tuple[Ints, Levels | None] | None:
    """The usual report has a small state for each arm in order, or a row of them for each flow.

    It needs only one check, and gives what `Entries.states` does. None for any other report.
    """
    layout = cell.states
    if numbers.itemsize > 1 or layout.hidden:
        return None
    if numbers.ndim == 1:
        states = numbers.astype(np.int64)
        return (states, None) if _count_from_zero(states, layout.first, layout.sizes) else None
    if not (cell.flows and cell.flows.alone and numbers.shape[1] == len(cell.resources)):
        return None
    sound, varied = _survey(levels := numbers.astype(np.int16), layout.sizes)
    return (state_of(cell, levels), levels if varied else None) if sound else None


@kernel
def _are_within(numbers: Floats, least: float, most: float, whole: bool) -> bool:
    sound = True
    for number in numbers:
        sound &= not (
            number < least or number > min(most, MAX_MAGNITUDE) or (whole and np.floor(number) < number)
        )
    return sound


@kernel
def _survey(levels: Levels, sizes: Ints) -> tuple[bool, bool]:
    """Whether each level is one of its flow's, and whether some flow's differ."""
    sound, varied = True, False
    for n in range(len(levels)):
        for level in levels[n]:
            sound, varied = sound & (level < sizes[n]), varied | (level != levels[n, 0])
    return sound, varied


@kernel
def _count_from_zero(states: Ints, first: Ints, sizes: Ints) -> bool:
    """False if a state is not one of its arm's."""
    sound = True
    for n in range(len(states)):
        states[n] -= first[n]
        sound &= 0 <= states[n] < sizes[n]
    return sound
