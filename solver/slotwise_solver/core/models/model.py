"""A model placed in a cell: what every slot needs of it, and what has been solved for it."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.models.kind import Estimate, Kind, Tables

Result = TypeVar("Result")

_WORTH_KEEPING = (
    1024  # transitions; a plan for many small estimates would spend a third of its time on tables
)


def model_json(kind: Kind) -> bytes:
    """One spelling for equal models: defaults filled in, fields in order."""
    return kind.model_dump_json(exclude_none=True).encode()


def content_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


class Model:
    """Keeps only O(S) numbers of its own: a few bytes can describe a million transitions.

    Attributes:
        key: The content hash, equal for equal models as registered.
        estimate: What stands in for the parts that the kind leaves to be learned.
        size: S, the number of states in which the arm is available.
        planned_size: With those in which it is away.
        rewards: [S, 1 + H], with H the number of resources.
        penalties: [S, 1 + H], or None.
        usable: [S]: where the arm can do something with a grant.
        lookahead: [S, H]: what serving gains over this slot and the next. It needs no solving.
        penalty_lookahead: [S, H]: what it adds to the penalty over them.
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
        self.guessed, self.hidden, self.unknown_rewards = (
            tables.guessed,
            tables.hidden,
            tables.unknown_rewards,
        )
        self.rewards = self.by_state(tables.rewards)[: self.size]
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
        """[S, H]: what serving gains in this slot or, if that is always nothing, in the next."""
        now = gain(self.rewards)
        return now if now.any() else self.lookahead

    def by_state(self, table: Floats) -> Floats:
        """[A, S] as [S, 1 + H]."""
        actions = np.minimum(np.arange(1 + len(self.resources)), len(table) - 1)
        return table[actions].T

    def solved(self, solve: Callable[..., Result], *arguments: Hashable) -> Result:
        """`solve(self, *arguments)`, remembered until the arguments change, so a join solves one model."""
        known = self._solved.get(solve)
        if known is None or known[0] != arguments:
            known = self._solved[solve] = (arguments, solve(self, *arguments))
        return cast(Result, known[1])


def gain(table: Floats) -> Floats:
    """[..., 1 + H] as [..., H]: what each resource adds to the passive action."""
    return table[..., 1:] - table[..., :1]


def moves_by_itself(model: Model) -> bool:
    transitions = model.tables().transitions
    return bool((transitions == transitions[0]).all())
