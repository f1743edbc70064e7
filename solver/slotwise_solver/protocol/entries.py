"""From a report's entries, by arm id, to checked arrays in roster order."""

from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Floats, Ints
from slotwise_solver.core.cells.axes import Axes
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import quote
from slotwise_solver.engine.limits import ByFlow
from slotwise_solver.protocol.laying_out import (
    HIDDEN,
    HUGE,
    NOT_A_FLOW,
    WRONG_LENGTH,
    lay_out_numbers,
    lay_out_states,
)
from slotwise_solver.protocol.reports import PerArm, as_numbers, state_arrays

SKIPPING = 'With the cell\'s bad_entries set to "skip", the others would be served'
_AMOUNT = ByFlow(0.0, whole=False)  # bytes or milliseconds
_ANY = ByFlow(-np.inf, whole=False)
_MOST_DELIVERED = 100  # times the cell's capacity; a model that leaves out MIMO layers is off by far less
_TOO_LARGE = f"needs a number of magnitude at most {MAX_MAGNITUDE:g}"
_IN_ORDER, _ALL_OPEN = np.empty(0, np.int64), np.empty(0, bool)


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
        self._last_ids, self._last_places = cell.ids, _IN_ORDER  # Most fields name the same arms.

    def reject(self, arm: str, detail: str, code: str | None = None) -> None:
        if not self.skips:
            raise Refusal(f"{detail}. {SKIPPING}", code)
        self.skipped.setdefault(arm, detail)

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
        cell, places, (numbers, rows) = self._cell, self._places("states", values), state_arrays(values)
        if cell.axes:
            numbers, rows = self._on_grids(cell.axes, numbers, rows, places)
        states, levels, faults = lay_out_states(
            numbers, rows, places, cell.terms, cell.states.usable, cell.access.allowed, self.skips
        )
        for k, n, fault in _faulty(faults, places) if faults is not None else ():
            given = (
                rows[k][~np.isnan(rows[k])]
                if len(rows) and not np.isnan(rows[k]).all()
                else numbers[k : k + 1]
            )
            code = None if fault in (HUGE, NOT_A_FLOW) else "invalid_state"
            self._reject_arm(n, "states", self._wrong_state(n, fault, given), code)
        return states, levels

    def _on_grids(self, axes: Axes, numbers: Floats, rows: Floats, places: Ints) -> tuple[Floats, Floats]:
        """The same entries, with each point on an arm's axes as the number of the nearest state."""
        count = max(len(numbers), len(rows))
        arms = places if len(places) else np.arange(count)
        numbers = numbers if len(numbers) else np.full(count, np.nan)
        points = (
            np.column_stack([np.fmax(numbers, rows[:, 0]), rows[:, 1:]]) if len(rows) else numbers[:, None]
        )
        lengths, wanted = np.count_nonzero(~np.isnan(points), axis=1), axes.counts[arms] * (arms >= 0)
        is_huge = np.fmax.reduce(np.abs(points), axis=1) > MAX_MAGNITUDE
        for k in np.flatnonzero((wanted > 0) & (lengths > 0) & ((lengths != wanted) | is_huge)).tolist():
            cause = f"has {lengths[k]} number(s) for {wanted[k]} axes; give an array with one for each"
            self._reject_arm(arms[k], "states", _TOO_LARGE if is_huge[k] else cause, "invalid_state")
        nearest = axes.nearest(arms, points[:, : axes.counts.max()])
        numbers = np.where(wanted > 0, np.where((lengths == wanted) & ~is_huge, nearest, np.nan), numbers)
        return numbers, np.where(wanted[:, None] > 0, np.nan, rows) if len(rows) else rows

    def _wrong_state(self, n: int, fault: int, given: Floats) -> str:
        model, width = self._cell.cohorts[self._cell.cohort_of[n]].model, len(self._cell.resources)
        first, last = model.first_state, np.inf if model.saturates else model.first_state + model.size - 1
        rounded = np.floor(given + 0.5) if self.skips else given
        wrong = rounded[((rounded < first) | (rounded > last) | (np.floor(rounded) < rounded)).argmax()]
        span = f"from {first} up" if model.saturates else f"from {first} to {last}"
        return {
            HUGE: _TOO_LARGE,
            NOT_A_FLOW: "is not a flow, and so has one state; give a number",
            HIDDEN: "has a hidden state; send only its acks",
            WRONG_LENGTH: f"has {len(given)} level(s) for {width} resource(s); "
            "give one for each, or one number for all",
        }.get(fault, f"has no state {wrong:.15g}; give a whole number {span}")

    def numbers(self, field: str, values: PerArm) -> Floats:
        """A field's numbers [N], with NaN for an arm that has none."""
        return self._numbers(field, values, _ANY, of_flows=False)

    def of_flows(self, field: str, values: PerArm, bounds: ByFlow = _AMOUNT) -> Floats:
        """The same, of a field that only flows may have."""
        return self._numbers(field, values, bounds, of_flows=True)

    def delivered(self, values: PerArm, slots: int) -> Floats:
        """The bytes [N] that were delivered within `slots` slots.

        An amount far beyond the cell's capacity, as from a counter that has wrapped, is a bad entry.
        """
        fitting = self._cell.flows.most_bytes * slots if self._cell.flows else 0.0
        bounds = ByFlow(0.0, _MOST_DELIVERED * fitting, whole=False)

        def cause(amount: float) -> str:
            over = f", over {_MOST_DELIVERED} times the {fitting:.6g} bytes that fit in {slots:,} slot(s)"
            return over if amount > 0 else "; give a number from 0 up"

        return self._numbers("feedback.delivered", values, bounds, True, cause)

    def _numbers(
        self,
        field: str,
        values: PerArm,
        bounds: ByFlow,
        of_flows: bool,
        cause: Callable[[float], str] | None = None,
    ) -> Floats:
        places, given = self._places(field, values), as_numbers(values)
        numbers, cell = np.empty(len(self._cell.ids)), self._cell
        is_open = cell.terms["is_flow"].copy() if of_flows and cell.has_bandits else _ALL_OPEN
        faults = lay_out_numbers(given, places, is_open, *bounds, numbers)
        for k, n, fault in _faulty(faults, places) if faults is not None else ():
            span = f"from {bounds.least:g} " + (f"to {bounds.most:g}" if bounds.most < np.inf else "up")
            cure = cause(given[k]) if cause else f"; give a {'whole ' * bounds.whole}number {span}"
            causes = {HUGE: _TOO_LARGE, NOT_A_FLOW: "is not a flow, and so has none; leave it out"}
            self._reject_arm(n, field, causes.get(fault, f"has {given[k]:.15g}{cure}"))
        return numbers

    def _reject_arm(self, n: int, field: str, cause: str, code: str | None = None) -> None:
        self.reject(self._cell.ids[n], f"{field}: arm '{self._cell.ids[n]}' {cause}", code)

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

    def _places(self, field: str, values: PerArm) -> Ints:
        """Where each of the `values` stands in the roster. It is empty if they are the roster, in order."""
        count = len(self._cell.ids)
        if isinstance(values, dict):
            if (ids := list(values)) == self._last_ids:
                return self._last_places
            places = self.places(field, ids)
            if field == "states" and places.min(initial=0) >= 0:
                self._last_ids, self._last_places = ids, places
            return places
        if not self._has_token:
            raise Refusal(f"{field}: an array needs the cell's roster token; add `roster`, or give an object")
        if len(values) != count:
            raise Refusal(f"{field}: {len(values)} entries for {count} arms; give one each, null for none")
        return _IN_ORDER


def _faulty(faults: Ints, places: Ints) -> Iterator[tuple[int, int, int]]:
    """Each bad entry's index, its place in the roster, and its fault."""
    for k in np.flatnonzero(faults).tolist():
        yield k, int(places[k]) if len(places) else k, int(faults[k])
