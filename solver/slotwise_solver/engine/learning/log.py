"""From a cell's logged slots to the transitions in them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from slotwise_solver.core.arrays import Bools, Floats
from slotwise_solver.core.history import Logged
from slotwise_solver.core.models.transitions import LONGEST_GAP, Transitions


def transitions(slots: Sequence[Logged], wanted: Bools) -> Transitions:
    """A transition for each `wanted` arm that was available in two successive slots.

    Its action is the one that the controller reported as applied, or else the one that was decided.
    """
    pairs = [pair for pair in pairwise(slots) if pair[1].report.slot == pair[0].report.slot + 1]
    if not pairs:
        return Transitions.join([])
    feedbacks, unknown = [after.report.feedback for _, after in pairs], np.full(len(wanted), np.nan)
    states, following = (np.array([pair[side].report.states for pair in pairs]) for side in (0, 1))
    actions = [
        b.actions if a.report.feedback.applied is None else a.report.feedback.applied for b, a in pairs
    ]
    kept = (wanted & (states >= 0) & (following >= 0)).ravel()
    places = slice(None) if kept.all() else np.flatnonzero(kept)

    def column(rows: ArrayLike) -> NDArray[Any]:
        return np.ravel(rows)[places]

    def reported(rows: list[Floats | None]) -> Floats:
        if all(row is None for row in rows):
            return np.broadcast_to(np.nan, int(np.count_nonzero(kept)))
        return column([unknown if row is None else row for row in rows])

    return Transitions(
        column(np.tile(np.arange(len(wanted)), len(pairs))),
        column(states),
        column(actions),
        reported([feedback.rewards for feedback in feedbacks]),
        reported([feedback.penalties for feedback in feedbacks]),
        column(following),
        column(np.repeat([before.report.slot for before, _ in pairs], len(wanted))),
    )


def ack_pairs(slots: Sequence[Logged], wanted: Bools) -> Transitions:
    """Each pair of an arm's successive acks as a transition, whose action is the slots between, less 1."""
    if not wanted.any():
        return Transitions.join([])
    last, when, parts = np.full(len(wanted), -1), np.zeros(len(wanted), np.int64), []
    for before, after in pairwise(slots):
        if (acks := after.report.feedback.acks) is not None:
            heard = np.flatnonzero(wanted & ~np.isnan(acks))
            arms = heard[last[heard] >= 0]
            gaps = np.minimum(before.report.slot - when[arms], LONGEST_GAP)
            unknown, latest = np.full(len(arms), np.nan), acks[arms].astype(np.int64)
            parts.append(Transitions(arms, last[arms], gaps - 1, unknown, unknown, latest))
            last[heard], when[heard] = acks[heard], before.report.slot
    return Transitions.join(parts)
