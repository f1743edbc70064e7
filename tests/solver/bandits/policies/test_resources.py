from collections import Counter

import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.arms import CHANNEL, KNOWN_CQI, PAPER
from tests.cells import MATCHING, live, quick, scheduler
from tests.scenarios import study
from tests.simulations import compared, simulate


@pytest.mark.parametrize("policy", MATCHING)
def test_capacities_and_bars_hold(policy):
    arms = [
        {
            "ids": ["a", "b", "c"],
            "model": {"kind": "age", "success": {"x": 0.9, "y": 0.3, "z": 1}},
            "barred": ["x"],
        },
        {"ids": ["d", "e"], "model": KNOWN_CQI, "min_share": 0.2},
        {"id": "f", "model": PAPER},
        {"id": "g", "model": CHANNEL},
    ]
    cell, used = scheduler(arms, resources={"x": 2, "y": 1, "z": 0}, guard=True, **quick(policy)), Counter()
    for row in np.random.default_rng(0).integers(-1, 4, (100, 7)):
        absent = [id for id, state in zip("abcdefg", row, strict=True) if state < 0]
        states = {id: state + (id in "abc") for id, state in zip("abcdef", row, strict=False) if state >= 0}
        assignments = cell.report(states, unavailable=absent).assignments
        assert Counter(assignments.values()) <= Counter(x=2, y=1)
        assert not assignments.keys() & absent
        assert "x" not in map(assignments.get, "abc")
        used.update(assignments.values())
    assert min(used["x"], used["y"]) > 80


@pytest.mark.parametrize(("policy", "gap"), [("auto", 0.015), ("partial-index", 0.025)])
def test_matching_comes_near_the_bound(policy, gap):
    assert compared(study("age-heterogeneous-3"), policy, slots=2000, runs=2).gap.mean < gap


def test_minimum_shares_hold_across_three_channels():
    assert (
        compared(study("age-heterogeneous-3", min_share=0.17), "auto", slots=3000, runs=3).worst_violation
        < 0.003
    )


def test_the_best_channel_baseline_never_uses_a_worse_one():
    cell = scheduler(
        [{"ids": ["a", "b"], "model": {"kind": "queue", "success": {"x": 0.7, "y": 0.3}, "arrival": 0.1}}],
        resources={"x": 1, "y": 1},
        policy="best-channel",
    )
    decision = cell.report({"a": 2, "b": 5}, explain=True)
    assert decision.assignments == {"b": "x"}
    assert decision.explain["b"]["score"]["x"] == pytest.approx((0.3 - 0.7) / 0.6 + 2 * 0.7 * 5)


@pytest.mark.parametrize("resources", [{"x": 1}, {"x": 1, "y": 0}])
def test_a_full_queue_is_not_left_behind_a_shorter_one(resources):
    arms = [{"ids": ["full", "long"], "model": {"kind": "queue", "success": 0.5, "arrival": 0.22}}]
    for policy, expected in (("lagrangian", "long"), ("auto", "full")):
        cell = scheduler(arms, resources=resources, policy=policy)
        assert cell.report({"full": 20, "long": 17}).assignments == {expected: "x"}


def test_auto_keeps_loaded_queues_off_their_cap():
    arms = [
        {"ids": list("abcd"), "model": {"kind": "queue", "success": 0.9, "arrival": 0.1}},
        {"id": "slow", "model": {"kind": "queue", "success": 0.2, "arrival": 0.1, "cap": 6}},
    ]
    rewards = simulate(live(arms), slots=5000, runs=8).means.reward
    assert rewards[:, -1].min() > -0.6 * 6**2


def test_partial_index_serves_the_longest_of_queues_whose_indices_are_equal():
    arms = [{"ids": list("abc"), "model": {"kind": "queue", "success": 0.8, "arrival": 0.4}}]
    cell = Scheduler({"cell": {"resources": {"x": 1, "y": 1}, "policy": "partial-index"}, "arms": arms})
    indices = cell.arm("a")["indices"]["x"]
    assert indices[9] == pytest.approx(indices[10]) == indices[15]
    assert [set(cell.report({"a": 9, "b": 10, "c": 15}).assignments) for _ in range(4)] == [{"b", "c"}] * 4
