import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise_solver.bandits.bound import decomposed, joint
from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.plans import make_plan
from slotwise_solver.studies.scenarios import STUDIES
from tests.arms import CQI, NON_INDEXABLE, PAPER, guaranteed_arms
from tests.cells import cell_of, live
from tests.oracles import optimal_advantage, stationary_bound

BOUNDS = {
    "throughput-4": 1.3948,
    "throughput-6": 1.5724,
    "sensing-4": -0.89753,
    "sensing-8": -2.65029,
    "regularity-4": 1.44581,
    "regularity-6": 1.64030,
}


def constant(rate):
    return {"kind": "throughput", "rates": [rate]}


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize("scale", [1, 1000])
def test_the_scenarios_have_their_known_bounds(name, scale):
    scenario = STUDIES[name].scenario().scaled(scale)
    assert relax(Cell.of(scenario.cell, scenario.arms)).bound / scale == pytest.approx(BOUNDS[name], abs=1e-5)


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
        {"id": "a", "model": constant(5), "min_share": 0.5},
        {"id": "b", "model": constant(2), "min_share": 0.5},
    ]
    relaxation = relax(cell_of(arms))
    assert (
        relaxation.bound,
        *relaxation.prices,
        *(own["min_share"] for own in relaxation.promise_prices),
    ) == pytest.approx((3.5, 5, 0, 3), abs=1e-6)
    assert relax(cell_of(arms, capacity=2)).prices.tolist() == [0]


def test_a_guarantee_that_is_impossible_alone_is_named():
    model = {**PAPER, "penalties": [[3] * 4, [2] * 4]}
    (warning,) = relax(cell_of([{"id": "x", "model": model, "penalty_budget": 0.5}], capacity=2)).warnings
    assert "arm 'x'" in warning
    assert "1.5 a slot" in warning


def test_guessed_transitions_give_no_bound():
    assert make_plan(cell_of([{"id": "a", "model": CQI}])).bound is None


def test_lagrangian_scores_are_the_advantages_at_the_bounds_prices():
    arms = [*guaranteed_arms(0, 4, 2), {"id": "odd", "model": NON_INDEXABLE}]
    plan = live(arms, policy="lagrangian", capacity=2, discount=0.9)
    price = plan.plan.prices["default"]
    assert price > 0
    for cohort in plan.cell.cohorts:
        tables, part = cohort.model.tables(), plan.plan.cohorts[cohort.key]
        charge = (
            part.facts["penalty_price"] * cohort.main_guarantee.penalties.T if cohort.main_guarantee else 0
        )
        expected = optimal_advantage(tables.transitions, tables.rewards - charge, 0.9, price) + price
        assert part.tables["index"][:, 0] == pytest.approx(expected, abs=1e-7)
    assert np.count_nonzero([part.facts.get("penalty_price", 0) for part in plan.plan.cohorts.values()]) > 0


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(0, 4))
def test_the_joint_lp_agrees_with_the_decomposed_one(seed, count, capacity):
    arms = [arm | {"priority": 1 + n % 3} for n, arm in enumerate(guaranteed_arms(seed, count, 2))]
    cell = cell_of([*arms, {"id": "c", "model": CQI, "max_wait": 30}], capacity=capacity)
    expected = decomposed.solve(cell).bound
    assert joint.solve(cell).bound == (None if expected is None else pytest.approx(expected, rel=1e-5))


def test_the_bound_of_slices_and_their_prices():
    arms = [
        {"ids": [f"{rate}a", f"{rate}b"], "model": constant(rate), "slice": str(rate)} for rate in (1, 5, 9)
    ]
    slices = {"1": {"min_share": 0.25}, "5": {}, "9": {"max_share": 0.3}}
    relaxation = relax(cell_of(arms, capacity=2, slices=slices))
    assert (relaxation.bound, *relaxation.prices) == pytest.approx((0.5 + 0.6 * 9 + 0.9 * 5, 5), abs=1e-5)


def test_the_bound_of_flows_knows_their_traffic_and_promises():
    flow = {"kind": "flow", "rates": [2], "symbols": 500}  # 2 Mbit/s a unit, in slots of half a millisecond
    light = {**flow, "traffic": {"bytes": 1000, "every_ms": 8}}
    arms = [
        {"id": "a", "model": light},
        {"id": "b", "model": flow},
        {"id": "c", "model": flow, "min_rate": 12},
    ]
    assert relax(cell_of(arms, capacity=10, slot_ms=0.5)).bound == pytest.approx(np.log(1 * 7 * 12), abs=1e-3)


def test_promises_that_the_channel_cannot_keep_warn():
    model = {"kind": "throughput", "rates": [1, 9], "transitions": [[0.9, 0.1]] * 2}
    relaxation = relax(cell_of([{"id": "a", "model": model, "min_rate": 1.5, "max_share": 0.3}]))
    assert relaxation.bound is None
    assert "cannot all be met" in relaxation.warnings[0]
