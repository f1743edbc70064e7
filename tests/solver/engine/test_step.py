import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import restart_arms
from slotwise_solver import sufficient_conditions
from tests.arms import CQI, KNOWN_CQI, PAPER, rates
from tests.cells import GENERAL, live, quick, scheduler, served
from tests.marks import slow
from tests.memories import Ledger, Memory
from tests.simulations import decide_slot, simulate

MIXED = [
    {"ids": ["t1", "t2"], "model": KNOWN_CQI},
    {"ids": ["a1", "a2"], "model": {"kind": "age", "success": 0.6}},
    {"id": "q", "model": {"kind": "queue", "success": 0.6, "arrival": 0.2}},
    {"id": "m", "model": PAPER},
]
FIRST_FAMILY, *OTHER_FAMILIES = restart_arms.FAMILIES
MAY_IDLE = ("auto", "lagrangian", "lp-update", "partial-index", "dpp")


@pytest.mark.parametrize("policy", GENERAL)
@pytest.mark.parametrize("capacity", [0, 1, 3, 9])
def test_capacity_holds_and_an_absent_arm_is_never_served(policy, capacity):
    states = np.random.default_rng(capacity).integers(-1, 4, (60, 6))
    states[:, 2:4] += states[:, 2:4] >= 0  # ages start at 1
    actions = served(scheduler(MIXED, capacity=capacity, **quick(policy)), states)
    assert not actions[states < 0].any()
    room = np.minimum((states >= 0).sum(axis=1), capacity)
    assert (actions.sum(axis=1) <= room if policy in MAY_IDLE else actions.sum(axis=1) == room).all()


@pytest.mark.parametrize("policy", GENERAL)
def test_a_slot_depends_on_the_memory_alone_and_leaves_its_copies_as_they_were(policy):
    plan = live(MIXED, policy=policy, capacity=2)
    decide_slot(plan, memory := Memory(6), 0, np.arange(6) % 4)
    decide_slot(plan, memory, 1, np.arange(6) % 3)
    first, second = (decide_slot(plan, each, 2, np.ones(6, int)) for each in (memory, memory.copy()))
    assert memory[Ledger]["slots"].tolist() == [[2] * 6]
    assert np.array_equal(first.actions, second.actions)
    assert np.array_equal(first.scores, second.scores)


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=9), st.integers(0, 10))
def test_myopic_takes_the_largest_gains(gains, capacity):
    cell = scheduler(
        [{"id": n, "model": rates(gain)} for n, gain in enumerate(gains)], policy="myopic", capacity=capacity
    )
    assert served(cell, [[0] * len(gains)])[0] @ gains == sum(sorted(gains, reverse=True)[:capacity])


def test_auto_leaves_capacity_idle_where_serving_hurts_and_whittle_does_not():
    arms = [{"id": n, "model": rates(rate)} for n, rate in enumerate([-1, 0, 2])]
    assert served(scheduler(arms, capacity=3), [[0, 0, 0]]).tolist() == [[0, 1, 1]]
    assert served(scheduler(arms, capacity=3, policy="whittle"), [[0, 0, 0]]).tolist() == [[1, 1, 1]]


@pytest.mark.parametrize("policy", ["auto", "whittle", "myopic", "round-robin"])
@pytest.mark.parametrize(("count", "capacity"), [(3, 1), (7, 3), (10, 9)])
def test_arms_tied_to_rounding_take_turns(policy, count, capacity):
    arms = [{"id": n, "model": rates(1 + n * 2e-16)} for n in range(count)]
    totals = served(scheduler(arms, policy=policy, capacity=capacity), [[0] * count] * 20 * count).sum(axis=0)
    assert totals.tolist() == [20 * capacity] * count


def test_random_is_uniform_and_follows_the_seed():
    arms = [{"ids": list("abcd"), "model": CQI}]
    first, again, other = (
        served(scheduler(arms, policy="random", seed=s), [[0, 5, 9, 15]] * 1000) for s in (1, 1, 2)
    )
    assert first.mean(axis=0) == pytest.approx([0.25] * 4, abs=0.05)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_proportional_fair_follows_the_textbook_recursion():
    table = np.array([[1.0, 2.1, 3.3], [10.7, 23.0, 29.0], [0.0, 5.3, 6.1]])
    arms = [{"id": n, "model": rates(*row)} for n, row in enumerate(table.tolist())]
    cell = scheduler(arms, policy="proportional-fair", options={"averaging": 0.1})
    random, average, rewards = np.random.default_rng(0), np.zeros(3), None
    for slot in range(200):
        states = random.integers(0, 3, 3)
        (chosen,) = map(int, cell.report(dict(enumerate(states)), rewards=rewards).assignments)
        rate = table[np.arange(3), states]
        if slot > 10:
            assert chosen == (rate / average).argmax()
        earned = rate * (np.arange(3) == chosen) * random.uniform(0.5, 1)
        average, rewards = 0.9 * average + 0.1 * earned, dict(enumerate(earned))


def test_simulated_arms_earn_their_stationary_rewards():
    arms = [
        {"id": "age", "model": {"kind": "age", "success": 0.25, "cap": 200}},
        {"id": "chain", "model": {**rates(0, 6), "transitions": [[0.9, 0.1], [0.2, 0.8]]}},
    ]
    runs = simulate(live(arms, capacity=2), slots=5000, runs=20)
    assert runs.means.reward.mean(axis=0) == pytest.approx([-4, 2], rel=0.04)
    assert runs.rewards.mean(axis=1) == pytest.approx(runs.means.cell_reward)


@pytest.mark.parametrize("family", [FIRST_FAMILY, *map(slow, OTHER_FAMILIES)])
def test_whittle_is_near_the_optimum_on_restart_arms_and_beats_myopic(family):
    small = restart_arms.structured(family, 5, 5)
    met = sufficient_conditions([small[0], np.eye(5)[[0] * 5]], -restart_arms.costs(5), 0.95)
    assert "controlled-restart" in met
    best, whittle = restart_arms.exact_costs(small, 1)
    assert 0.97 * whittle < best <= whittle
    simulated = -simulate(restart_arms.restart_plan(small, 1, "whittle"), slots=250, runs=400).discounted(
        0.95
    )
    assert simulated.mean() == pytest.approx(whittle, abs=4 * simulated.std() / 20)
    saving, margin = restart_arms.saving_on_myopic(restart_arms.structured(family, 25, 25), 1, runs=100)
    assert saving > margin
