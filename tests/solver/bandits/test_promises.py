"""Each kind of promise, counted from the decisions alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.promises import fading, fairest, run, share_margin
from slotwise_solver import Scheduler
from tests.arms import CQI
from tests.simulations import hindsight, longest_waits, rates_of

LIMITS = [
    {"capacity": 1},
    {"capacity": 3},
    {"capacity": None, "resources": {"x": 1, "y": 2}},
    {"capacity": None, "weight_budget": 3.5},
]
POLICIES = ["auto", "myopic", "proportional-fair", "round-robin", "random"]
seeds = st.integers(0, 2**32)


def constant(rate):
    return {"kind": "throughput", "rates": [rate]}


def scheduler(arms, **cell):
    return Scheduler({"cell": cell, "arms": arms})


def shares(cell, states, slots):
    served = [cell.report(states).assignments for _ in range(slots)]
    return [np.mean([arm in slot for slot in served]) for arm in states]


def with_absences(levels, random):
    """Short ones, and long ones that end together."""
    away = random.random(levels.shape) < random.choice([0, 0.2])
    away |= (np.arange(len(levels))[:, None] % 60 > random.integers(10, 120, levels.shape[1])) & (
        random.random() < 0.5
    )
    return np.where(away, -1, levels)


def places(limit):
    return 1 if limit["capacity"] == 1 else 3


@settings(max_examples=30)
@given(seeds, st.sampled_from(LIMITS), st.sampled_from(POLICIES))
@pytest.mark.slow
def test_no_wait_is_passed_while_the_waits_need_half_of_the_capacity(seed, limit, policy):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 14))
    waits = np.ceil(1 / (random.dirichlet(np.ones(count)) * places(limit) / 2).clip(0.01, 1)).astype(int) - 1
    while (1 / (waits + 1)).sum() > places(limit) / 2:
        waits[random.integers(count)] += 1
    levels = np.hstack([with_absences(fading(seed, 300, 0.9, count), random), np.full((300, 3), 15)])
    terms = [*({"max_wait": wait} for wait in waits), {}, {}, {}]
    served = run(levels, terms, **limit, policy=policy, guard=True)
    assert (longest_waits(levels, served)[:count] <= waits).all()


@settings(max_examples=30)
@given(seeds, st.sampled_from(LIMITS), st.sampled_from(POLICIES), st.sampled_from([None, 20, 100]))
def test_a_share_holds_from_the_first_slots_and_in_every_window(seed, limit, policy, window):
    random = np.random.default_rng(seed)
    count, load = int(random.integers(2, 14)), random.choice([0.5, 0.9, 1.0])
    promised = np.append(
        (random.dirichlet(np.full(count, 2)) * load * places(limit)).clip(0, 0.95), [0, 0, 0]
    )
    levels = np.hstack([fading(seed, 400, 0.9, count), np.full((400, 3), 15)])
    levels = with_absences(levels, random) if load < 1 else levels.clip(1)
    served = run(
        levels,
        [{"min_share": share} for share in promised],
        **limit,
        policy=policy,
        guard=True,
        window=window,
    )
    assert share_margin(levels, served, promised, window) >= 0


@pytest.mark.parametrize("stay", [10, 40, 100])
def test_a_visitor_gets_its_share(stay):
    cell, random, served = scheduler([{"ids": ["a", "b"], "model": CQI}]), np.random.default_rng(0), 0
    for _ in range(400 // stay):
        cell.register({"id": "visitor", "model": CQI, "min_share": 0.1})
        for _ in range(stay):
            a, b, visitor = random.integers([11, 11, 4], [16, 16, 8])
            served += "visitor" in cell.report({"a": a, "b": b, "visitor": visitor}).assignments
        cell.remove_arm("visitor")
    assert 34 <= served <= 50


@pytest.mark.parametrize("terms", [{"min_share": 0.2}, {"max_wait": 5}])
@pytest.mark.parametrize("model", [CQI, {"kind": "queue", "success": 0.9, "arrival": 0.1}])
def test_an_arm_that_can_use_no_grant_gets_none_and_is_owed_none(model, terms):
    cell = scheduler([{"ids": ["a", "b", "c"], "model": model, **terms}])
    assert shares(cell, {"a": 0, "b": 12, "c": 9}, 300)[0] == 0
    assert (cell.arm("a")["violation"], cell.arm("a")["longest_wait"]) == (0, 0)
    assert shares(cell, {"a": 1, "b": 12, "c": 9}, 50)[0] == pytest.approx(0.2, abs=0.05)


def test_several_promises_on_one_arm_are_all_kept_and_shown():
    terms = {"min_share": 0.1, "max_share": 0.5, "min_rate": 0.6, "max_rate": 2, "max_wait": 4}
    cell = scheduler([{"id": "a", "model": constant(2), **terms}, {"id": "b", "model": constant(9)}])
    share = shares(cell, {"a": 0, "b": 0}, 3000)[0]
    assert share == pytest.approx(0.3, abs=0.02)
    arm = cell.arm("a")
    assert {name: kept["promised"] for name, kept in arm["guarantees"].items()} == terms
    achieved = [kept["achieved"] for kept in arm["guarantees"].values()]
    assert achieved == pytest.approx([share, share, 2 * share, 2 * share, arm["longest_wait"]])
    assert arm["longest_wait"] <= 4
    assert cell.cell()["bound"] == pytest.approx(0.6 + 0.7 * 9, abs=1e-4)


def test_a_violation_takes_a_rate_or_a_wait_as_a_part_of_its_promise():
    arms = [
        {"id": "rate", "model": constant(4), "min_rate": 2},
        {"id": "wait", "model": constant(4), "max_wait": 8},
    ]
    cell = scheduler([*arms, {"id": "b", "model": constant(9)}], policy="myopic")
    shares(cell, {"rate": 0, "wait": 0, "b": 0}, 10)
    rate, wait, _ = cell.arms()
    assert (rate["guarantees"]["min_rate"]["violation"], rate["violation"]) == (2, 1)
    assert (wait["guarantees"]["max_wait"]["violation"], wait["violation"]) == (2, 0.25)


@pytest.mark.parametrize("limit", LIMITS[1:])
def test_rate_floors_cost_little_against_hindsight(limit):
    levels = fading(3, 2000, 0.7)
    floors = 0.15 * rates_of(levels).mean(axis=0)
    earned = (rates_of(levels) * run(levels, [{"min_rate": floor} for floor in floors], **limit)).mean(axis=0)
    assert (earned >= 0.98 * floors).all()
    assert earned.sum() >= 0.96 * hindsight(levels, 3, 0, floors)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_rate_cap_idles_the_capacity(policy):
    levels = fading(1, 3000, 0.5, 1).clip(5)
    served = run(levels, {"max_rate": 0.3}, capacity=1, policy=policy, guard=True)
    assert (rates_of(levels) * served).mean() == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("unit", [0.02, 1e-30, 4e25])
@pytest.mark.parametrize(
    "settings", [{}, {"fairness": 2, "window": 50}, {"policy": "round-robin", "guard": True}]
)
def test_units_change_no_decision(unit, settings):
    def decisions(reward, penalty):
        model = {"kind": "throughput", "rates": reward * np.array([0.1, 1, 2.5, 4])}
        terms = [
            {"penalty_budget": -0.4 * penalty},
            {"min_rate": 0.3 * reward},
            {"max_rate": 0.2 * reward},
            {},
        ]
        cell = scheduler([{"id": n, "model": model, **own} for n, own in enumerate(terms)], **settings)
        random, served, sent = np.random.default_rng(0), [], {}
        for levels in random.integers(0, [3, 3, 4, 4], (180, 4)):
            served.append(cell.report(dict(enumerate(levels)), penalties=sent).assignments)
            sent = {0: -penalty * (1 + levels[0])} if "0" in served[-1] else {}
        assert cell.arm(0)["mean_penalty"] < -0.35 * penalty
        return served

    assert decisions(1, unit) == decisions(1, 1) == decisions(unit, 1)


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("policy", ["auto", "proportional-fair"])
def test_slices_keep_their_limits_and_leave_nothing_idle(limit, policy):
    levels = np.hstack([fading(2, 1500, 0.8, 4).clip(1, 5), fading(3, 1500, 0.8, 8).clip(8)])
    slices = {"weak": {"min_share": 0.5}, "capped": {"max_share": 0.1}, "rest": {}}
    terms = [{"slice": name} for name in slices for _ in range(4)]
    served = run(levels, terms, **limit, slices=slices, policy=policy, guard=True)
    parts = served.mean(axis=0).reshape(3, 4).sum(axis=1) / limit.get("weight_budget", places(limit))
    assert parts[:2] == pytest.approx([0.5, 0.1], abs=0.005)
    assert (served.sum(axis=1) == places(limit)).all()


def test_what_a_slice_cannot_use_goes_to_the_others_and_is_not_owed_later():
    arms = [{"ids": ["a"], "model": constant(1), "slice": "s"}, {"ids": list("bcde"), "model": constant(5)}]
    cell = scheduler(arms, capacity=4, slices={"s": {"min_share": 0.125}})
    assert sum(shares(cell, dict.fromkeys("bcde", 0), 500)) == 4
    assert shares(cell, dict.fromkeys("abcde", 0), 200)[0] == pytest.approx(0.5, abs=0.05)
    assert cell.cell()["slice_shares"] == {"s": pytest.approx(0.125 * 2 / 7, abs=0.005)}


@pytest.mark.parametrize("alpha", [0.5, 1, 2, 8])
@pytest.mark.parametrize("policy", ["auto", "lagrangian", "round-robin"])
def test_fairness_on_steady_channels_has_its_closed_form(alpha, policy):
    rates, priorities = np.array([1.0, 3, 8]), np.array([2.0, 1, 1.5])
    arms = [{"id": n, "model": constant(rates[n]), "priority": priorities[n]} for n in range(3)]
    cell = scheduler(arms, fairness=alpha, policy=policy, guard=True)
    best = priorities ** (1 / alpha) * rates ** (1 / alpha - 1)
    best /= best.sum()
    assert shares(cell, dict.fromkeys("012", 0), 400) == pytest.approx(best, abs=0.01)
    value = priorities @ (np.log(best * rates) if alpha == 1 else (best * rates) ** (1 - alpha) / (1 - alpha))
    assert cell.cell()["bound"] == pytest.approx(value, rel=1e-3, abs=1e-3)
    assert cell.cell()["objective"] == pytest.approx(value, rel=0.01, abs=0.01)


def test_fairness_on_fading_channels_is_near_the_optimum():
    levels, priorities = fading(5, 2000, 0.6), np.resize([1.0, 3.0], 12)
    means = (rates_of(levels) * run(levels, [{"priority": p} for p in priorities], fairness=1)).mean(axis=0)
    assert np.exp(priorities @ np.log(means) / priorities.sum()) >= 0.98 * fairest(levels, priorities)


@pytest.mark.parametrize(
    "settings", [{"fairness": 1}, {"fairness": 1, "window": 100}, {"policy": "proportional-fair"}]
)
def test_a_newcomer_gets_about_its_part(settings):
    cell = scheduler([{"ids": list("abc"), "model": CQI}], **settings)
    shares(cell, dict.fromkeys("abc", 9), 600)
    cell.register({"id": "d", "model": CQI})
    assert 0.2 < shares(cell, dict.fromkeys("abcd", 9), 24)[3] < 0.4  # the others have had a third so far


@pytest.mark.parametrize("policy", ["auto", "whittle", "lagrangian", "partial-index"])
def test_a_priority_acts_as_a_factor_on_the_rewards(policy):
    def decisions(factor, priority):
        older, fresh = np.eye(9)[np.minimum(np.arange(9) + 1, 8)], np.eye(9)[[0] * 9]
        ages = [
            {"kind": "mdp", "transitions": [older, fresh], "rewards": [-f * np.arange(9)] * 2}
            for f in (factor, 1.1)
        ]
        cell = scheduler(
            [{"id": 0, "model": ages[0], "priority": priority}, {"ids": [1, 2], "model": ages[1]}],
            policy=policy,
            options={"step": 0} if policy == "partial-index" else {},
        )
        states = np.random.default_rng(0).integers(0, 6, (100, 3))
        return cell.cell()["bound"], [cell.report(dict(enumerate(row))).assignments for row in states]

    (bound, served), (expected_bound, expected) = decisions(1, 4), decisions(4, 1)
    assert (bound, served) == (pytest.approx(expected_bound), expected)


def test_a_rate_floor_gives_way_before_a_share_and_a_wait():
    terms = [{"min_rate": 3}, {"min_share": 0.2}, {"max_wait": 9}, {}]
    cell = scheduler([{"id": n, "model": CQI, **own} for n, own in enumerate(terms)])
    assert shares(cell, {"0": 3, "1": 3, "2": 3, "3": 15}, 2000) == pytest.approx(
        [0, 0.2, 0.1, 0.7], abs=0.025
    )
    assert [arm["suspended"] for arm in cell.arms()] == [["min_rate"], [], [], []]
    assert cell.arm(2)["longest_wait"] == 9


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize(
    "terms", [{"min_share": 0}, {"max_share": 1}, {"min_rate": 0}, {"max_rate": 9}, {"penalty_budget": 5}]
)
def test_a_promise_that_no_schedule_can_break_changes_no_decision(terms, window):
    model = CQI
    if "penalty_budget" in terms:
        moves, rewards = np.full((2, 16, 16), 1 / 16), np.outer([0, 1], np.arange(16))
        model = {"kind": "mdp", "transitions": moves, "rewards": rewards, "penalties": rewards / 15}

    def decisions(own):
        cell = scheduler([{"id": 0, "model": model, **own}, {"ids": [1, 2], "model": model}], window=window)
        return [
            cell.report(dict(enumerate(row))).assignments
            for row in np.random.default_rng(0).integers(1, 16, (150, 3))
        ]

    assert decisions(terms) == decisions({})
