import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise_solver.bandits.bound import decomposed, joint
from tests.arms import CQI, NON_INDEXABLE, PAPER, guaranteed_arms, rates
from tests.cells import cell_of, relax, scheduler
from tests.oracles import optimal_advantage, stationary_bound
from tests.scenarios import study

BOUNDS = {
    "throughput-4": 1.3948,
    "throughput-6": 1.5724,
    "sensing-4": -0.89753,
    "sensing-8": -2.65029,
    "regularity-4": 1.44581,
    "regularity-6": 1.64030,
}


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize("scale", [1, 1000])
def test_the_scenarios_have_their_known_bounds(name, scale):
    assert relax(study(name, scale)).bound / scale == pytest.approx(BOUNDS[name], abs=1e-5)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 3), st.integers(0, 12))
def test_the_bound_is_the_lps_and_is_missing_only_if_that_is_infeasible(seed, count, copies, capacity):
    cell = cell_of(guaranteed_arms(seed, count, copies), capacity=capacity)
    expected, relaxation = stationary_bound(cell), relax(cell)
    assert relaxation.bound == (None if expected is None else pytest.approx(expected, rel=1e-6))
    assert bool(relaxation.warnings) == (expected is None)


@pytest.mark.parametrize("capacity", [1, 2, 3])
def test_the_bound_of_ages_and_queues(capacity):
    arms = [
        {"ids": list("abc"), "model": {"kind": "queue", "success": 0.7, "arrival": 0.11}},
        {"ids": list("defgh"), "model": {"kind": "age", "success": 1}},
        {"id": "i", "model": {"kind": "age", "success": 0.3}, "max_share": 0.1},
    ]
    cell = cell_of(arms, capacity=capacity)
    assert relax(cell).bound == pytest.approx(stationary_bound(cell), rel=1e-5)


def test_prices_are_the_lowest_that_clear():
    arms = [
        {"id": "a", "model": rates(5), "min_share": 0.5},
        {"id": "b", "model": rates(2), "min_share": 0.5},
    ]
    relaxation = relax(cell_of(arms))
    assert (
        relaxation.bound,
        *relaxation.prices,
        *(own["min_share"] for own in relaxation.promise_prices),
    ) == pytest.approx((3.5, 5, 0, 3), abs=1e-6)
    assert scheduler(arms, capacity=2).cell()["prices"] == {"default": 0}


def test_a_guarantee_that_is_impossible_alone_is_named():
    model = {**PAPER, "penalties": [[3] * 4, [2] * 4]}
    (warning,) = scheduler([{"id": "x", "model": model, "penalty_budget": 0.5}], capacity=2).cell()[
        "warnings"
    ]
    assert "arm 'x'" in warning
    assert "1.5 a slot" in warning


def test_guessed_transitions_give_no_bound():
    assert scheduler([{"id": "a", "model": CQI}]).cell()["bound"] is None


def test_lagrangian_scores_are_the_advantages_at_the_bounds_prices():
    arms = [*guaranteed_arms(0, 4, 2), {"ids": ["odd"], "model": NON_INDEXABLE}]
    cell = scheduler(arms, policy="lagrangian", capacity=2, discount=0.9)
    price = cell.cell()["prices"]["default"]
    assert price > 0
    for arm in arms:
        model, shown = arm["model"], cell.arm(arm["ids"][0])
        by_promise = {
            "min_share": [[0], [-1]],
            "max_share": [[0], [1]],
            "penalty_budget": model.get("penalties"),
        }
        charge = sum(shown["penalty_price"] * np.array(by_promise[name]) for name in shown["guarantees"])
        expected = (
            optimal_advantage(model["transitions"], np.array(model["rewards"]) - charge, 0.9, price) + price
        )
        assert shown["indices"]["default"] == pytest.approx(expected, abs=1e-7)
    assert any(arm["penalty_price"] for arm in cell.arms())


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(0, 4))
def test_the_joint_lp_agrees_with_the_decomposed_one(seed, count, capacity):
    arms = [arm | {"priority": 1 + n % 3} for n, arm in enumerate(guaranteed_arms(seed, count, 2))]
    cell = cell_of([*arms, {"id": "c", "model": CQI, "max_wait": 30}], capacity=capacity)
    expected = decomposed.solve(cell).bound
    assert joint.solve(cell).bound == (None if expected is None else pytest.approx(expected, rel=1e-5))


def test_the_bound_of_slices_and_their_prices():
    arms = [{"ids": [f"{rate}a", f"{rate}b"], "model": rates(rate), "slice": str(rate)} for rate in (1, 5, 9)]
    slices = {"1": {"min_share": 0.25}, "5": {}, "9": {"max_share": 0.3}}
    shown = scheduler(arms, capacity=2, slices=slices).cell()
    assert (shown["bound"], *shown["prices"].values()) == pytest.approx(
        (0.5 + 0.6 * 9 + 0.9 * 5, 5), abs=1e-5
    )


def test_the_bound_of_flows_knows_their_traffic_and_promises():
    flow = {"kind": "flow", "rates": [2], "symbols": 500}  # 2 Mbit/s a unit, in slots of half a millisecond
    light = {**flow, "traffic": {"bytes": 1000, "every_ms": 8}}
    arms = [
        {"id": "a", "model": light},
        {"id": "b", "model": flow},
        {"id": "c", "model": flow, "min_rate": 12},
    ]
    assert scheduler(arms, capacity=10, slot_ms=0.5).cell()["bound"] == pytest.approx(
        np.log(1 * 7 * 12), abs=1e-3
    )


def test_promises_that_the_channel_cannot_keep_warn():
    model = {"kind": "throughput", "rates": [1, 9], "transitions": [[0.9, 0.1]] * 2}
    shown = scheduler([{"id": "a", "model": model, "min_rate": 1.5, "max_share": 0.3}]).cell()
    assert shown["bound"] is None
    assert "cannot all be met" in shown["warnings"][0]


BOUNDS_WITH_RESOURCES = {
    "age-heterogeneous-2": -91.44,
    "age-heterogeneous-3": -139.90,
    "age-homogeneous-2": -108.17,
    "age-homogeneous-3": -151.95,
    "queue-heterogeneous-2": -4.01,
    "queue-heterogeneous-3": -4.63,
    "queue-homogeneous-2": -6.905,
    "queue-homogeneous-3": -4.18,
    "advertisements": 11.80,
}


@pytest.mark.parametrize("name", BOUNDS_WITH_RESOURCES)
def test_the_scenarios_with_resources_have_their_known_bounds(name):
    assert relax(study(name)).bound == pytest.approx(BOUNDS_WITH_RESOURCES[name], abs=0.005)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(2, 6))
def test_the_bound_with_bars_and_shares_is_the_lps(seed, count):
    random = np.random.default_rng(seed)
    resources = {f"r{h}": int(random.integers(0, 3)) for h in range(count)}
    arms = [
        {
            "ids": [f"{n}.{copy}" for copy in range(3)],
            "model": {
                "kind": "age",
                "cap": 8,
                "success": {name: random.uniform(0.1, 1) for name in resources},
            },
            "barred": [name for name in resources if random.random() < 0.3],
            "min_share": random.uniform(0, 0.15),
        }
        for n in range(5)
    ]
    cell = cell_of(arms, resources=resources)
    expected = stationary_bound(cell)
    assert relax(cell).bound == (None if expected is None else pytest.approx(expected, rel=1e-5))
