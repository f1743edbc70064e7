"""Seeded cells of every policy that needs no training, and a digest of what each decides.

`released.json` has the digests that release a309c41 gave. The guard has changed since, and is off here.
So is the surplus of `partial-index`. The weighted `round-robin` has two: its packings often tie, and release
c287f4c gives the second on an AMD Zen 1.
"""

import hashlib

import numpy as np

from slotwise_solver.core.memory import Memory
from slotwise_solver.engine.plans import check_cell, go_live, make_plan
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.step import decide
from tests.arms import CHANNEL, CQI, PAPER, guaranteed_arms
from tests.cells import cell_of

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
    cell = cell_of(arms, policy=policy, options=options, seed=5, **settings)
    check_cell(cell)
    plan, environment = go_live(cell, make_plan(cell)), Environment(cell, 2, 7)
    memory, random, decided = Memory(len(cell.ids), 2), np.random.default_rng(3), hashlib.sha256()
    for _ in range(200):
        report = environment.report()
        states = np.where(random.random(report.states.shape) < 0.1, -1, report.states)
        decision = decide(plan, memory, type(report)(report.slot, states, report.feedback))
        environment.advance(decision.actions)
        decided.update(decision.actions.astype(np.int8).tobytes())
    return decided.hexdigest()[:12]
