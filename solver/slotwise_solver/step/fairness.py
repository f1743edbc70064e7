"""The objective's gradient, which weighs each arm's scores: priority / (mean rate)^alpha.

Serving by that gradient reaches the optimum as the window grows (Stolyar 2005), and for alpha 1 it is
proportional fair. A mean rate is over all the slots since the arm joined, or its window, absences included.

A mean of few slots is mostly luck, and one of none would take every slot. So until its window is full, each
mean is mixed with some slots of what the arm can expect from its channel so far.
"""

from typing import Any

import numpy as np

from slotwise_solver.base.arrays import Bools, Floats, Ints, raveled
from slotwise_solver.base.jit import kernel, leaf
from slotwise_solver.cells.objective import Objective, log_shares
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory

COLUMNS = ("channel_mean", "channel_square", "rate_span", "mean_rate")

_PRIOR_SLOTS, _SURE_SLOTS, _DOUBT = 500.0, 5.0, 5.0
_WIDEST = 40.0  # the largest natural logarithm of a weight, so that sums of scores keep some precision


def remember(objective: Objective, memory: Memory, outcome: Outcome) -> Memory:
    columns = {"age": memory["age"] + 1, "earned": memory["earned"] + outcome.rewards}
    if objective.common_alpha != 0:
        columns |= {name: memory.draft(name, np.float64) for name in ("mean_rate", "rate_span")}
        means, spans = columns["mean_rate"].ravel(), columns["rate_span"].ravel()
        follow_rates(means, spans, outcome.rewards.ravel(), objective.windows, objective.fair)
    return memory.updated(columns)


@kernel
def follow_rates(means: Floats, spans: Floats, rewards: Floats, windows: Floats, fair: Bools) -> None:
    for start in range(0, len(means), max(len(fair), 1)):
        for n, i in enumerate(range(start, start + len(fair))):
            spans[i] = min(spans[i] + 1, windows[n])
            means[i] = (means[i] + (max(rewards[i], 0.0) - means[i]) / spans[i]) * fair[n]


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
    found, seen = np.empty(memory.shape), memory.draft("channel_slots", np.int64)
    mean, square, span, mean_rate = (memory.draft(name, np.float64) for name in COLUMNS)
    arrays = raveled(found, seen, mean, square, span, mean_rate, rates, available)
    weigh(*arrays, *fixed_terms(objective, capacity))
    return found, memory.updated({"channel_slots": seen, "channel_mean": mean, "channel_square": square})


def fixed_terms(objective: Objective, capacity: int) -> list[Any]:
    """The last arguments of `weigh`."""
    terms = np.array([objective.priorities, objective.alphas, objective.windows, objective.units])
    return [terms, objective.fair, capacity, bool(objective.common_alpha)]


@kernel
def weigh(
    weights: Floats,
    seen: Ints,
    mean: Floats,
    square: Floats,
    span: Floats,
    mean_rate: Floats,
    rates: Floats,
    available: Bools,
    terms: Floats,
    fair: Bools,
    capacity: int,
    centred: bool,
) -> None:
    """The arrays have one run after another. `seen`, `mean` and `square` follow the arms' channels.

    With one alpha for all, only ratios matter, and `centred` weights keep their size whatever the units are.
    """
    priorities, alphas, windows, size = terms[0], terms[1], terms[2], len(fair)
    known, prior, expected, logs = np.empty(size, np.bool_), np.empty(size), np.zeros(size), np.zeros(size)
    for start in range(0, len(weights), size):
        end, young = start + size, False
        for n, i in enumerate(range(start, end)):
            if available[i] and fair[n]:
                seen[i] += 1
                step, rate = 1 / min(seen[i], windows[n]), max(rates[i], 0.0)
                mean[i] += step * (rate - mean[i])
                square[i] += step * (rate * rate - square[i])
            known[n], prior[n] = fair[n] and mean[i] > 0, min(max(windows[n] - span[i], 0.0), _PRIOR_SLOTS)
            young |= bool(known[n] and prior[n] > 0)

        scale = 0.0
        if young:  # scaled to what the arms have really had, so that a newcomer starts level with them
            _expect(expected, seen[start:end], mean[start:end], square[start:end], known, terms, capacity)
            for n, i in enumerate(range(start, end)):
                logs[n] = span[i] * mean_rate[i] / expected[n]
            scale = (_mean(logs, known) + _SURE_SLOTS) / (_mean(span[start:end], known) + _SURE_SLOTS)
        total, count = 0.0, 0
        for n, i in enumerate(range(start, end)):
            if known[n]:
                mixed = (span[i] * mean_rate[i] + prior[n] * scale * expected[n]) / (span[i] + prior[n])
                logs[n] = np.log(max(mixed, 1e-9 * mean[i]))
                total, count = total + logs[n] * available[i], count + available[i]
        centre = total / count if centred and count else 0.0
        for n, i in enumerate(range(start, end)):
            weights[i] = priorities[n] * (_held_exp(alphas[n] * (centre - logs[n])) if known[n] else 1.0)


@kernel
def _expect(
    expected: Floats, seen: Ints, mean: Floats, square: Floats, known: Bools, terms: Floats, capacity: int
) -> None:
    """The rates of the optimum if each arm were always served at a good level: its mean plus a deviation.

    A level that rests on few slots of a changing channel is drawn toward the cell's mean.
    """
    size = len(known)
    levels, doubts = np.empty(size), np.empty(size)
    for n in range(size):
        deviation = np.sqrt(max(square[n] - mean[n] ** 2 * (1 + 1e-9), 0.0))
        levels[n] = mean[n] + deviation
        doubts[n] = _DOUBT * levels[n] * (deviation > 0) / np.sqrt(max(seen[n], 1))
    centre = _mean(levels, known)
    for n in range(size):
        levels[n] = levels[n] + min(max(centre - levels[n], -doubts[n]), doubts[n]) if known[n] else 1.0
    shares = log_shares(terms[0], levels, terms[1])
    centre, total = _mean(shares, known), 1e-300
    for n in range(size):
        shares[n] = _held_exp(shares[n] - centre) * known[n]
        total += shares[n]
    for n in range(size):
        expected[n] = levels[n] * min(max(capacity * shares[n] / total, 1e-9), terms[3, n])


@leaf
def _held_exp(log: float) -> float:
    return float(np.exp(min(max(log, -_WIDEST), _WIDEST)))


@leaf
def _mean(values: Floats, among: Bools) -> float:
    total, count = 0.0, 0
    for n in range(len(values)):
        if among[n]:
            total, count = total + values[n], count + 1
    return total / max(count, 1)
