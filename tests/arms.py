"""Arms that several test files use, and the tables of bits a symbol by CQI."""

import numpy as np

from slotwise_solver.core.models.cqi import CQI_RATES as CQI_RATES
from slotwise_solver.core.models.cqi import CQI_TABLES as CQI_TABLES

# Akbarzadeh and Mahajan's example, at discount 0.75.
PAPER = {
    "kind": "mdp",
    "transitions": [
        [[0.2, 0.3, 0.2, 0.3], [0.1, 0.3, 0.5, 0.1], [0.2, 0.1, 0.3, 0.4], [0.4, 0.3, 0.2, 0.1]],
        [[0.3, 0.2, 0.0, 0.5], [0.2, 0.5, 0.2, 0.1], [0.0, 0.0, 0.5, 0.5], [0.5, 0.0, 0.2, 0.3]],
    ],
    "rewards": [[-1, -2, -5, -4], [-5, -1, -4, -8]],
}
PAPER_INDICES = [-4.87283547, 1.72742475, 0.08860016, -5.98146775]

# State 0 leads for good to state 1 if served and to state 2 if not. State 2 pays more while both are
# served and less once neither is, so state 0 turns passive at price -99, is served again from just
# above 2, and turns passive for good at 99 (at discount 0.99).
NON_INDEXABLE = {
    "kind": "mdp",
    "transitions": [[[0, 0, 1], [0, 1, 0], [0, 0, 1]], [[0, 1, 0], [0, 1, 0], [0, 0, 1]]],
    "rewards": [[0, 0, -1], [0, 1, 2]],
}

# Frozen while passive, so each state is a closed class of the policy that never serves.
RESTED = {
    "kind": "mdp",
    "transitions": [np.eye(3).tolist(), [[0.2, 0.5, 0.3], [0.4, 0.4, 0.2], [0.1, 0.3, 0.6]]],
    "rewards": [[0, 0, 0], [1, 2, 3]],
}

CQI = {"kind": "throughput", "rates": "cqi"}
KNOWN_CQI = CQI | {"transitions": [[1 / 16] * 16] * 16}  # so the cell has nothing to learn
CHANNEL = {"kind": "channel", "p_good_to_bad": 0.2, "p_bad_to_good": 0.1}


def rates(*values):
    return {"kind": "throughput", "rates": list(values)}


def channel(fade, recover, **fields):
    return {"kind": "channel", "p_good_to_bad": fade, "p_bad_to_good": recover, **fields}


def random_arm(random, size, style):
    """Transitions and rewards in sixteenths, which doubles hold exactly. "tied" arms repeat values."""
    support = {"dense": size, "sparse": 2, "tied": 2}[style]
    transitions = np.zeros((2, size, size))
    for row in transitions.reshape(-1, size):
        places = random.choice(size, min(support, size), replace=False)
        units = 2 if style == "tied" else 16
        row[places] = random.multinomial(units, random.dirichlet(np.ones(len(places)))) / units
    rewards = (
        random.integers(0, 3, (2, size)) if style == "tied" else random.integers(-64, 64, (2, size)) / 16
    )
    return transitions, rewards.astype(float)


def dense_arms(seed, shape, size):
    random = np.random.default_rng(seed)
    return random.dirichlet(np.ones(size), (*shape, 2, size)), random.random((*shape, 2, size))


def guaranteed_arms(seed, count, copies=1):
    """Random arms of all sorts. Their guarantees leave room in a cell that serves a third of them."""
    random, arms = np.random.default_rng(seed), []
    for n in range(count):
        size = int(random.integers(2, 7))
        transitions = random.dirichlet(np.full(size, 0.5), (2, size))
        model = {
            "kind": "mdp",
            "transitions": transitions.tolist(),
            "rewards": (random.random((2, size)) * [[0.3], [random.uniform(0.5, 3)]]).tolist(),
            "penalties": (random.random((2, size)) * 0.2 + [[0], [0.8]]).tolist(),
        }
        share = random.uniform(0.05, 0.3)
        terms = [{"min_share": share}, {"max_share": share}, {"penalty_budget": 0.2 + share / 2}, {}][n % 4]
        arms.append({"ids": [f"{n}.{copy}" for copy in range(copies)], "model": model, **terms})
    return arms
