"""An arm's model in a given cell: the small tables that every slot reads, and a cache of its solutions."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.models.kind import Estimate, Kind, Tables

Result = TypeVar("Result")

# A learned model keeps its tables if they have at most this many transition probabilities. Otherwise a
# plan for many small models would spend a third of its time on building them again.
_WORTH_KEEPING = 1024


def model_json(kind: Kind) -> bytes:
    """Canonical JSON, so that equal models give equal bytes: defaults filled in, fields in order."""
    return kind.model_dump_json(exclude_none=True).encode()


def content_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


class Model:
    """A model with S states, in a cell with H resources.

    It stores O(S) numbers, and `tables` builds the transitions on demand, because a few bytes of JSON can
    describe a million of them.

    Attributes:
        key: The content hash, equal for equal models as registered.
        estimate: The learned values of the parameters that the kind leaves open, or None.
        size: S, the number of states in which the arm is available.
        planned_size: S plus the number of states in which it is unavailable.
        rewards: [S, 1 + H].
        penalties: [S, 1 + H], or None.
        usable: [S], true where a grant is of use to the arm.
        lookahead: [S, H]: the reward that serving adds over this slot and the next. It needs no solving.
        penalty_lookahead: [S, H]: the penalty that serving adds over the same two slots.
    """

    def __init__(
        self, kind: Kind, resources: tuple[str, ...], key: str, estimate: Estimate | None = None
    ) -> None:
        self.kind, self.resources, self.key, self.estimate = kind, resources, key, estimate
        self._kept: Tables | None = None
        tables = self.tables()
        if estimate and tables.transitions.size <= _WORTH_KEEPING:
            self._kept = tables
        self.planned_size: int = tables.rewards.shape[1]
        self.size = self.planned_size - tables.away
        self.first_state, self.saturates = tables.first_state, tables.saturates
        self.guessed, self.unknown_rewards = tables.guessed, tables.unknown_rewards
        self.hidden = tables.hidden
        self.rewards = self.by_state(tables.rewards)[: self.size]
        self.best_reward = float(self.rewards.max())
        self.penalties = None if tables.penalties is None else self.by_state(tables.penalties)[: self.size]
        self.usable = np.ones(self.size, bool) if tables.futile is None else ~tables.futile
        self.lookahead = self._lookahead(tables.transitions, tables.rewards)
        self.penalty_lookahead = np.zeros_like(self.lookahead)
        if tables.penalties is not None:
            self.penalty_lookahead -= self._lookahead(tables.transitions, -tables.penalties)
        self._solved: dict[Hashable, tuple[Hashable, Any]] = {}

    def tables(self) -> Tables:
        if self.estimate is None:
            return self.kind.tabulate(self.resources)
        return self._kept or self.kind.fitted(self.resources, self.estimate)

    def _lookahead(self, transitions: Floats, rewards: Floats) -> Floats:
        future = transitions @ rewards.max(axis=0)
        return (gain(self.by_state(rewards)) + gain(self.by_state(future)))[: self.size]

    @property
    def rate(self) -> Floats:
        """[S, H]: the reward that serving adds in this slot, or `lookahead` if that is 0 everywhere."""
        now = gain(self.rewards)
        return now if now.any() else self.lookahead

    def by_action(self, table: Floats) -> Floats:
        """[A, ...] as [1 + H, ...]. If A is 2, the one active action is repeated for every resource."""
        return table[np.minimum(np.arange(1 + len(self.resources)), len(table) - 1)]

    def by_state(self, table: Floats) -> Floats:
        """[A, S] as [S, 1 + H]."""
        return self.by_action(table).T

    def solved(self, solve: Callable[..., Result], *arguments: Hashable) -> Result:
        """`solve(self, *arguments)`, cached until the arguments change, so a join solves only its model."""
        known = self._solved.get(solve)
        if known is None or known[0] != arguments:
            known = self._solved[solve] = (arguments, solve(self, *arguments))
        return cast(Result, known[1])


def gain(table: Floats) -> Floats:
    """[..., 1 + H] as [..., H]: what each resource adds to the passive action."""
    return table[..., 1:] - table[..., :1]


def moves_by_itself(model: Model) -> bool:
    """Whether the transitions are the same under every action."""
    transitions = model.tables().transitions
    return bool((transitions == transitions[0]).all())
