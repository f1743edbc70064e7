"""A channel whose good or bad state is hidden, and shows only through acknowledgements.

Kaza, Meshram, Mehta and Merchant, Constrained Restless Bandits for Dynamic Scheduling in Cyber-Physical
Systems, Sections II and III. Their belief is in the bad state; ours is in the good one.

The arm's state is its belief, on an even grid. A belief between two points is split between them,
which can only raise the arm's value, so a bound stays a bound. With `availability`, a second copy of
the grid holds the beliefs of the arm while it is away.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.models.belief import Hidden
from slotwise_solver.core.models.counts import Evidence
from slotwise_solver.core.models.kind import Estimate, Kind, Posterior, Tables
from slotwise_solver.core.models.posterior import Chance
from slotwise_solver.core.models.transitions import LONGEST_GAP
from slotwise_solver.core.schema import MAX_STATES, Number, Probability, Schema, Whole

_DEFAULT_SWITCHING = 0.25  # both switching probabilities, until they are learned
_PAIR = Field(min_length=2, max_length=2, fail_fast=True)


class Availability(Schema):
    """How the channel comes and goes."""

    stay_if_served: Probability = Field(
        description="The probability that it is still available in the slot after one that served it."
    )
    stay_if_idle: Probability = Field(
        description="The probability that it is still available in the slot after one that did not serve it."
    )
    return_probability: Annotated[float, Field(gt=0, le=1)] | None = Field(
        None, description="The probability that an absence ends, in each slot of it."
    )
    down_slots: Annotated[int, Field(ge=1, le=10**6), Whole] | None = Field(
        None, description="In place of `return_probability`: how many slots each absence lasts."
    )

    @model_validator(mode="after")
    def _one_way_back(self) -> Self:
        if (self.return_probability is None) == (self.down_slots is None):
            raise ValueError("give either return_probability or down_slots")
        return self


class Channel(Kind):
    """No state is reported: the service keeps the belief that the channel is good."""

    kind: Literal["channel"] = Field(
        description="A channel that is good or bad, and shows that only through acks."
    )
    p_good_to_bad: Probability | None = Field(
        None,
        description="The probability that a good channel is bad in the next slot. Leave this and "
        "`p_bad_to_good` out to have them learned.",
    )
    p_bad_to_good: Probability | None = Field(
        None, description="The probability that a bad channel is good in the next slot."
    )
    rewards: Annotated[list[Number], _PAIR] = Field(
        [0.0, 1.0], description="The reward of a slot that serves it: [if bad, if good]."
    )
    ack: Annotated[list[Probability], _PAIR] = Field(
        [0.0, 1.0], description="The probability of an ack: [if bad, if good]."
    )
    belief: Probability | None = Field(
        None, description="The probability that it is good in its first slot. Default: the stationary one."
    )
    availability: Availability | None = Field(
        None, description="How it comes and goes, for the planner. Default: it is always available."
    )
    while_unavailable: Literal["evolve", "stationary"] = Field(
        "evolve",
        description="Whether the belief goes on evolving during an absence, or returns to the stationary "
        "one.",
    )
    grid: Annotated[int, Field(ge=2, le=MAX_STATES // 2), Whole] = Field(
        101, description="The number of beliefs, evenly spaced from 0 to 1, that have an index."
    )

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.p_good_to_bad is None) != (self.p_bad_to_good is None):
            raise ValueError("give both p_good_to_bad and p_bad_to_good, or neither to have them learned")
        return self

    def hidden(self) -> Hidden:
        fade, recover = (
            _DEFAULT_SWITCHING if p is None else p for p in (self.p_good_to_bad, self.p_bad_to_good)
        )
        mixing = fade + recover
        stationary = recover / mixing if mixing else 0.5
        away = self.availability or Availability(stay_if_served=1, stay_if_idle=1, down_slots=1)
        return Hidden(
            stationary=stationary,
            persistence=1 - mixing,
            ack_if_bad=self.ack[0],
            ack_if_good=self.ack[1],
            given=np.nan if self.belief is None else self.belief,
            forgets=self.while_unavailable == "stationary",
            stay_if_idle=away.stay_if_idle,
            stay_if_served=away.stay_if_served,
            return_probability=away.return_probability or 0.0,
            down_slots=away.down_slots or 0,
        )

    def shape(self, resources: Sequence[str]) -> tuple[int, int]:
        return 2, self.grid * (2 if self.availability else 1)

    def tabulate(self, resources: Sequence[str]) -> Tables:
        hidden, beliefs = self.hidden(), np.linspace(0, 1, self.grid)
        acked = (self.ack[0] + (self.ack[1] - self.ack[0]) * beliefs)[:, None]
        after = [self._on_grid(hidden.aged(hidden.seen(beliefs, np.float64(ack)), 1)) for ack in (0, 1)]
        moves = np.stack([self._on_grid(hidden.aged(beliefs, 1)), (1 - acked) * after[0] + acked * after[1]])
        rewards = np.stack([0 * beliefs, self.rewards[0] + (self.rewards[1] - self.rewards[0]) * beliefs])
        initial = self._on_grid(hidden.first[None])[0]
        stay = np.array([hidden.stay_if_idle, hidden.stay_if_served])[:, None, None]
        if stay.min() == 1:
            return Tables(moves, rewards, initial=initial, guessed=self.learns, hidden=hidden)

        # A fixed time away is planned as a random one with the same mean and the same effect on the
        # belief. That is exact in the long run, and keeps the table small however long the time is.
        def away_for(slots: int) -> Floats:
            return self._on_grid(hidden.away(hidden.aged(beliefs, slots), np.bool_(slots > 0)))

        fixed = int(hidden.down_slots)
        back = 1 / fixed if fixed else hidden.return_probability
        waiting = np.broadcast_to(away_for(0 if fixed else 1), moves.shape)
        transitions = np.block(
            [[stay * moves, (1 - stay) * moves @ away_for(fixed)], [back * waiting, (1 - back) * waiting]]
        )
        # An absent arm cannot be served. The tables express this by a cost far above any reward.
        absent = np.outer([0, -10 * (max(map(abs, self.rewards)) or 1)], np.ones(self.grid))
        rewards, initial = np.hstack([rewards, absent]), np.pad(initial, (0, self.grid))
        return Tables(
            transitions, rewards, initial=initial, guessed=self.learns, hidden=hidden, away=self.grid
        )

    def _on_grid(self, beliefs: Floats) -> Floats:
        """[beliefs, grid]: each belief as a mix of its two neighbours on the grid."""
        distances: Floats = np.abs(np.round(beliefs[:, None] * (self.grid - 1), 12) - np.arange(self.grid))
        return np.maximum(1 - distances, 0.0)

    def conditions(self) -> list[str]:
        """The sufficient condition of Theorem 2 in Kaza et al.; b and c are the theorem's constants."""
        gain, signal = self.rewards[1] - self.rewards[0], self.ack[1] - self.ack[0]
        if signal <= 0 or not 0 <= self.rewards[0] < self.rewards[1] <= 1:
            return []
        b, persistence = gain / signal, self.hidden().persistence
        c = max(1, b)
        holds = 0 < persistence < b / (b + 3 * c + 1) or 0 < -persistence < b / (b + c + 1)
        return ["weak-correlation"] if holds else []

    @property
    def learns(self) -> bool:
        return self.p_good_to_bad is None

    def counted(self, resources: Sequence[str]) -> tuple[int, int]:
        return LONGEST_GAP, 2

    def posterior(self, evidence: Evidence) -> Posterior | None:
        """The switching probabilities, drawn from their posterior on a 40 x 40 grid under a uniform prior.

        The counts are pairs of successive acks as [slots between them - 1, first ack, second ack], and the
        likelihood is the product of P(second ack | first ack, gap). The draw uses the Gumbel-max trick.
        """
        points = np.sin(np.linspace(0, np.pi / 2, 42)[1:-1]) ** 2  # closer together near 0 and 1
        fade, recover = (grid.ravel() for grid in np.meshgrid(points, points))
        good, (if_bad, if_good) = recover / (fade + recover), self.ack
        joint = np.stack([good * (1 - if_good), good * if_good])
        after_ack = joint / (joint + np.outer([1 - if_bad, if_bad], 1 - good) + 1e-300)
        gaps = np.arange(1, LONGEST_GAP + 1)[:, None, None]
        later = good + (1 - fade - recover) ** gaps * (after_ack - good)
        acked, counts = np.clip(if_bad + (if_good - if_bad) * later, 1e-9, 1 - 1e-9), evidence.own.table()
        terms = counts[:, :, 1, None] * np.log(acked) + counts[:, :, 0, None] * np.log1p(-acked)
        log_area = 0.5 * np.log(fade * (1 - fade) * recover * (1 - recover))  # of each cell of the grid
        log_posterior = terms.sum(axis=(0, 1)) + log_area

        def draw(random: Chance) -> Estimate:
            drawn = np.argmax(log_posterior + (random.gumbel(size=len(fade)) if random else 0))
            return {"p_good_to_bad": fade[drawn], "p_bad_to_good": recover[drawn]}

        return draw
