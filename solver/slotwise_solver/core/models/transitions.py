"""Observed transitions of arms, from the log or from an import."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats, Ints

LONGEST_GAP = 32
"""Two acks that are more slots apart count as this far apart."""

_MOST_FRESH = 2**16  # the transitions that `Fresh` keeps for each cohort


@dataclass(frozen=True)
class Transitions:
    """Columns of equal length. `arm` is a place in the roster, states count from 0, and NaN is unknown.

    `slot` is the cell's own number of the slot that a row starts from, and -1 for an imported row.
    """

    arm: Ints
    state: Ints
    action: Ints
    reward: Floats
    penalty: Floats
    next_state: Ints
    slot: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        if len(self.slot) < len(self.arm):
            object.__setattr__(self, "slot", np.full(len(self.arm), -1))

    @classmethod
    def join(cls, parts: Sequence["Transitions"]) -> Self:
        whole, number = np.empty(0, np.int64), np.empty(0)
        columns = zip(
            (whole, whole, whole, number, number, whole, whole),
            *(vars(p).values() for p in parts),
            strict=True,
        )
        return cls(*(np.concatenate(column) for column in columns))

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.arm)


@dataclass(frozen=True)
class Fresh:
    """The transitions logged since the last plan, by cohort key, and the number of slots that they cover.

    `outdated` has the keys of the cohorts whose earlier transitions a drift has made worthless.
    """

    transitions: dict[str, Transitions] = field(default_factory=dict)
    slots: int = 0
    outdated: frozenset[str] = frozenset()

    def extended(self, keys: Sequence[str], cohort_of: Ints, seen: Transitions) -> "Fresh":
        found = dict(self.transitions)
        for place in np.unique(cohort_of[seen.arm]).tolist():
            before = [found[keys[place]]] if keys[place] in found else []
            joined = Transitions.join([*before, seen[cohort_of[seen.arm] == place]])
            found[keys[place]] = joined[-_MOST_FRESH:]
        return Fresh(found, self.slots, self.outdated)
