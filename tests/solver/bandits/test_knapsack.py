import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from slotwise_solver.bandits.knapsack import pack_runs

SEEDS = st.integers(0, 2**32)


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
