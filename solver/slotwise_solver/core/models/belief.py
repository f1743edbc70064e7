"""The Bayes filter of a channel with two hidden states. A belief b is the probability of the good state.

predict k slots ahead:  b <- stationary + persistence^k (b - stationary)
update with an ack:     b <- b P(ack | good) / (b P(ack | good) + (1 - b) P(ack | bad))
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Hidden:
    """The parameters of one hidden channel as numbers, or of many as arrays [N].

    Attributes:
        stationary: The long-run probability of the good state.
        persistence: 1 - P(good to bad) - P(bad to good); negative for a channel that tends to flip.
        given: The belief in the first slot, or NaN for the stationary one.
        forgets: Whether the belief is reset to the stationary one while the arm is unavailable.
        stay_if_idle, stay_if_served: The probability that the arm is still available in the next slot.
        return_probability, down_slots: An absence ends with this probability in each slot, or after this
            many slots. The one that does not apply is 0.
    """

    stationary: Any
    persistence: Any
    ack_if_bad: Any
    ack_if_good: Any
    given: Any
    forgets: Any
    stay_if_idle: Any
    stay_if_served: Any
    return_probability: Any
    down_slots: Any

    @classmethod
    def gather(cls, models: Sequence["Hidden | None"], places: Ints) -> Self:
        """Arrays whose entry n is from models[places[n]]. None gives a channel that is always available."""
        dummy = cls(0.0, 0.0, 0.0, 0.0, 0.0, False, 1.0, 1.0, 1.0, 0)
        columns = ([getattr(model or dummy, field.name) for model in models] for field in fields(cls))
        return cls(*(np.array(column)[places] for column in columns))

    @property
    def first(self) -> Floats:
        beliefs: Floats = np.where(np.isnan(self.given), self.stationary, self.given)
        return beliefs

    def aged(self, beliefs: Floats, slots: int) -> Floats:
        """The prediction of `beliefs` after `slots` slots without an observation."""
        # The sign is kept apart, as a float cannot hold the parity of a large number of slots.
        decay = np.abs(self.persistence) ** float(slots) * np.sign(self.persistence) ** (slots % 2)
        later: Floats = self.stationary + decay * (beliefs - self.stationary)
        return np.minimum(np.maximum(later, 0.0), 1.0)

    def away(self, beliefs: Floats, absent: Any) -> Floats:
        return np.where(absent & self.forgets, self.stationary, beliefs)

    def seen(self, beliefs: Floats, acks: Any) -> Floats:
        """The posterior belief about a slot, given its ack: 1, 0, or NaN for none.

        If the belief makes the ack impossible, the prior 0.5 is used instead. An ack that is impossible in
        both states is ignored.
        """
        if_good = 1 - acks + (2 * acks - 1) * self.ack_if_good
        if_bad = 1 - acks + (2 * acks - 1) * self.ack_if_bad
        prior = np.where(beliefs * if_good + (1 - beliefs) * if_bad > 0, beliefs, 0.5)
        evidence = prior * if_good + (1 - prior) * if_bad
        informative = evidence > 0
        return np.where(informative, prior * if_good / np.where(informative, evidence, 1.0), beliefs)
