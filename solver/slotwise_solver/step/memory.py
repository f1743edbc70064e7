"""What a cell carries from one slot to the next, and the records that a slot passes around.

Arrays are [..., N] in roster order. The service has no leading axes; the simulator has one, for
independent runs. A slot makes a dozen of these records, and a frozen dataclass is slow to make.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.base.arrays import Floats, Ints

UNAVAILABLE = -1
Columns = dict[str, NDArray[Any]]
Levels = NDArray[np.int16]


class Feedback(NamedTuple):
    """What is known of a past slot. NaN, or None for a whole array, is unknown.

    Attributes:
        applied: The actions really taken, when they were not the decision.
        acks: 1 or 0.
        delivered: The bytes that a flow's grant really carried.
    """

    rewards: Floats | None = None
    penalties: Floats | None = None
    applied: Ints | None = None
    acks: Floats | None = None
    delivered: Floats | None = None

    def amended(self, newer: "Feedback") -> "Feedback":
        """With each value that `newer` has in place of its own. `applied` is replaced whole."""
        pairs = zip(self, newer, strict=True)
        return Feedback._make(
            a if b is None else b if a is None else np.where(np.isnan(b), a, b) for a, b in pairs
        )

    def rearranged(self, sources: Ints) -> "Feedback":
        told = {name: column for name, column in self._asdict().items() if column is not None}
        return Feedback(
            **{n: np.append(column, 0 if n == "applied" else np.nan)[sources] for n, column in told.items()}
        )


class Report(NamedTuple):
    """A slot's input. `states` count from 0, are 0 where hidden, and UNAVAILABLE for an absent arm.

    Attributes:
        levels: [..., N, H], the flows' states on each resource; None where `states` holds on all.
        backlogs, delays: Of the flows, in bytes and ms. NaN, or None for a whole array, is not given.
        capacities: [H], for this slot alone.
        late: Feedback on slots before the previous one, with their numbers.
    """

    slot: int
    states: Ints
    feedback: Feedback = Feedback()
    levels: Levels | None = None
    backlogs: Floats | None = None
    delays: Floats | None = None
    capacities: Ints | None = None
    late: tuple[tuple[int, Feedback], ...] = ()

    def arrays(self) -> Columns:
        """All that it says, by name."""
        named: dict[str, Any] = {"state": self.states, **self.feedback._asdict()}
        named |= {
            "levels": self.levels,
            "backlogs": self.backlogs,
            "delays": self.delays,
            "capacities": self.capacities,
        }
        named |= {
            f"{name}@{slot}": values for slot, told in self.late for name, values in told._asdict().items()
        }
        return {name: values for name, values in named.items() if values is not None}


@dataclass(slots=True)
class Memory:
    """Named arrays, never changed in place. A name that is not there yet reads as zeros.

    So a new arm, a new policy and a newer release all start from what is stored, and a cell pays
    only for the columns that its policy uses.

    Attributes:
        shape: [..., N].
        slot: The last slot decided.
        arms: Columns of `shape`, some with one more axis.
        totals: Arrays of the cell as a whole, with the same leading axes.
    """

    shape: tuple[int, ...]
    slot: int | None = None
    arms: Columns = field(default_factory=dict)
    totals: Columns = field(default_factory=dict)

    def __getitem__(self, name: str) -> NDArray[Any]:
        column = self.arms.get(name)
        return np.zeros(self.shape, np.int64) if column is None else column

    def total(self, name: str) -> NDArray[Any]:
        value = self.totals.get(name)
        return np.zeros(self.shape[:-1]) if value is None else value

    def draft(self, name: str, dtype: type) -> NDArray[Any]:
        """A copy of a column, for a kernel to change."""
        column = self.arms.get(name)
        return np.zeros(self.shape, dtype) if column is None else column.astype(dtype, "C")

    def draft_total(self, name: str) -> Floats:
        return np.array(self.total(name), np.float64)

    def updated(self, arms: Columns, totals: Columns | None = None, slot: int | None = None) -> "Memory":
        slot = self.slot if slot is None else slot
        return Memory(self.shape, slot, self.arms | arms, self.totals | totals if totals else self.totals)

    def rearranged(self, sources: Ints) -> "Memory":
        """For a new roster whose arm n was arm sources[n], or is new where that is -1."""
        axis, arms = len(self.shape) - 1, {}
        for name, column in self.arms.items():
            blank = [(0, int(each == axis)) for each in range(column.ndim)]
            arms[name] = np.pad(column, blank).take(sources, axis)
        return Memory((*self.shape[:-1], len(sources)), self.slot, arms, self.totals)
