from collections import Counter

import numpy as np

from slotwise_solver import sufficient_conditions, whittle_indices
from tests.arms import NON_INDEXABLE, PAPER, random_arm

CONDITIONS = (
    "similar-active-rows",
    "controlled-restart",
    "similar-actions",
    "small-discount",
    "stochastic-monotone",
)


def as_printed(transitions, rewards, discount):
    """Proposition 2 and D1 to D5, as the paper states them."""
    (passive, active), cost, size, tiny = transitions, -rewards, rewards.shape[1], 1e-10
    tails = transitions[:, :, ::-1].cumsum(axis=2)
    services = []
    for threshold in range(size + 1):
        policy = (np.arange(size) >= threshold).astype(int)
        services.append(
            np.linalg.solve(np.eye(size) - discount * transitions[policy, np.arange(size)], policy)
        )
    holds = [
        np.maximum(discount * active[None] - active[:, None], 0).sum(axis=2).max()
        <= (1 - discount) ** 2 / discount + tiny,
        (active == active[0]).all(),
        np.maximum(passive - active, 0).sum(axis=1).max() <= (1 - discount) / discount + tiny,
        discount <= 0.5,
        (np.diff(tails, axis=1) >= -tiny).all()
        and (np.diff(tails[1] - tails[0], axis=0) <= tiny).all()
        and (np.diff(cost) >= 0).all()
        and (np.diff(cost[1] - cost[0]) <= 0).all()
        and (np.diff(services, axis=0) <= tiny).all(),
    ]
    return [name for name, met in zip(CONDITIONS, holds, strict=True) if met]


def test_the_papers_example_meets_condition_c_alone():
    assert sufficient_conditions(PAPER["transitions"], PAPER["rewards"], 0.75) == ["similar-actions"]


def test_a_non_indexable_arm_meets_none():
    assert sufficient_conditions(NON_INDEXABLE["transitions"], NON_INDEXABLE["rewards"]) == []


def test_conditions_are_the_papers_and_imply_indexability():
    random, seen = np.random.default_rng(0), Counter()
    for trial in range(1500):
        transitions, rewards = random_arm(random, random.integers(2, 5), random.choice(["dense", "tied"]))
        if trial % 3 == 0:
            transitions[1] = transitions[1, 0]
        if trial % 2 == 0:  # make it monotone
            cumulative = -np.sort(-transitions.cumsum(axis=2), axis=1)
            transitions = np.diff(cumulative, axis=2, prepend=0)
            rewards = -np.arange(rewards.shape[1]) * np.array([[2.0], [1.0]])
        discount = random.choice([0.4, 0.6, 0.9, 0.99])
        met = sufficient_conditions(transitions, rewards, discount)
        assert met == as_printed(transitions, rewards, discount)
        assert not met or whittle_indices(transitions, rewards, discount).indexable
        seen.update(met)
    assert all(50 < seen[name] < 1450 for name in CONDITIONS)
