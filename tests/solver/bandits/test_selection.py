import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, linprog, milp

from slotwise_solver import match
from slotwise_solver.bandits.knapsack import pack_runs
from slotwise_solver.bandits.selection import Selection
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.state import Ledger
from tests.arms import CQI
from tests.cells import cell_of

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


def pack(values, weights, budget, count):
    order = np.arange(len(values))[None]
    chosen = pack_runs(np.array([values], float), np.array(weights, float), float(budget), int(count), order)[
        0
    ]
    assert chosen @ weights <= budget * (1 + 2e-12)
    assert chosen.sum() <= count
    return chosen


def items(random, count, style):
    weights = random.integers(1, 8, count) if style in ("whole", "tied") else random.uniform(0.1, 7, count)
    values = {"tied": random.integers(1, 4, count), "proportional": weights, "correlated": weights + 1}
    return values.get(style, random.random(count)), weights


STYLES = st.sampled_from(["fractional", "whole", "tied", "proportional", "correlated"])


@settings(max_examples=400)
@given(SEEDS, st.integers(1, 12), STYLES, st.floats(0, 30), st.integers(0, 14))
def test_the_knapsack_equals_brute_force(seed, count, style, budget, places):
    values, weights = items(np.random.default_rng(seed), count, style)
    subsets = np.array(list(itertools.product((0, 1), repeat=count)))
    fitting = subsets[(subsets @ weights <= budget * (1 + 1e-12)) & (subsets.sum(axis=1) <= places)]
    assert pack(values, weights, budget, places) @ values == pytest.approx(
        (fitting @ values).max(), rel=1e-10
    )


@pytest.mark.parametrize("style", ["fractional", "whole", "tied"])
@pytest.mark.parametrize("places", [25, 300])
def test_ordinary_knapsacks_of_hundreds_are_exact(style, places):
    values, weights = items(np.random.default_rng(places), 300, style)
    limits = LinearConstraint([weights, np.ones(300)], ub=[80, places])
    best = milp(-values, constraints=limits, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})
    assert pack(values, weights, 80, places) @ values == pytest.approx(-best.fun, rel=1e-7)


@settings(max_examples=30)
@given(SEEDS, STYLES, st.integers(20, 3000))
def test_any_knapsack_is_within_one_value_of_its_lp(seed, style, places):
    values, weights = items(np.random.default_rng(seed), 3000, style)
    relaxed = -linprog(-values, [weights, np.ones(3000)], [700.3, places], bounds=(0, 1)).fun
    assert pack(values, weights, 700.3, places) @ values >= relaxed - values.max() - 1e-6


def test_rounding_does_not_cost_a_place_and_leftover_room_is_used():
    assert pack([1, 1], [0.1, 0.2], 0.3, 2).tolist() == [1, 1]
    assert pack([5, -2, -1, -np.inf], [1, 1, 1, 0.1], 2.5, 4).tolist() == [1, 0, 1, 0]


@settings(max_examples=60)
@given(SEEDS, st.integers(1, 60))
def test_top_takes_what_a_sort_by_score_and_seniority_takes(seed, size):
    random = np.random.default_rng(seed)
    scores, eligible = random.integers(-2, 2, (3, size)).astype(float), random.random((3, size)) < 0.8
    count, memory = int(random.integers(size + 2)), Memory(size, 3)
    cell = cell_of([{"ids": list(range(size)), "model": CQI}], capacity=count)
    context = SlotContext(cell, memory)
    context.scores[..., 0], context.available[:], context.capacities[:] = scores, eligible, count
    memory[Ledger]["waited"] = seniority = random.permuted(np.tile(np.arange(size), (3, 1)), axis=1)
    places = np.lexsort((-seniority, -scores, ~eligible)).argsort()
    assert np.array_equal(Selection(context, fills=True).select(0), (places < count) & eligible)
