import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise_solver import Scheduler, partial_indices, whittle_indices
from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Report
from slotwise_solver.engine.policies import POLICIES
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.engine.step import decide
from slotwise_solver.studies.comparison import evaluate, under
from slotwise_solver.studies.scenarios import STUDIES
from tests.arms import CHANNEL, CQI, NON_INDEXABLE, PAPER, random_arm
from tests.cells import GENERAL, cell_of, live
from tests.oracles import stationary_bound

BOUNDS = {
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


def study_cell(name, **terms):
    scenario = STUDIES[name].scenario()
    return Cell.of(scenario.cell, [arm.model_copy(update=terms) for arm in scenario.arms])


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


@pytest.mark.parametrize("name", BOUNDS)
def test_the_scenarios_have_their_known_bounds(name):
    assert relax(study_cell(name)).bound == pytest.approx(BOUNDS[name], abs=0.005)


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


@pytest.mark.parametrize("policy", [name for name in GENERAL if POLICIES[name].matches])
def test_capacities_and_bars_hold(policy):
    arms = [
        {
            "ids": ["a", "b", "c"],
            "model": {"kind": "age", "success": {"x": 0.9, "y": 0.3, "z": 1}},
            "barred": ["x"],
        },
        {"ids": ["d", "e"], "model": CQI, "min_share": 0.2},
        {"id": "f", "model": PAPER},
        {"id": "g", "model": CHANNEL},
    ]
    plan = live(arms, resources={"x": 2, "y": 1, "z": 0}, policy=policy, guard=True)
    memory, used = Memory(7), np.zeros(4, int)
    for slot, states in enumerate(np.random.default_rng(0).integers(-1, 4, (100, 7))):
        (actions,) = decide(plan, memory, Report(slot, states)).actions
        counts = np.bincount(actions, minlength=4)
        assert (counts[1:] <= [2, 1, 0]).all()
        assert not actions[states < 0].any()
        assert (actions[:3] != 1).all()
        used += counts
    assert used[1:3].min() > 80


@pytest.mark.parametrize(("policy", "gap"), [("auto", 0.015), ("partial-index", 0.025)])
def test_matching_comes_near_the_bound(policy, gap):
    assert evaluate(under(study_cell("age-heterogeneous-3"), policy), slots=2000, runs=2).gap.mean < gap


def test_minimum_shares_hold_across_three_channels():
    assert (
        evaluate(study_cell("age-heterogeneous-3", min_share=0.17), slots=3000, runs=3).worst_violation
        < 0.003
    )


def test_the_best_channel_baseline_never_uses_a_worse_one():
    plan = live(
        [{"ids": ["a", "b"], "model": {"kind": "queue", "success": {"x": 0.7, "y": 0.3}, "arrival": 0.1}}],
        resources={"x": 1, "y": 1},
        policy="best-channel",
    )
    decision = decide(plan, Memory(2), Report(0, np.array([2, 5])))
    assert decision.actions.tolist() == [[0, 1]]
    assert decision.scores[0, 1, 0] == pytest.approx((0.3 - 0.7) / 0.6 + 2 * 0.7 * 5)


@pytest.mark.parametrize("resources", [{"x": 1}, {"x": 1, "y": 0}])
def test_a_full_queue_is_not_left_behind_a_shorter_one(resources):
    arms = [{"ids": ["full", "long"], "model": {"kind": "queue", "success": 0.5, "arrival": 0.22}}]
    for policy, expected in (("lagrangian", [0, 1]), ("auto", [1, 0])):
        plan = live(arms, resources=resources, policy=policy)
        assert decide(plan, Memory(2), Report(0, np.array([20, 17]))).actions[0].tolist() == expected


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
