import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from slotwise_solver import match

SEEDS = st.integers(0, 2**32)


def best_total(weights, capacities):
    """With one column for each unit of capacity, and one for each arm to stay unserved."""
    table = np.hstack([np.repeat(weights, capacities, axis=1), np.zeros((len(weights), len(weights)))])
    return table[linear_sum_assignment(table, maximize=True)].sum()


@settings(max_examples=400)
@given(
    SEEDS,
    st.integers(0, 120),
    st.integers(0, 10),
    st.sampled_from(["normal", "tied", "levelled"]),
    st.booleans(),
)
def test_match_equals_the_hungarian_method(seed, count, resources, style, bars):
    random, shape = np.random.default_rng(seed), (count, resources)
    weights = {
        "normal": random.normal(size=shape),
        "tied": random.integers(-1, 3, shape) / 10,
        "levelled": 10 * random.random((count, 1)) + random.random(shape),
    }[style]
    weights[random.random(shape) < 0.4 * bars] = -np.inf
    capacities = random.integers(0, random.choice([3, 30]), resources)
    actions = match(weights, capacities)
    assert (np.bincount(actions, minlength=resources + 1)[1:] <= capacities).all()
    total = weights[actions > 0, actions[actions > 0] - 1].sum()
    assert total == pytest.approx(best_total(weights, capacities), abs=1e-9)


def test_match_prefers_earlier_arms_and_uses_spare_capacity_at_no_loss():
    assert match(np.ones((5, 2)), [1, 2]).astype(bool).tolist() == [True] * 3 + [False] * 2
    assert match([[0.0], [-1.0]], [10**18]).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("weights", "capacities", "cause"),
    [
        ([[1, np.nan]], [1, 1], r"weights\[0\]\[1\] is nan"),
        ([[np.inf]], [1], "is inf"),
        ([1, 2], [1], r"\[N, H\]"),
        ([[1, 2]], [1], r"\[N, H\]"),
        ([[1]], [-1], "whole numbers"),
        ([[1]], [1.5], "whole numbers"),
    ],
)
def test_match_refuses_bad_input(weights, capacities, cause):
    with pytest.raises(ValueError, match=cause):
        match(weights, capacities)
