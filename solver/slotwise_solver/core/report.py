"""A slot's input. Arrays are [N] in roster order, or from the simulator [R, N].

Thousands of reports stay in the log, so they are Structs that the garbage collector does not track.
"""

from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict
from numpy.typing import NDArray

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.levels import Levels
from slotwise_solver.core.memory import Columns

UNAVAILABLE = -1

_NOT_GIVEN = np.empty((0, 0))


def for_kernel(column: NDArray[Any] | None) -> NDArray[Any]:
    """`column` as [R, N]. None becomes an empty array, so that a kernel always gets the same type."""
    return _NOT_GIVEN if column is None else column[None] if column.ndim == 1 else column


class Feedback(Struct, frozen=True, gc=False):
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

    def given(self) -> Columns:
        return {name: column for name, column in asdict(self).items() if column is not None}

    def amended(self, newer: "Feedback") -> "Feedback":
        """This feedback, overwritten by each value that `newer` gives. `applied` is replaced whole."""
        own = self.given()
        return Feedback(
            **own | {n: np.where(np.isnan(c), own.get(n, c), c) for n, c in newer.given().items()}
        )

    def rearranged(self, sources: Ints) -> "Feedback":
        given = self.given().items()
        return Feedback(**{n: np.append(c, 0 if n == "applied" else np.nan)[sources] for n, c in given})


NO_FEEDBACK = Feedback()


class Report(Struct, frozen=True, gc=False):
    """One slot's report.

    Attributes:
        states: Counted from 0. A hidden state is 0, and an absent arm has UNAVAILABLE.
        levels: [..., N, H], each flow's state on each resource; None if `states` holds on all resources.
        backlogs, delays: Each flow's queue in bytes, and its head-of-line delay in ms. NaN or None is not
            given.
        limits: The values that this slot gives for entries of `LIMITS`, by name.
        late: Feedback on slots before the previous one, with their numbers.
    """

    slot: int
    states: Ints
    feedback: Feedback = NO_FEEDBACK
    levels: Levels | None = None
    backlogs: Floats | None = None
    delays: Floats | None = None
    limits: Columns | None = None
    late: tuple[tuple[int, Feedback], ...] = ()

    def arrays(self) -> Columns:
        """All the arrays of the report, by name. Late feedback is named as in `rewards@SLOT`."""
        named = {
            "state": self.states,
            "levels": self.levels,
            "backlogs": self.backlogs,
            "delays": self.delays,
        }
        named |= {f"{name}@{slot}": c for slot, late in self.late for name, c in late.given().items()}
        return {n: c for n, c in named.items() if c is not None} | self.feedback.given() | (self.limits or {})
