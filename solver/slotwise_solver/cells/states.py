"""The states that each arm can be in, and the rows that they stand for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Bools, Ints
from slotwise_solver.cells.roster import Roster
from slotwise_solver.models.belief import Hidden


@dataclass(frozen=True)
class States:
    """Arrays [N]. Arm n in state s, counted from 0, is row base[n] + s.

    Attributes:
        offsets: [cohorts + 1], where each cohort's rows start.
        usable: [rows], whether a grant is of any use there.
        first: The number that users give to state 0.
        saturates: Whether a state past the last counts as the last.
        hidden: None if no arm has a hidden state.
    """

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
        return cls(
            offsets=offsets,
            usable=np.concatenate([np.empty(0, bool), *(cohort.model.usable for cohort in roster.cohorts)]),
            base=offsets[roster.cohort_of],
            sizes=np.diff(offsets)[roster.cohort_of],
            first=roster.per_arm(lambda cohort: cohort.model.first_state).astype(np.int64),
            saturates=roster.per_arm(lambda cohort: cohort.model.saturates).astype(bool),
            is_hidden=roster.per_arm(lambda cohort: cohort.model.hidden is not None).astype(bool),
            hidden=Hidden.gather(hidden, roster.cohort_of) if any(hidden) else None,
        )
