import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise_solver import partial_indices, whittle_indices
from tests.arms import NON_INDEXABLE, PAPER, random_arm


def uses(transitions, rewards, prices, action):
    """The states in which `action` is optimal at discount 0.9, by policy iteration."""
    states, net = np.arange(rewards.shape[1]), rewards - np.append(0, prices)[:, None]
    policy = np.zeros(len(states), int)
    while True:
        values = np.linalg.solve(np.eye(len(states)) - 0.9 * transitions[policy, states], net[policy, states])
        q = net + 0.9 * transitions @ values
        if not (better := q.max(axis=0) > q[policy, states] + 1e-12).any():
            return q[action] >= q.max(axis=0) - 1e-11
        policy = np.where(better, q.argmax(axis=0), policy)


@settings(max_examples=120)
@given(
    st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 3), st.sampled_from(["dense", "sparse", "tied"])
)
def test_partial_indices_match_their_definition_by_bisection(seed, size, count, style):
    random = np.random.default_rng(seed)
    halves = zip(random_arm(random, size, style), random_arm(random, size, style), strict=True)
    transitions, rewards = (np.concatenate(pair)[: 1 + count] for pair in halves)
    prices = random.integers(0, 3, count) / 2
    result = partial_indices(transitions, rewards, prices, 0.9)
    for h, state in np.ndindex(count, size):

        def used_at(price, h=h, state=state):
            return uses(transitions, rewards, np.where(np.arange(count) == h, price, prices), h + 1)[state]

        low, high = -200 if result.indexable else result.indices[h, state], 200
        assert used_at(low)
        while high - low > 1e-7:
            middle = (low + high) / 2
            low, high = (middle, high) if used_at(middle) else (low, middle)
        assert result.indices[h, state] == pytest.approx(low, abs=1e-6)


@pytest.mark.parametrize("model", [PAPER, NON_INDEXABLE])
def test_with_one_resource_they_are_whittles(model):
    partial, whittle = (
        partial_indices(model["transitions"], model["rewards"], [7]),
        whittle_indices(model["transitions"], model["rewards"]),
    )
    assert partial.indices[0] == pytest.approx(whittle.indices)
    assert partial.verdict == whittle.verdict


def test_partial_indices_refuse_mismatched_shapes():
    with pytest.raises(ValueError, match=r"\[1 \+ H, S, S\]"):
        partial_indices(PAPER["transitions"], PAPER["rewards"], [1, 2])
