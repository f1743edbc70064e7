"""The states that each arm can be in, and their rows in the cell's stacked tables."""

from dataclasses import dataclass
from typing import Self

from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.jit import leaf
from slotwise_solver.core.models.belief import Hidden
from slotwise_solver.core.records import Rows


@leaf
def row_of(terms: ArmTerms, state: int, belief: float) -> tuple[int, float]:
    """The arm's row in the tables, and how far its belief lies toward the next row.

    An absent arm, or one whose state its model no longer has, gets the nearest valid row.
    """
    if terms.hidden:
        point = belief * (terms.size - 1)
        return terms.base + int(point), point - int(point)
    return terms.base + max(min(state, terms.size - 1), 0), 0.0


@dataclass(frozen=True)
class States:
    """Arrays [N]. Arm n in state s, counted from 0, is row base[n] + s.

    Attributes:
        usable: [rows], whether a grant is of any use there.
        first: The number that users give to state 0.
        hidden: The parameters of the hidden channels; None if no arm has one.
    """

    usable: Bools
    base: Ints
    sizes: Ints
    first: Ints
    is_hidden: Bools
    hidden: Hidden | None

    @classmethod
    def of(cls, roster: Roster, terms: Rows[ArmTerms]) -> Self:
        hides = any(model.hidden for model in roster.models)
        return cls(
            usable=roster.by_model(lambda cohort: cohort.model.usable, dtype=bool),
            base=terms["base"].copy(),
            sizes=terms["size"].copy(),
            first=terms["first_state"],
            is_hidden=terms["hidden"],
            hidden=Hidden.gather([c.model.hidden for c in roster.cohorts], roster.cohort_of)
            if hides
            else None,
        )
