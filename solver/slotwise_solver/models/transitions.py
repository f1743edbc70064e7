"""Observed moves of arms, from the log or from an import."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints

LONGEST_GAP = 32
"""Two acks that are more slots apart count as this far apart."""


@dataclass(frozen=True)
class Transitions:
    """Columns of equal length. `arm` is a place in the roster, states count from 0, and NaN is unknown."""

    arm: Ints
    state: Ints
    action: Ints
    reward: Floats
    penalty: Floats
    next_state: Ints

    @classmethod
    def join(cls, parts: Sequence["Transitions"]) -> Self:
        whole, number = np.empty(0, np.int64), np.empty(0)
        columns = zip(
            (whole, whole, whole, number, number, whole), *(vars(p).values() for p in parts), strict=True
        )
        return cls(*(np.concatenate(column) for column in columns))

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.arm)
