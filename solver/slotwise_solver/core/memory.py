"""What a cell carries from one slot to the next: arrays of records, which the step changes in place."""

from collections.abc import Iterator, Sequence
from functools import cache
from math import prod
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.records import Rows, Runs, Scratch, State
from slotwise_solver.core.state import Repairs, Totals

Columns = dict[str, NDArray[Any]]
Kind = TypeVar("Kind", bound=Scratch)
_Key = type[Kind] | tuple[type[Kind], str]


class Memory:
    """A cell's records by class: `memory[Ledger]` is [R, N], for R independent runs of N arms.

    An array is created on first use, and only the simulator has more than one run. A tag tells apart several
    arrays of one class, as in `memory[VirtualQueue, "min_share"]`.

    Attributes:
        slot: The number of the last slot that was decided.
        stored: The columns that were read from the store, by name. They initialise the `State` records, and a
            column that no record claims is kept as it is.
        groups: For "slices" and "resources", their names and a `Memory` with one record for each name.
        untold_repairs: How many numbers were reset that no event has told of yet.
    """

    def __init__(
        self, count: int, runs: int = 1, slot: int | None = None, stored: Columns | None = None
    ) -> None:
        self.shape, self.slot, self.stored = (runs, count), slot, stored or {}
        self.groups: dict[str, tuple[tuple[str, ...], Memory]] = {}
        self.untold_repairs = 0
        self._held: dict[Any, Any] = {}
        self.step: Any = None  # The `Step` that last decided with this memory.

    def __getitem__(self, key: _Key[Kind]) -> Rows[Kind]:
        rows: Rows[Kind] | None = self._held.get(key)
        if rows is None:
            kind = key[0] if isinstance(key, tuple) else key
            rows = kind.zeros(*self.shape[: 2 - kind.per_cell], *[kind.depth] * bool(kind.depth))
            for field, name in stored_names(cast(Any, key)).items() if self.stored else ():
                if name in self.stored:
                    rows[field] = self.stored[name]
            self._held[key] = rows
        return rows

    def runs(self, kind: type[Kind]) -> Runs[Kind]:
        """The same as `memory[kind]`, typed so that an index gives one run's records."""
        return cast(Runs[Kind], self[kind])

    def only_if(self, wanted: object, kind: type[Kind]) -> Any:
        """The records if `wanted`. Otherwise an array with no runs, which tells a kernel to skip them."""
        return self[kind] if wanted else _nothing(cast(Any, kind))

    def stacked(self, kind: type[Kind], tags: Sequence[str]) -> Any:
        """[tags, R, N]: the records `memory[kind, tag]` of all the tags, moved into one array."""
        parts: list[Any] = [self[kind, tag] for tag in tags]
        stack = np.frombuffer(bytearray().join([part.tobytes() for part in parts]), kind.dtype)
        stack = stack.reshape(len(tags), *self.shape)
        self._held.update(zip([(kind, tag) for tag in tags], stack, strict=True))
        return stack

    def group(self, kind: str, names: tuple[str, ...]) -> "Memory":
        """The memory of the slices or resources with these names. Records follow a name if it moves."""
        known, memory = self.groups.get(kind) or ((), Memory(0, self.shape[0]))
        if known != names:
            places = np.array([known.index(name) if name in known else -1 for name in names], np.int64)
            self.groups[kind] = names, memory = names, memory.rearranged(places)
        return memory

    def states(self) -> Iterator[tuple[Any, NDArray[Any]]]:
        return ((key, rows) for key, rows in self._held.copy().items() if stored_names(key))

    def untaken(self) -> Columns:
        """The columns of `stored` that no `State` record has claimed so far."""
        if not self.stored:
            return {}
        taken = {name for key, _ in self.states() for name in stored_names(key).values()}
        return {name: column for name, column in self.stored.items() if name not in taken}

    def repair(self) -> None:
        """Reset every NaN or infinity to 0, the initial value of all state, and count it in `Repairs`."""
        count = 0
        for memory in (self, *(own for _, own in self.groups.values())):
            numbers = [(column, True) for column in memory.untaken().values() if column.dtype.kind == "f"]
            for _, rows in memory.states():
                real: Any = real_fields(rows.dtype)
                numbers.append((rows.view(np.float64).reshape(-1, len(real)), real))
            for values, real in numbers:
                if (broken := ~np.isfinite(values) & real).any():
                    values[broken], count = 0.0, count + int(broken.sum())
        if count:
            self.untold_repairs += count
            self[Repairs]["repairs"] += count
            self[Repairs]["repaired_at"] = self[Totals]["slots"]

    def copy(self) -> "Memory":
        return self.rearranged(None)

    def rearranged(self, sources: Ints | None) -> "Memory":
        """A copy for a roster whose arm n was arm sources[n], or is new where that is -1. It has one run."""

        def moved(array: NDArray[Any]) -> NDArray[Any]:
            """It works on bytes, since numpy would copy records field by field."""
            if sources is None or array.ndim == 1:
                return np.ndarray(array.shape, array.dtype, bytearray(array.tobytes()))
            blank, shape = (
                bytes(array.itemsize * prod(array.shape[2:])),
                (1, array.shape[1] + 1, *array.shape[2:]),
            )
            return np.ndarray(shape, array.dtype, array.tobytes() + blank).take(sources, axis=1)

        stored = {name: moved(column) for name, column in self.untaken().items()}
        new = Memory(self.shape[1] if sources is None else len(sources), self.shape[0], self.slot, stored)
        new.groups = {kind: (names, memory.copy()) for kind, (names, memory) in self.groups.copy().items()}
        new.untold_repairs = self.untold_repairs
        new._held = {key: moved(rows) for key, rows in self.states()}
        return new


@cache
def stored_names(key: Any) -> dict[str, str]:
    """Each field's column name in the store. It is empty for a record class that is not stored."""
    kind, tag = (key[0], f":{key[1]}") if isinstance(key, tuple) else (key, "")
    fields = kind.dtype.names if issubclass(kind, State) else ()
    return {
        field: "total:" * kind.per_cell + kind.stored_as.get(field, field) + tag for field in fields or ()
    }


@cache
def real_fields(dtype: np.dtype[Any]) -> Bools:
    """For each field of a `State`, whether it is a float. The others are integers, and all have 8 bytes."""
    return np.array([dtype[name].kind == "f" for name in dtype.names or ()])


@cache
def _nothing(kind: Any) -> Any:
    return kind.zeros(0, 0, *[kind.depth] * bool(kind.depth))
