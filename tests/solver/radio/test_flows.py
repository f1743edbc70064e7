from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.arms import CQI, CQI_RATES
from tests.cells import scheduler
from tests.memories import Demand, memory_of
from tests.scenarios import study
from tests.simulations import compared

FLOW = {"kind": "flow"}
POLICIES = ["auto", "proportional-fair", "round-robin", "myopic", "qos"]


def steady(mbps, **fields):
    return {"kind": "flow", "rates": [0, mbps], "symbols": 1000, **fields}


def units(cell, states, slots, **fields):
    """[slots, arms]."""
    grants = [cell.report(states, **fields).grants for _ in range(slots)]
    return np.array([[sum(slot.get(arm, {}).values()) for arm in states] for slot in grants])


def carried(rates, grants, worst_unit):
    return grants.sum() * rates[grants > 0].min(initial=1e9) if worst_unit else grants @ rates


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(POLICIES), st.sampled_from([1, 5, 300]))
def test_no_grant_passes_a_capacity_or_a_backlog(seed, policy, most):
    random, names = np.random.default_rng(seed), ["x", "y", "z"]
    capacities, worst = random.integers(1, most + 1, 3), random.random(6) < 0.5
    terms = [{}, {"min_rate": 0.05}, {"min_share": 0.1}, {"max_wait": 9}, {"barred": ["y"]}, {"slice": "s"}]
    arms = [
        {
            "id": n,
            "model": {
                **FLOW,
                "coding": ("per-unit", "worst-unit")[int(worst[n])],
                "deadline_ms": (None, 9)[n % 2],
            },
            **own,
        }
        for n, own in enumerate(terms)
    ]
    settings = {"resources": dict(zip(names, capacities, strict=True)), "slices": {"s": {"min_share": 0.2}}}
    cell = scheduler([*arms, {"id": 6, "model": CQI}], **settings, policy=policy, guard=True)
    for _ in range(25):
        levels, room = random.integers(0, 16, (6, 3)), random.integers(0, capacities + 1)
        backlogs = random.integers(0, 60 * most, 6) * (random.random(6) < 0.8)
        states = {**dict(enumerate(levels)), 6: 5}
        decision = cell.report(
            states, backlogs=dict(enumerate(backlogs)), capacities=dict(zip(names, room, strict=True))
        )
        grants = np.array(
            [[decision.grants.get(str(n), {}).get(name, 0) for name in names] for n in range(7)]
        )
        assert (grants.sum(axis=0) <= room).all()
        assert (grants[6].sum() <= 1, grants[4, 1], grants[:6][levels == 0].sum()) == (True, 0, 0)
        assert decision.assignments == {arm: next(iter(own)) for arm, own in decision.grants.items()}
        for n, h in np.argwhere(grants[:6]):
            fewer = grants[n] - (np.arange(3) == h)
            assert carried(CQI_RATES[levels[n]] * 15, fewer, worst[n]) < backlogs[n]


def test_worst_unit_coding_leaves_a_poor_resource_to_another():
    def grants(coding):
        arms = [{"id": "a", "model": {**FLOW, "coding": coding}}, {"id": "b", "model": FLOW}]
        cell = scheduler(arms, resources={"x": 2, "y": 1}, policy="myopic")
        return cell.report({"a": [15, 9], "b": 3}).grants, cell.arm("a")["mean_reward"]

    assert grants("per-unit") == ({"a": {"x": 2, "y": 1}}, pytest.approx(0.12 * (2 * 5.5547 + 2.4063)))
    assert grants("worst-unit") == ({"a": {"x": 2}, "b": {"y": 1}}, pytest.approx(0.12 * 2 * 5.5547))


def test_the_record_is_in_mbit_per_second_and_takes_what_was_delivered():
    cell = scheduler([{"id": "a", "model": steady(1)}], capacity=10, slot_ms=0.5)
    assert cell.report({"a": 1}, backlogs={"a": 450}).grants == {"a": {"default": 4}}
    assert (cell.arm("a")["mean_reward"], cell.arm("a")["share"]) == pytest.approx((450 * 8 / 500, 0.4))
    assert cell.report({"a": 1}, backlogs={"a": 0}, delivered={"a": 100}).grants == {}
    assert cell.report({"a": 0}).grants == {}  # available, and not served
    assert (cell.arm("a")["mean_reward"], cell.arm("a")["share"]) == pytest.approx((100 * 8 / 500 / 2, 0.2))


@pytest.mark.parametrize(
    ("policy", "expected"),
    [("auto", [5, 5]), ("proportional-fair", [5, 5]), ("round-robin", [5, 5]), ("myopic", [0, 10])],
)
def test_each_policy_divides_steady_channels_by_its_rule(policy, expected):
    cell = scheduler(
        [{"id": "a", "model": steady(1)}, {"id": "b", "model": steady(7)}], capacity=10, policy=policy
    )
    assert units(cell, {"a": 1, "b": 1}, 300).mean(axis=0) == pytest.approx(expected, abs=0.1)


def test_qos_follows_its_formula():
    arms = [
        {"id": 0, "model": steady(1), "min_rate": 0.5},
        {"id": 1, "model": steady(3, deadline_ms=40), "priority": 2},
    ]
    cell, means = scheduler(arms, policy="qos", options={"power": 2}), np.zeros(2)
    for slot in range(50):
        decision = cell.report({0: 1, 1: 1}, delays={1: 10}, explain=True)
        if slot > 2:
            scores = [decision.explain[arm]["score"]["default"] for arm in "01"]
            assert scores == pytest.approx(
                [1 / means[0] ** 2 * 0.5 / means[0], 3 / means[1] ** 2 * 2 * 10 / 40]
            )
        means += 0.01 * (np.array([1, 3]) * [arm in decision.grants for arm in "01"] - means)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"min_rate": 7}, 7 * 1.03),
        ({"min_share": 0.7}, 7),
        ({"slice": "s"}, 7),
        ({"max_rate": 1}, 1),
        ({"max_share": 0.1}, 1),
    ],
)
def test_every_promise_holds_for_a_flow(policy, terms, expected):
    arms = [
        {"id": "a", "model": steady(1), **terms},
        {"id": "b", "model": steady(0.5 if expected == 1 else 3)},
    ]
    cell = scheduler(
        arms,
        capacity=10,
        policy=policy,
        guard=True,
        slices={"s": {"min_share": 0.7}} if "slice" in terms else None,
    )
    mean = units(cell, {"a": 1, "b": 1}, 900)[300:, 0].mean()
    assert mean == pytest.approx(expected, abs=0.05 + 0.05 * expected) or (
        policy == "qos" and mean > expected > 1
    )


def test_a_wait_costs_one_unit():
    arms = [{"ids": ["a", "b"], "model": steady(1), "max_wait": 3}, {"id": "c", "model": steady(9)}]
    got = units(scheduler(arms, capacity=6, fairness=0), dict.fromkeys("abc", 1), 40)
    assert got[:, 0].tolist() == got[:, 1].tolist() == [0, 0, 0, 1] * 10


def test_a_deadline_comes_first_even_on_a_poor_channel():
    arms = [{"id": "bulk", "model": FLOW}, {"id": "video", "model": {**FLOW, "deadline_ms": 30}}]
    cell = scheduler(arms, capacity=10)
    units(cell, {"bulk": 15, "video": 12}, 100, backlogs={"video": 0})
    backlog = 1000.0
    for _ in range(30):
        got = units(cell, {"bulk": 15, "video": 5}, 1, backlogs={"video": backlog})[0, 1]
        backlog = max(backlog - got * 15 * CQI_RATES[5], 0)
    assert backlog == 0


@pytest.mark.parametrize("every", [1, 9])
def test_a_delay_is_estimated_from_the_backlogs(every):
    cell = scheduler([{"id": "a", "model": steady(1, deadline_ms=50)}], capacity=9, slot_ms=2)
    random, queue, errors, sent = np.random.default_rng(0), deque(), [], 0
    for slot in range(400):
        queue.extend([slot] * 40 * every * (slot % every == 0))
        cell.report({"a": 1}, backlogs={"a": len(queue)}, delivered={"a": sent} if slot else None)
        errors += [memory_of(cell)[Demand]["delay"].item() - 2 * (slot - queue[0])] if queue else []
        sent = min(random.integers(0, 180) * (slot % 40 > 19), len(queue))
        for _ in range(sent):
            queue.popleft()
    assert np.abs(errors).max() <= (0 if every == 9 else 2)  # steady arrivals are followed to within a slot


def test_auto_keeps_the_deadlines_and_the_rate_that_the_baselines_miss():
    cell = study("mixed-flows")
    ours, fair = (compared(cell, policy, slots=1500, runs=1) for policy in ("auto", "proportional-fair"))
    assert ours.in_time.mean > 0.99 > fair.in_time.mean
    assert ours.violation.mean < 0.01
    assert ours.objective.mean < ours.bound
