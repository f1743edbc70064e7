"""What the models expect each action to earn and to cost."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Roster


@dataclass(frozen=True)
class Payoffs:
    """Expected rewards and penalties, [rows, 1 + H]: column 0 is for idling, and column h for resource h.

    Attributes:
        penalties: NaN where unknown; None if no arm has penalties.
    """

    rewards: Floats
    penalties: Floats | None
    _models: list[Floats]

    @classmethod
    def of(cls, roster: Roster) -> Self:
        penalties, models = None, {model: roster.rewards(cohort) for model, cohort in roster.models.items()}
        if any(model.penalties is not None for model in models) or any(c.penalised for c in roster.cohorts):
            tables = (
                np.nan * c.model.rewards if c.penalties is None else c.penalties for c in roster.cohorts
            )
            penalties = roster.stack(tables, passive=True)
        rewards = roster.by_model(lambda cohort: models[cohort.model], 1 + len(roster.resources))
        return cls(rewards, penalties, list(models.values()))

    @cached_property
    def unit(self) -> float:
        """The widest range of any arm's rewards, or 1. Tolerances and step sizes are scaled by it."""
        return max((float(np.ptp(table)) for table in self._models), default=0.0) or 1.0
