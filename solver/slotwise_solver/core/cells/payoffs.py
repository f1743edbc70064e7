"""What the models expect each action to earn and to cost."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.cells.roster import Roster


@dataclass(frozen=True)
class Payoffs:
    """Expected rewards and penalties, [rows, 1 + H]: column 0 is for idling, and column h for resource h.

    Attributes:
        penalties: NaN where unknown; None if no arm has penalties.
        unknown_rewards: [N], the arms whose rewards are known only from reports; None if there are none.
        unit: The widest range of any arm's rewards, or 1. Tolerances and step sizes are scaled by it.
    """

    rewards: Floats
    penalties: Floats | None
    unknown_rewards: Bools | None
    unit: float

    @classmethod
    def of(cls, roster: Roster) -> Self:
        rewards = list(map(roster.rewards, roster.cohorts))
        tables, penalties = [cohort.penalties for cohort in roster.cohorts], None
        if any(table is not None for table in tables):
            pairs = zip(tables, rewards, strict=True)
            penalties = roster.stack((np.nan * like if t is None else t for t, like in pairs), passive=True)
        unknown = roster.per_arm(lambda cohort: cohort.model.unknown_rewards).astype(bool)
        return cls(
            rewards=roster.stack(rewards, passive=True),
            penalties=penalties,
            unknown_rewards=unknown if unknown.any() else None,
            unit=max((float(np.ptp(table)) for table in rewards), default=0.0) or 1.0,
        )
