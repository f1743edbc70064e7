"""Cells whose population cycles under a fixed priority, so that an index policy stays short of the bound."""

from typing import Any

import numpy as np

from slotwise_solver.studies.scenarios.study import Study, plain

HARD_SEEDS = (154, 280, 378, 580, 690)
"""The first seeds of `sparse_arm` that `benchmarks/hard_instances.py` finds hard for an index policy."""

# Example 2 of Gast, Gaujal and Yan.
_THREE_STATES = {
    "kind": "mdp",
    "transitions": [
        [
            [0.02232142, 0.10229283, 0.87538575],
            [0.03426605, 0.17175704, 0.79397691],
            [0.52324756, 0.45523298, 0.02151947],
        ],
        [
            [0.14874601, 0.30435809, 0.54689589],
            [0.56845754, 0.41117331, 0.02036915],
            [0.25265570, 0.27310439, 0.47423990],
        ],
    ],
    "rewards": [[0, 0, 0], [0.37401552, 0.11740814, 0.07866135]],
}


def sparse_arm(seed: int) -> dict[str, Any]:
    """Ten states, whose rows and rewards are Dirichlet(0.05), as Hong, Xie, Chen and Wang draw them."""
    rows = np.random.RandomState(seed).dirichlet(np.full(10, 0.05), 22).round(6)  # this stream never changes
    return {
        "kind": "mdp",
        "transitions": rows[:20].reshape(2, 10, 10).tolist(),
        "rewards": rows[20:].tolist(),
    }


def study_of(model: dict[str, Any], served: int) -> Study:
    """Ten arms, so that `-k 100` gives a thousand."""
    arms = [{"model": model}] * 10
    return Study({"capacity": served, "fill": True}, lambda: arms, plain("auto", "lagrangian"))


STUDIES = {
    "three-state": study_of(_THREE_STATES, 4),
    **{f"hard-{n}": study_of(sparse_arm(seed), 5) for n, seed in enumerate(HARD_SEEDS, 1)},
}
