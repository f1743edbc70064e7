"""The Bayes filter of a hidden good or bad state. A belief is the probability that it is good."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Hidden:
    """The parameters of one arm as numbers, or of many as arrays.

    Attributes:
        persistence: 1 less the two switching probabilities; negative for a channel that tends to flip.
        given: The first belief, or NaN for the stationary one.
        forgets: Whether the belief is the stationary one after a slot away.
        return_probability, down_slots: One of them is 0.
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
        """Arrays with entry n from models[places[n]]. An arm with nothing hidden gets a dummy that stays."""
        dummy = cls(0.0, 0.0, 0.0, 0.0, 0.0, False, 1.0, 1.0, 1.0, 0)
        columns = ([getattr(model or dummy, field.name) for model in models] for field in fields(cls))
        return cls(*(np.array(column)[places] for column in columns))

    @property
    def first(self) -> Floats:
        beliefs: Floats = np.where(np.isnan(self.given), self.stationary, self.given)
        return beliefs

    def aged(self, beliefs: Floats, slots: int) -> Floats:
        # The sign is kept apart, as a float cannot hold the parity of a large number of slots.
        decay = np.abs(self.persistence) ** float(slots) * np.sign(self.persistence) ** (slots % 2)
        later: Floats = self.stationary + decay * (beliefs - self.stationary)
        return np.minimum(np.maximum(later, 0.0), 1.0)

    def away(self, beliefs: Floats, absent: Any) -> Floats:
        return np.where(absent & self.forgets, self.stationary, beliefs)

    def seen(self, beliefs: Floats, acks: Any) -> Floats:
        """The belief about a slot given its ack: 1, 0, or NaN for none.

        An ack that the belief calls impossible is weighed against an even prior, and one that is
        impossible in both states is ignored.
        """
        if_good = 1 - acks + (2 * acks - 1) * self.ack_if_good
        if_bad = 1 - acks + (2 * acks - 1) * self.ack_if_bad
        prior = np.where(beliefs * if_good + (1 - beliefs) * if_bad > 0, beliefs, 0.5)
        evidence = prior * if_good + (1 - prior) * if_bad
        informative = evidence > 0
        return np.where(informative, prior * if_good / np.where(informative, evidence, 1.0), beliefs)
