"""Experiments 0, 1 and 2 of Kaza, Meshram, Mehta and Merchant: their Tables I and V."""

from functools import partial
from typing import Any

from slotwise_solver.studies.scenarios.study import Arms, Study, plain

# A row is an arm: its probabilities of staying available if served, if idle, and of returning; those of an
# ack if bad and if good; its rewards if bad and if good; and P(bad to bad) and P(good to bad).
_EXPERIMENT_0 = [
    (1, 1, 1, 0, 1, 0, 0.9, 0.5, 0.41),
    (0.3, 0.75, 0.8, 0, 1, 0, 0.97, 0.45, 0.4),
    (1, 1, 1, 0, 1, 0, 0.82, 0.45, 0.35),
    (0.95, 0.9, 0.85, 0, 1, 0, 0.85, 0.78, 0.15),
    (1, 1, 1, 0, 1, 0, 0.65, 0.6, 0.55),
    (1, 1, 1, 0, 1, 0, 0.72, 0.6, 0.5),
    (1, 1, 1, 0, 1, 0, 0.75, 0.7, 0.5),
    (0.8, 0.7, 0.6, 0, 1, 0, 0.45, 0.7, 0.6),
    (0.9, 0.85, 0.95, 0, 1, 0, 0.75, 0.4, 0.3),
    (0.95, 0.9, 0.9, 0, 1, 0, 0.72, 0.45, 0.25),
]
_EXPERIMENT_1 = [
    (1, 1, 1, 0, 1, 0, 0.65, 0.2, 0.5),
    (1, 1, 1, 0, 1, 0, 0.7, 0.3, 0.5),
    (1, 1, 1, 0, 1, 0, 0.75, 0.4, 0.3),
    (1, 1, 1, 0, 1, 0, 0.8, 0.5, 0.4),
    (1, 1, 1, 0, 1, 0, 0.85, 0.3, 0.3),
    (0.25, 0.8, 0.9, 0.1, 0.9, 0.1, 0.9, 0.2, 0.8),
    (0.3, 0.9, 0.8, 0.1, 0.7, 0.1, 0.7, 0.3, 0.7),
    (0.4, 0.75, 0.7, 0.1, 0.8, 0.1, 0.8, 0.4, 0.6),
    (0.5, 0.7, 0.4, 0.2, 0.7, 0.2, 0.7, 0.5, 0.5),
    (0.6, 0.8, 0.8, 0.1, 0.7, 0.1, 0.7, 0.3, 0.5),
    (0.7, 0.8, 0.7, 0.2, 0.6, 0.2, 0.6, 0.3, 0.3),
    (0.5, 0.5, 0.5, 0.2, 0.8, 0.2, 0.8, 0.6, 0.4),
    (0.8, 0.3, 0.4, 0.3, 0.9, 0.3, 0.9, 0.7, 0.3),
    (0.8, 0.4, 0.2, 0.2, 0.9, 0.2, 0.9, 0.8, 0.2),
    (0.7, 0.6, 0.6, 0.3, 0.95, 0.3, 0.95, 0.9, 0.2),
]


def _arms(table: list[Any], down_slots: int | None) -> Arms:
    """`down_slots` is None for stochastic availability, and 0 for arms that are always there."""
    arms = []
    for served, idle, back, ack_bad, ack_good, bad, good, bad_to_bad, good_to_bad in table:
        model = {
            "kind": "channel",
            "p_good_to_bad": good_to_bad,
            "p_bad_to_good": round(1 - bad_to_bad, 2),
            "ack": [ack_bad, ack_good],
            "rewards": [bad, good],
        }
        if down_slots != 0 and min(served, idle) < 1:
            way_back = {"down_slots": down_slots} if down_slots else {"return_probability": back}
            model["availability"] = {"stay_if_served": served, "stay_if_idle": idle, **way_back}
        arms.append({"model": model})
    return arms


def _study(table: list[Any], down_slots: int | None) -> Study:
    policies = plain("auto", "whittle", "lagrangian", "modified-whittle", "myopic", "rollout")
    return Study({"capacity": 1}, partial(_arms, table, down_slots), policies)


STUDIES = {
    "kaza-0-always": _study(_EXPERIMENT_0, 0),
    "kaza-0": _study(_EXPERIMENT_0, None),
    "kaza-0-down-3": _study(_EXPERIMENT_0, 3),
    "kaza-0-down-5": _study(_EXPERIMENT_0, 5),
    "kaza-1": _study(_EXPERIMENT_1, None),
    "kaza-2": _study(_EXPERIMENT_1, 3),
}
