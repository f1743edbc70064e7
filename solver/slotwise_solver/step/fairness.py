"""The objective's gradient, which weighs each arm's scores: priority / (mean rate)^alpha.

Serving by that gradient reaches the optimum as the window grows (Stolyar 2005), and for alpha 1 it is
proportional fair. A mean rate is over all the slots since the arm joined, or its window, absences included.

A mean of few slots is mostly luck, and one of none would take every slot. So until its window is full, each
mean is mixed with some slots of what the arm can expect from its channel so far.
"""

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints
from slotwise_solver.cells.objective import Objective, log_shares
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory

_PRIOR_SLOTS, _SURE_SLOTS, _DOUBT = 500.0, 5.0, 5.0
_WIDEST = 40.0  # the largest natural logarithm of a weight, so that sums of scores keep some precision


def remember(objective: Objective, memory: Memory, outcome: Outcome) -> Memory:
    columns = {"age": memory["age"] + 1, "earned": memory["earned"] + outcome.rewards}
    if objective.common_alpha != 0:
        span = np.minimum(memory["rate_span"] + 1, objective.windows)
        mean = memory["mean_rate"] + (np.maximum(outcome.rewards, 0.0) - memory["mean_rate"]) / span
        columns |= {"mean_rate": mean * objective.fair, "rate_span": span}
    return memory.updated(columns)


def revise(objective: Objective, memory: Memory, old: Outcome, new: Outcome, age: int) -> Memory:
    span = np.maximum(memory["rate_span"], 1)
    weight = np.where(span < objective.windows, 1.0, (1 - 1 / span) ** age) / span * objective.fair
    change = weight * (np.maximum(new.rewards, 0.0) - np.maximum(old.rewards, 0.0))
    return memory.updated({"mean_rate": np.maximum(memory["mean_rate"] + change, 0.0)})


def achieved(objective: Objective, memory: Memory) -> Floats:
    """[...]: the objective's value on the arms' mean rewards so far."""
    with np.errstate(invalid="ignore"):
        return np.where(memory["age"].any(axis=-1), objective.value(memory["earned"] / memory["age"]), np.nan)


def weights(
    objective: Objective, memory: Memory, rates: Floats, available: Bools, capacity: int
) -> tuple[Floats, Memory]:
    """[..., N] for the arms' present `rates` [..., N] on one unit, and the memory with those entered."""
    present = available & objective.fair
    seen = memory["channel_slots"] + present
    step = present / np.clip(seen, 1, objective.windows)
    mean = memory["channel_mean"] + step * (np.maximum(rates, 0.0) - memory["channel_mean"])
    square = memory["channel_square"] + step * (np.maximum(rates, 0.0) ** 2 - memory["channel_square"])
    memory = memory.updated({"channel_slots": seen, "channel_mean": mean, "channel_square": square})

    span, known = memory["rate_span"], objective.fair & (mean > 0)
    prior = np.clip(objective.windows - span, 0.0, _PRIOR_SLOTS)
    total = span * memory["mean_rate"]
    if prior.any():
        # Scaled to what the arms have really had, so that a newcomer starts level with them.
        expected = _expected(objective, mean, square, seen, known, capacity)
        scale = (_mean(total / expected, known) + _SURE_SLOTS) / (_mean(span, known) + _SURE_SLOTS)
        total = total + prior * scale * expected
    logs = np.log(np.maximum(total / (span + prior), 1e-9 * mean), where=known, out=np.zeros(memory.shape))
    if objective.common_alpha:  # only ratios matter then, and these keep their size whatever the units are
        logs = (logs - _mean(logs, known & available)) * known
    return objective.priorities * np.exp(np.clip(-objective.alphas * logs, -_WIDEST, _WIDEST)), memory


def _expected(
    objective: Objective, mean: Floats, square: Floats, seen: Ints, known: Bools, capacity: int
) -> Floats:
    """The rates of the optimum if each arm were always served at a good level: its mean plus a deviation.

    A level that rests on few slots of a changing channel is drawn toward the cell's mean.
    """
    deviation = np.sqrt(np.maximum(square - mean**2 * (1 + 1e-9), 0.0))
    levels = mean + deviation
    doubt = _DOUBT * levels * (deviation > 0) / np.sqrt(np.maximum(seen, 1))
    levels = np.where(known, levels + np.clip(_mean(levels, known) - levels, -doubt, doubt), 1.0)
    logs = log_shares(objective.priorities, levels, objective.alphas)
    shares = np.exp(np.clip(logs - _mean(logs, known), -_WIDEST, _WIDEST)) * known
    units = capacity * shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300)
    expected: Floats = levels * np.clip(units, 1e-9, objective.units)
    return expected


def _mean(values: Floats, among: Bools) -> Floats:
    count = np.maximum(among.sum(axis=-1, keepdims=True), 1)
    mean: Floats = (values * among).sum(axis=-1, keepdims=True) / count
    return mean
