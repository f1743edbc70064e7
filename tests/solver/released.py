"""Seeded cells of every policy that needs no training, and a digest of what each decides.

`released.json` has the digests that release a309c41 gave. The guard has changed since, and is off here.
So is the surplus of `partial-index`. The weighted `round-robin` has two: its packings often tie, and release
c287f4c gives the second on an AMD Zen 1.
"""

import hashlib

import numpy as np

from tests.arms import CHANNEL, CQI, PAPER, guaranteed_arms
from tests.cells import live
from tests.simulations import simulated_slots

QUEUE = {"kind": "queue", "success": {"x": 0.8, "y": 0.4}, "arrival": 0.2}
CELLS = {
    "mixed": (
        [
            {"ids": list("ab"), "model": CQI},
            {"ids": list("cd"), "model": {"kind": "age", "success": 0.6}},
            {"ids": list("ef"), "model": PAPER},
        ],
        {"capacity": 2},
    ),
    "weighted": ([{"id": n, "model": CHANNEL, "weight": 1 + n / 3} for n in range(6)], {"weight_budget": 4}),
    "matched": ([{"ids": list("abcde"), "model": QUEUE}], {"resources": {"x": 1, "y": 2}}),
    "promised": (guaranteed_arms(1, 6), {"capacity": 2, "guard": False}),
}


def digest(name, policy):
    arms, settings = CELLS[name]
    options = {"surplus": False} if policy == "partial-index" else {}
    plan, random = live(arms, policy=policy, options=options, seed=5, **settings), np.random.default_rng(3)

    def with_absences(states):
        return np.where(random.random(states.shape) < 0.1, -1, states)

    _, actions = simulated_slots(plan, slots=200, runs=2, seed=7, reported=with_absences)
    return hashlib.sha256(actions.astype(np.int8).tobytes()).hexdigest()[:12]
