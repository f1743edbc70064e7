"""The three applications of Zamir and Hou 2026, Section 7."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from slotwise_solver.studies.scenarios.study import Arms, Study


def _throughput(bases: Sequence[float], shares: Sequence[float]) -> Arms:
    """A user has 50 equally likely channel levels, earns base + 0.02 x level, and is promised a share."""
    levels, uniform = np.arange(1, 51), [[1 / 50] * 50] * 50
    return [
        {
            "model": {"kind": "throughput", "rates": (base + 0.02 * levels).tolist(), "transitions": uniform},
            "min_share": share,
        }
        for base, share in zip(bases, shares, strict=True)
    ]


def _sensing(successes: Sequence[float], budgets: Sequence[float]) -> Arms:
    """The reward is minus the age over its cap of 30, and the penalty is a unit of energy for each try."""
    older, fresh = np.eye(30)[np.minimum(np.arange(30) + 1, 29)], np.eye(30)[[0] * 30]
    shared = {
        "kind": "mdp",
        "rewards": [(-np.arange(1, 31) / 30).tolist()] * 2,
        "penalties": [[0] * 30, [1] * 30],
    }
    return [
        {
            "model": {**shared, "transitions": [older.tolist(), ((1 - p) * older + p * fresh).tolist()]},
            "penalty_budget": budget,
        }
        for p, budget in zip(successes, budgets, strict=True)
    ]


def _regularity(bases: Sequence[float], budgets: Sequence[float]) -> Arms:
    """State 10 h + d is h slots since the last service on channel level d + 1. The penalty is h / 9."""
    waits, levels = np.divmod(np.arange(100), 10)
    passive, active = (waits == np.minimum(waits + 1, 9)[:, None]) / 10, np.tile(waits == 0, (100, 1)) / 10
    shared = {
        "kind": "mdp",
        "transitions": [passive.tolist(), active.tolist()],
        "penalties": [(waits / 9).tolist()] * 2,
        "features": np.column_stack([waits, levels]).tolist(),
    }
    return [
        {
            "model": {**shared, "rewards": [[0] * 100, (base + 0.1 * (levels + 1)).tolist()]},
            "penalty_budget": budget,
        }
        for base, budget in zip(bases, budgets, strict=True)
    ]


def _pow_study(arms: Callable[..., Arms], mu_max: float, *parameters: Sequence[float]) -> Study:
    policies = {"auto": {}, "pow": {"mu_max": mu_max}, "lagrangian": {}, "whittle": {}, "fawt": {}, "dpp": {}}
    return Study({"capacity": 1}, partial(arms, *parameters), policies)


_TENTHS = [n / 10 for n in range(10)]

# Zamir and Hou 2026, Table 1, as we read it: the copy that we have lost its decimal points.
STUDIES = {
    "throughput-4": _pow_study(_throughput, 5, _TENTHS[3::2], [0.35, 0.35, 0.05, 0.05]),
    "throughput-6": _pow_study(_throughput, 5, _TENTHS[4:], [0.2, 0.2, 0.1, 0.1, 0.05, 0.05]),
    "sensing-4": _pow_study(_sensing, 10, _TENTHS[2::2], [0.9, 0.9, 0.1, 0.1]),
    "sensing-8": _pow_study(_sensing, 10, _TENTHS[2:], [0.4, 0.4, 0.2, 0.2, 0.1, 0.1, 0.05, 0.05]),
    "regularity-4": _pow_study(_regularity, 5, _TENTHS[4:8], [0.2, 0.2, 1, 1]),
    "regularity-6": _pow_study(_regularity, 5, _TENTHS[4:], [0.4, 0.4, 0.8, 0.8, 1, 1]),
}
