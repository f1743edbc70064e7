"""What the ledger says so far: each arm's means, and how they compare with its promises."""

from dataclasses import dataclass

import numpy as np

from slotwise_solver.base.arrays import Floats, Ints
from slotwise_solver.cells.cell import Cell
from slotwise_solver.promises.promise import Promise, Quantity
from slotwise_solver.step import fairness, slicing
from slotwise_solver.step.memory import Feedback, Memory
from slotwise_solver.step.observe import observe

_UNTOLD = Feedback()


@dataclass(frozen=True)
class Means:
    """Means per slot up to and with the last decision; NaN where there is nothing to average.

    Attributes:
        reward, rate: Over the arm's available slots, and over all of the cell's.
        achieved: By the name of each kind of promise in the cell.
        cell_reward, objective: [...].
        slice_shares: [..., K]; the others are [..., N].
    """

    share: Floats
    reward: Floats
    rate: Floats
    penalty: Floats
    longest_wait: Ints
    achieved: dict[str, Floats]
    violation: Floats
    cell_reward: Floats
    objective: Floats
    slice_shares: Floats

    def as_one_run(self) -> "Means":
        """With a leading axis of length 1."""
        arrays = {name: np.asarray(value)[None] for name, value in vars(self).items() if name != "achieved"}
        return Means(achieved={name: value[None] for name, value in self.achieved.items()}, **arrays)


def achieved(cell: Cell, memory: Memory, promise: Promise) -> Floats:
    """[..., N]: what the settled slots gave of the promise's quantity."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if promise.quantity == Quantity.WAIT:
            return memory["longest_wait"].astype(np.float64)
        if promise.quantity == Quantity.SHARE:
            return _share(cell, memory, usable_only=promise.owes_service)
        return _reward(memory) if promise.quantity == Quantity.REWARD else _penalty(memory)


def violations(cell: Cell, memory: Memory) -> Floats:
    """[..., N]: how far each arm's settled slots fall short of the promise that they keep worst."""
    worst = np.zeros(memory.shape)
    for promised in cell.promises:
        worst = np.maximum(worst, promised.violations(achieved(cell, memory, promised.promise)))
    return worst


def means(cell: Cell, memory: Memory, feedback: Feedback = _UNTOLD) -> Means:
    """`feedback` is on the last slot."""
    if memory.slot is not None:
        memory = observe(cell, memory, feedback)[1]
    with np.errstate(invalid="ignore"):
        cell_reward = memory.total("reward") / memory.total("slots")
        return Means(
            share=_share(cell, memory, usable_only=False),
            reward=_reward(memory),
            rate=memory["reward"] / memory.total("slots")[..., None],
            penalty=_penalty(memory),
            longest_wait=memory["longest_wait"],
            achieved={p.promise.name: achieved(cell, memory, p.promise) for p in cell.promises},
            violation=violations(cell, memory),
            cell_reward=cell_reward,
            objective=fairness.achieved(cell.objective, memory) if cell.objective else cell_reward,
            slice_shares=slicing.achieved(cell.slices, memory)
            if cell.slices
            else np.empty((*memory.shape[:-1], 0)),
        )


def _share(cell: Cell, memory: Memory, *, usable_only: bool) -> Floats:
    served, slots = memory["served"] - memory["unused"], memory["slots"]
    if usable_only:
        served, slots = served - memory["futile_served"], slots - memory["futile"]
    return np.where(slots > 0, np.maximum(served, 0) / np.maximum(slots, 1), np.nan)


def _reward(memory: Memory) -> Floats:
    """Bytes may be delivered to a flow that has had no available slot yet."""
    slots = memory["slots"] - memory["unrewarded"]
    return np.where(slots > 0, memory["reward"] / np.maximum(slots, 1), np.nan)


def _penalty(memory: Memory) -> Floats:
    mean: Floats = memory["penalty"] / memory["penalty_slots"]
    return mean
