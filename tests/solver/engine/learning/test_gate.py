"""The gate, the register and the pin, in process."""

from dataclasses import replace

import numpy as np
import pytest

from slotwise_solver import Scheduler
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import CohortPlan
from slotwise_solver.engine.learning.gate import Gate
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.plans import make_plan
from tests.arms import CQI, PAPER
from tests.cells import cell_of
from tests.learning import World, ages, learner, payouts, unknown
from tests.marks import slow


def test_a_plan_that_is_surely_worse_is_kept_but_does_not_go_live():
    """Arm 0 is the best. The others were tried so little that a draw prefers one now and then."""
    cell, states = learner([unknown(1)] * 9), dict.fromkeys(range(9), 0)
    for slot in range(200):
        rewards = {0: slot % 2} | dict.fromkeys(range(1, 9), slot % 4 // 3 if slot < 24 else None)
        cell.report(states, rewards=rewards, applied=dict.fromkeys(states, "default"))
    for _ in range(50):
        live = cell.cell()["plan_version"]
        cell.retrain()
        if (newest := cell.plans()[0])["state"] == "rejected":
            break
    assert "the live plan's" in newest["reason"]
    reply = cell.report(states)
    assert (reply.plan_version, list(reply.assignments), newest["observed_reward"]) == (live, ["0"], None)
    assert [plan["version"] for plan in cell.plans() if plan["state"] == "live"] == [live]
    cell.pin(newest["version"])
    assert "0" not in cell.report(states).assignments


@pytest.mark.slow
def test_a_plan_may_give_up_reward_for_a_budget_that_old_slots_would_still_cover():
    """Serving arm 1 had no penalty for 2,500 slots. Then its budget allows only the slots of state 0."""
    arms = [{"id": 0, "model": unknown(1)}, {"id": 1, "model": unknown(2), "penalty_budget": 0.1}]
    cell, feedback, served = Scheduler({"cell": {"policy": "lagrangian"}, "arms": arms}), {}, []
    for slot, state in enumerate(np.random.default_rng(0).integers(2, size=2700)):
        chosen = "1" in cell.report({0: 0, 1: state}, **feedback).assignments
        penalty = (0.25, 1)[state] * chosen * (slot >= 2500)
        feedback = {"rewards": {0: 0.2 * (not chosen), 1: 1.0 * chosen}, "penalties": {1: penalty}}
        served += [chosen] * int(state)
    assert not any(served[-40:])


@pytest.mark.parametrize("guard", [True, False])
def test_a_share_excuses_a_poor_plan_only_if_no_guard_keeps_it(guard):
    """The new plan always serves the poor arm, and so earns 1 where 0.3 x 1 + 0.7 x 10 is possible."""
    arms = [
        {"id": "poor", "model": {"kind": "throughput", "rates": [1], "transitions": [[1]]}, "min_share": 0.3},
        {"id": "rich", "model": {"kind": "throughput", "rates": [10], "transitions": [[1]]}},
    ]
    cell = cell_of(arms, policy="whittle", guard=guard)
    greedy = make_plan(cell)
    opposite = {
        key: CohortPlan(own.tables | {"index": 11 - own.tables["index"]})
        for key, own in greedy.cohorts.items()
    }
    verdict = Gate(cell, Memory(2), Knowledge(), {}, []).judge(replace(greedy, cohorts=opposite), greedy, 100)
    assert verdict.reward == 1
    assert (verdict.objection is not None) == guard


def test_a_new_arm_and_a_new_resource_are_explored():
    cell = learner([unknown(1)] * 2, resources={"x": 1, "y": 0})
    cell.remove_arm(1)
    World(cell, 1).run(payouts(0.5), 300)
    cell.register({"id": 1, "model": unknown(1)})
    world = World(cell, 2)
    world.run(payouts([0.5, 0.9]), 300)
    assert world.share(1, 150) == 1

    def better_on_y(states, actions, random):
        return np.array([0, 0.5, 3])[actions], states

    cell.configure(resources={"x": 1, "y": 1})
    assert world.run(better_on_y, 200)[-50:].min() == 3.5


def test_the_register_has_what_each_plan_earned_and_its_intervals_hold_that():
    cell = learner([unknown(8, group="g")] * 5)
    world = World(cell, 5)
    earned = world.run(ages([[0.7]] * 5), 1000)[:-1]  # The last slot's rewards have not been reported.
    plans, versions = cell.plans(), np.array(world.versions[:-1])
    assert [plan["version"] for plan in plans] == sorted({plan["version"] for plan in plans}, reverse=True)
    used = [plan for plan in plans if plan["observed_reward"] is not None]
    assert {plan["version"] for plan in used} == set(versions)
    for plan in used:
        assert plan["observed_reward"] == pytest.approx(earned[versions == plan["version"]].mean())
    *judged, first = used
    assert (first["predicted_reward"], first["interval"], first["index_change"]) == (None, None, None)
    low, high = np.transpose([plan["interval"] for plan in judged])
    observed = np.array([plan["observed_reward"] for plan in judged])
    assert np.mean((low <= observed) & (observed <= high)) >= 0.85
    assert np.median(high - low) < 2 * (2 * 1.96 * observed.std())  # at most twice as wide as need be


def test_a_prediction_allows_for_arms_that_are_often_away():
    cell, random = learner([unknown(1, group="g")] * 4, capacity=4), np.random.default_rng(0)
    present = {}
    for _ in range(160):
        rewards, present = dict.fromkeys(present, 1), {n: 0 for n in range(4) if random.random() < 0.5}
        cell.report(present, rewards=rewards)
    assert cell.plans()[0]["predicted_reward"] == pytest.approx(2, abs=0.3)


def test_converged_follows_the_plans():
    cell = learner([unknown(1)] * 2, capacity=2)
    world = World(cell, 2)
    for _ in range(6):
        cell.retrain()
    assert cell.cell()["converged"] is False
    world.run(payouts(1, [1, 2]), 320)
    assert (cell.cell()["converged"], cell.plans()[0]["index_change"]) == (True, pytest.approx(0, abs=1e-6))
    world.run(payouts(1, [3, 6]), 50)
    assert cell.cell()["converged"] is False
    assert learner([PAPER]).cell()["converged"] is None


def test_a_pin_holds_while_learning_goes_on():
    cell = learner([unknown(1)] * 2)
    world = World(cell, 2)
    world.run(payouts(1, [2, 1]), 120)
    version = cell.cell()["plan_version"]
    assert cell.pin(version)["pinned"] == version
    world.run(payouts(1, [0, 1]), 150)
    assert (set(world.versions[-150:]), world.share(0, 150)) == ({version}, 1)
    newest = cell.plans()[0]
    assert (newest["state"], newest["learned_slots"] > 200) == ("past", True)
    view = cell.unpin()
    assert (view["pinned"], view["plan_version"]) == (None, newest["version"])
    world.run(payouts(1, [0, 1]), 5)
    assert world.share(1, 5) == 1


def test_a_pin_refuses_what_it_cannot_hold_and_warns_of_arms_that_it_does_not_cover():
    cell = learner([CQI], policy="myopic")
    old = cell.cell()["plan_version"]
    version = cell.configure(policy="whittle")["plan_version"]
    for wrong, code in ((old, "plan_unfit"), (99, "unknown_plan"), ("1", "invalid_request")):
        with pytest.raises(ValueError, match="version") as refusal:
            cell.pin(wrong)
        assert refusal.value.code == code
    cell.pin(version)
    with pytest.raises(ValueError, match="remove the pin first"):
        cell.configure(policy="myopic")
    cell.configure(policy="whittle", capacity=2)
    assert cell.register({"id": "new", "model": PAPER})["plan_version"] == version
    assert "does not cover 1 arm(s), such as 'new'" in cell.cell()["warnings"][0]
    assert (cell.unpin()["warnings"], cell.arm("new")["status"]) == ([], "ready")


def test_the_register_is_bounded_and_keeps_the_pinned_plan():
    cell = Scheduler({"arms": [{"id": "a", "model": PAPER}], "cell": {"policy": "myopic"}})
    cell.pin(1)
    for _ in range(110):
        cell.retrain()
    assert [plan["version"] for plan in cell.plans()] == [*range(111, 12, -1), 1]


@pytest.mark.parametrize("policy", ["deeppow", "dip"])
def test_a_deep_policy_shows_its_loss_and_the_budgets_that_it_passes(policy):
    arm = {"id": "a", "model": PAPER | {"penalties": [[0] * 4, [1] * 4]}, "penalty_budget": 0.1}
    cell = Scheduler({"cell": {"policy": policy, "options": {"updates": 1}}, "arms": [arm]})
    for slot in range(210):
        cell.report({"a": slot % 4}, penalties={"a": 0.5})
    assert cell.plans()[0]["loss"] > 0
    assert "arm 'a' has passed its penalty_budget of 0.1, with 0.5" in cell.cell()["warnings"][0]


AWAY = {"stay_if_served": 0.9, "stay_if_idle": 1, "down_slots": 2}
HIDDEN = {"id": "x", "model": {"kind": "channel", "grid": 5, "availability": AWAY}}
RATE = {"id": "x", "model": {"kind": "throughput", "rates": [1, 2]}}


@pytest.mark.parametrize(
    ("settings", "terms", "others"),
    [
        ({"fill": True, "resources": {"p": 1, "q": 1}}, {"barred": ["q"], "priority": 2}, []),
        ({"fairness": 1, "capacity": 2}, {"penalty_budget": 0.4}, [RATE | {"min_rate": 0.1}]),
        slow({"weight_budget": 2}, {"weight": 1.5, "max_wait": 9}, [HIDDEN]),
        slow(
            {"slices": {"s": {"dedicated_share": 0.5}}, "capacity": 2}, {"slice": "s", "max_share": 0.6}, []
        ),
        slow({"fairness": 2, "capacity": 0}, {}, [RATE]),
        slow({"policy": "lp-update", "options": {"horizon": 2}}, {"min_share": 0.1}, []),
        slow({"policy": "partial-index", "resources": {"p": 1, "q": 1}}, {}, [HIDDEN]),
        *(
            slow({"policy": name}, {"min_share": 0.1}, [RATE])
            for name in ("pow", "fawt", "dpp", "qos", "random")
        ),
    ],
)
@pytest.mark.parametrize("scale", [1, slow(1e100)])
def test_plans_are_judged_together_with_every_other_feature(settings, terms, others, scale):
    arms = [{"ids": ["a", "b"], "model": unknown(3), **terms}, *others]
    cell, random = Scheduler({"cell": settings, "arms": arms}), np.random.default_rng(0)
    for _ in range(105):
        states = {"a": random.integers(3), "b": random.integers(3)}
        feedback = {
            "rewards": {arm: scale * random.random() for arm in "ab"},
            "penalties": {"a": random.random()},
        }
        cell.report(
            states | ({"x": random.integers(2)} if others and "rates" in others[0]["model"] else {}),
            **feedback,
        )
    newest, before, *_ = cell.plans()
    assert newest["interval"][0] < newest["predicted_reward"] < newest["interval"][1]
    assert before["predicted_reward"] == pytest.approx(before["observed_reward"], rel=0.5)


def test_a_cell_with_flows_learns_without_the_gate():
    cell = learner([unknown(1), {"kind": "flow"}], capacity=2)
    for _ in range(55):
        cell.report({0: 0, 1: 9}, rewards={0: 1})
    assert [(plan["state"], plan["predicted_reward"]) for plan in cell.plans()] == [
        ("live", None),
        ("past", None),
    ]
    assert cell.arm(0)["estimate"]
