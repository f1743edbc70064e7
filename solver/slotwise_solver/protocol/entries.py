"""From a report's entries, by arm id, to checked arrays in roster order."""

from collections.abc import Callable, Collection, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Bools, Floats, Ints
from slotwise_solver.core.cells.axes import Axes
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.levels import Levels, state_of
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.report import UNAVAILABLE
from slotwise_solver.core.schema import quote
from slotwise_solver.engine.limits import ByFlow
from slotwise_solver.protocol.reports import PerArm, as_numbers, state_arrays

SKIPPING = 'With the cell\'s bad_entries set to "skip", the others would be served'
_AMOUNT = ByFlow(0.0, whole=False)  # bytes or milliseconds
_MOST_DELIVERED = 100  # times the cell's capacity; a model that leaves out MIMO layers is off by far less


class Entries:
    """Checks one report's fields against a cell of N arms and H resources.

    A bad entry raises a Refusal that names the arm and the field. A cell that skips bad entries notes it.

    Attributes:
        ignores: Whether an unknown id is dropped without complaint, as in feedback on an arm that has left.
        skipped: By arm id, the cause of the first bad entry.
        dropped: How many feedback values named an unknown arm.
    """

    def __init__(self, cell: Cell, has_token: bool, ignores: Callable[[str], bool]) -> None:
        self._cell, self._has_token, self.skips = cell, has_token, cell.spec.bad_entries == "skip"
        self.ignores, self.dropped = ignores, 0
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

    def places(self, field: str, ids: Collection[Any]) -> Ints:
        """The position of each id in the roster, or -1 for an unknown id."""
        found = list(map(self._cell.position.get, ids, repeat(-1)))
        places = np.array(found, np.int64)
        if -1 in found:
            names = list(map(str, ids))  # in process, an id may be an integer
            places = np.fromiter(map(self._cell.position.get, names, repeat(-1)), np.int64, len(ids))
            cure = "register it, give the cell a template, or" if field == "states" else "register it or"
            for arm in map(names.__getitem__, np.flatnonzero(places < 0).tolist()):
                if not self.ignores(arm):
                    self.reject(
                        arm, f"{field}: the cell has no arm {quote(arm)}; {cure} leave it out", "unknown_arm"
                    )
                self.dropped += field.startswith("feedback")
        return places

    def states(self, values: PerArm) -> tuple[Ints, Levels | None]:
        """The states [N], and the flows' levels [N, H] if some flow's levels differ between resources."""
        cell, (numbers, rows) = self._cell, state_arrays(values)
        usual = numbers if rows is None else rows
        if usual.itemsize == 1 and self._in_roster_order(values) and (found := _usual_states(cell, usual)):
            return found
        width = len(cell.resources)
        table = self._bounded("states", self._arranged("states", values, numbers))[:, None]
        arrays = None if rows is None else self._arranged("states", values, rows)
        if cell.axes:
            table, arrays = self._on_grids(cell.axes, table, arrays)
        if arrays is not None:
            lengths = np.count_nonzero(~np.isnan(arrays), axis=1)
            given = self._only_flows("states", lengths > 0, "has one state; give a number")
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

    def _on_grids(self, axes: Axes, table: Floats, arrays: Floats | None) -> tuple[Floats, Floats | None]:
        """The single states [N, 1] with each point as its number, and the `arrays` without the points."""
        points = (
            table if arrays is None else np.column_stack([np.fmax(table[:, 0], arrays[:, 0]), arrays[:, 1:]])
        )
        lengths, on_grid = np.count_nonzero(~np.isnan(points), axis=1), axes.counts > 0
        self._reject_all(
            on_grid & (lengths > 0) & (lengths != axes.counts),
            "states",
            lambda n: (
                f"has {lengths[n]} number(s) for {axes.counts[n]} axes; give an array with one for each"
            ),
            "invalid_state",
        )
        nearest = axes.nearest(np.arange(len(points)), points[:, : axes.counts.max()])
        numbers = np.where(on_grid, np.where(lengths == axes.counts, nearest, np.nan), table[:, 0])
        return numbers[:, None], None if arrays is None else np.where(on_grid[:, None], np.nan, arrays)

    def _levels(self, reported: Floats) -> Ints:
        """The reported states [N, 1 or H], counted from 0, with UNAVAILABLE for a missing or bad one."""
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

    def of_flows(self, field: str, values: PerArm, bounds: ByFlow = _AMOUNT) -> Floats:
        """The numbers [N] of a field that only flows may have, with NaN for an arm that has none."""
        numbers = self._arranged(field, values, as_numbers(values))
        if self._cell.flows and self._cell.flows.alone and _are_within(numbers, *bounds):
            return numbers
        numbers = self._bounded(field, numbers)
        given = self._only_flows(field, ~np.isnan(numbers), "has none; leave it out")
        wrong = (numbers < bounds.least) | (numbers > bounds.most)
        wrong |= bounds.whole & (np.floor(numbers) < numbers)
        span = f"from {bounds.least:g} " + (f"to {bounds.most:g}" if bounds.most < np.inf else "up")
        cure = f"give a {'whole ' * bounds.whole}number {span}"
        self._reject_all(wrong, field, lambda n: f"has {numbers[n]:.15g}; {cure}")
        return np.where(given & ~wrong, numbers, np.nan)

    def delivered(self, values: PerArm, slots: int) -> Floats:
        """The bytes [N] that were delivered within `slots` slots.

        An amount far beyond the cell's capacity, as from a counter that has wrapped, is a bad entry.
        """
        field, flows = "feedback.delivered", self._cell.flows
        amounts = self.of_flows(field, values)
        if not flows or _are_within(amounts, 0.0, most := _MOST_DELIVERED * flows.most_bytes * slots, False):
            return amounts
        fitting = f"the {most / _MOST_DELIVERED:.6g} bytes that fit in {slots:,} slot(s)"
        cause = f"over {_MOST_DELIVERED} times {fitting}"
        self._reject_all(amounts > most, field, lambda n: f"has {amounts[n]:.15g}, {cause}")
        return np.where(amounts > most, np.nan, amounts)

    def _only_flows(self, field: str, given: Bools, cure: str) -> Bools:
        wrong = given & ~self._cell.flows.is_flow if self._cell.flows else given
        self._reject_all(wrong, field, lambda _: f"is not a flow, and so {cure}")
        return given & ~wrong

    def numbers(self, field: str, values: PerArm) -> Floats:
        """A field's numbers [N], with NaN for an arm that has none."""
        return self._bounded(field, self._arranged(field, values, as_numbers(values)))

    def _bounded(self, field: str, numbers: Floats) -> Floats:
        if (huge := np.abs(numbers) > MAX_MAGNITUDE).any():
            self._reject_all(huge, field, lambda _: f"needs a number of magnitude at most {MAX_MAGNITUDE:g}")
            return np.where(huge, np.nan, numbers)
        return numbers

    def actions(self, field: str, served: Mapping[str, str]) -> Ints:
        """Each arm's action [N]: the number of the resource that served it, from 1, or 0 if none did."""
        numbers = {name: action for action, name in enumerate(self._cell.resources, 1)}
        if not numbers.keys() >= set(served.values()):
            for arm, name in zip(map(str, served), served.values(), strict=True):
                if name not in numbers:
                    self.reject(
                        arm,
                        f"{field}: arm {quote(arm)} is on {quote(name)}; the resources are {list(numbers)}",
                    )
        actions = np.zeros(len(self._cell.ids) + 1, np.int64)
        actions[self.places(field, served)] = list(map(numbers.get, served.values(), repeat(0)))
        return actions[:-1]

    def _in_roster_order(self, values: PerArm) -> bool:
        if isinstance(values, dict):
            return list(values) == self._cell.ids
        return self._has_token and len(values) == len(self._cell.ids)

    def _arranged(self, field: str, values: PerArm, rows: NDArray[Any]) -> Floats:
        """The rows, one for each of `values`, in roster order and with NaN for the other arms."""
        count = len(self._cell.ids)
        if self._in_roster_order(values):
            return rows.astype(np.float64, copy=False)
        if isinstance(values, dict):
            arranged = np.full((count + 1, *rows.shape[1:]), np.nan)  # the extra place is for unknown ids
            arranged[self.places(field, values)] = rows
            return arranged[:count]
        if not self._has_token:
            raise Refusal(f"{field}: an array needs the cell's roster token; add `roster`, or give an object")
        raise Refusal(f"{field}: {len(values)} entries for {count} arms; give one each, null for none")


def _usual_states(cell: Cell, numbers: NDArray[np.uint8]) -> tuple[Ints, Levels | None] | None:
    """A short cut of `Entries.states`, for bytes [N] or [N, H] in roster order.

    Returns None if a state is out of range, or if the cell needs the general checks.
    """
    layout = cell.states
    if layout.hidden or cell.axes:
        return None
    if numbers.ndim == 1:
        states = numbers.astype(np.int64)
        return (states, None) if _count_from_zero(states, layout.first, layout.sizes) else None
    if not (cell.flows and cell.flows.alone and numbers.shape[1] == len(cell.resources)):
        return None
    sound, varied = _check_levels(levels := numbers.astype(np.int16), layout.sizes)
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
def _check_levels(levels: Levels, sizes: Ints) -> tuple[bool, bool]:
    """Whether all levels [N, H] are in range, and whether some flow's levels differ between resources."""
    sound, varied = True, False
    for n in range(len(levels)):
        for level in levels[n]:
            sound, varied = sound & (level < sizes[n]), varied | (level != levels[n, 0])
    return sound, varied


@kernel
def _count_from_zero(states: Ints, first: Ints, sizes: Ints) -> bool:
    """Subtract each arm's first state in place. Returns whether all states are in range."""
    sound = True
    for n in range(len(states)):
        states[n] -= first[n]
        sound &= 0 <= states[n] < sizes[n]
    return sound
