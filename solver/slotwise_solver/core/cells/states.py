"""The states that each arm can be in, and their rows in the cell's stacked tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Ints
from slotwise_solver.core.cells.roster import Roster
from slotwise_solver.core.jit import leaf
from slotwise_solver.core.models.belief import Hidden
from slotwise_solver.core.records import Record, Rows


class StateTerms(Record):
    base: int  # the row of its state 0
    size: int  # the number of its states
    units: int  # the units per slot that make a share of 1
    hidden: bool
    is_flow: bool
    has_rate: bool
    unknown_rewards: bool  # whether its rewards are known only from reports


@leaf
def row_of(terms: StateTerms, state: int, belief: float) -> tuple[int, float]:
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
        offsets: [cohorts + 1], where each cohort's rows start.
        usable: [rows], whether a grant is of any use there.
        first: The number that users give to state 0.
        saturates: Whether a state past the last counts as the last.
        hidden: The parameters of the hidden channels; None if no arm has one.
    """

    terms: Rows[StateTerms]
    offsets: Ints
    usable: Bools
    base: Ints
    sizes: Ints
    first: Ints
    saturates: Bools
    is_hidden: Bools
    hidden: Hidden | None

    @classmethod
    def of(cls, roster: Roster) -> Self:
        offsets = np.cumsum([0, *(cohort.model.size for cohort in roster.cohorts)])
        hidden = [cohort.model.hidden for cohort in roster.cohorts]
        base, sizes = offsets[roster.cohort_of], np.diff(offsets)[roster.cohort_of]
        is_hidden = roster.per_arm(lambda cohort: cohort.model.hidden is not None).astype(bool)
        is_flow = roster.per_arm(lambda cohort: cohort.model.kind.is_flow)
        unknown = roster.per_arm(lambda cohort: cohort.model.unknown_rewards)
        return cls(
            terms=StateTerms.of(
                base=base,
                size=sizes,
                units=roster.per_arm(roster.units),
                hidden=is_hidden,
                is_flow=is_flow,
                has_rate=roster.per_arm(lambda cohort: cohort.model.kind.has_rate),
                unknown_rewards=unknown,
            ),
            offsets=offsets,
            usable=np.concatenate([np.empty(0, bool), *(cohort.model.usable for cohort in roster.cohorts)]),
            base=base,
            sizes=sizes,
            first=roster.per_arm(lambda cohort: cohort.model.first_state).astype(np.int64),
            saturates=roster.per_arm(lambda cohort: cohort.model.saturates).astype(bool),
            is_hidden=is_hidden,
            hidden=Hidden.gather(hidden, roster.cohort_of) if any(hidden) else None,
        )
