"""A wild reward or penalty in the means, the promises and the fair averages. The oracle is a twin cell."""

import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.learning import learner, unknown, warned

STEADY = {"kind": "mdp", "transitions": [[[1]], [[1]]], "rewards": [[0], [1]]}
BOTH = {"a": 0, "b": 0}


def drive(scenario, field, wild, slots=400):
    """A served arm reports 1 as its `field`, and `wild` has other values for "a" by slot."""
    cell, served = Scheduler(scenario), [""]
    for slot in range(slots):
        values = {arm: float(arm == served[-1]) for arm in BOTH} | ({"a": wild[slot]} if slot in wild else {})
        served.append("".join(cell.report(BOTH, **{field: values}).assignments))
    return cell, served


@pytest.mark.parametrize("value", [65535, -65535])
@pytest.mark.parametrize(
    ("settings", "terms", "field"),
    [
        ({"fairness": 1}, {}, "rewards"),
        ({}, {"min_rate": 0.3}, "rewards"),
        ({}, {"max_rate": 0.3}, "rewards"),
        ({}, {"penalty_budget": 0.3}, "penalties"),
    ],
)
def test_one_wild_value_does_no_more_than_a_zero(settings, terms, field, value):
    model = {"kind": "throughput", "rates": [1]}
    scenario = {"cell": settings, "arms": [{"id": "a", "model": model, **terms}, {"id": "b", "model": model}]}
    (cell, served), (twin, wanted) = (drive(scenario, field, {200: each}) for each in (value, 0))
    assert (served, cell.arms(), cell.cell()["mean_reward"]) == (
        wanted,
        twin.arms(),
        twin.cell()["mean_reward"],
    )
    (warning,) = warned(cell, "outlier")
    assert warning.startswith("outlier: arm 'a' had a ")
    assert f" of {value} in a report" in warning
    (told,) = [event for event in cell.events() if event["kind"] == "outlier"]
    assert (told["arm"], told["slot"], str(value) in told["detail"]) == ("a", 199, True)


def test_a_wild_reward_in_the_first_slots_does_not_excuse_a_later_one():
    scenario = {"arms": [{"ids": ["a", "b"], "model": STEADY}]}
    (cell, _), (twin, _) = (drive(scenario, "rewards", {5: 65535, 60: each}, 70) for each in (65535, 0))
    assert (cell.cell()["mean_reward"], len(warned(cell, "outlier"))) == (twin.cell()["mean_reward"], 1)


def test_feedback_on_a_cells_last_arm_may_come_after_it_has_left():
    cell = Scheduler({"arms": [{"id": "a", "model": STEADY}]})
    cell.report({"a": 0})
    cell.remove_arm("a")
    assert cell.report({}, rewards={"a": 1}).assignments == {}


def test_a_learners_plans_show_what_they_earned_without_the_wild_reward():
    cell = learner([unknown(1)])
    for slot in range(300):
        cell.report({0: 0}, rewards={0: 65535 if slot == 120 else 1})
    observed = [plan["observed_reward"] for plan in cell.plans()[1:]]
    assert observed == pytest.approx([1] * len(observed), abs=0.03)
    assert (cell.arm(0)["mean_reward"], len(warned(cell, "outlier"))) == (pytest.approx(1, abs=0.01), 1)


@pytest.mark.parametrize("lateness", [0, 3])
def test_large_rewards_that_recur_count_in_full_and_do_not_excuse_a_larger_one(lateness):
    cell, rewards = Scheduler({"arms": [{"id": "a", "model": STEADY}]}), np.ones(200)
    rewards[[50, 60, 70, 80, 90]] = 1e9, 500, 700, 600, 800
    for slot in range(len(rewards)):
        told = slot - 1 - lateness
        cell.report(
            {"a": 0},
            slot=slot,
            feedback={"slot": told, "rewards": {"a": rewards[told]}} if told >= 0 else None,
        )
    assert cell.arm("a")["mean_reward"] == pytest.approx(np.where(rewards < 1e9, rewards, 0).mean())
    assert len(warned(cell, "outlier")) == 1


def test_late_feedback_can_repeat_a_wild_reward_and_correct_it():
    cell = Scheduler({"arms": [{"id": "a", "model": STEADY}]})
    for slot in range(52):
        cell.report({"a": 0}, slot=slot, rewards={"a": 65535 if slot == 51 else 1})
    for _ in range(3):
        cell.report({"a": 0}, feedback={"slot": 50, "rewards": {"a": 65535}})
    assert (cell.arm("a")["mean_reward"], len(warned(cell, "outlier"))) == (pytest.approx(54 / 55), 1)
    cell.report({"a": 0}, feedback={"slot": 50, "rewards": {"a": 2}})
    assert (cell.arm("a")["mean_reward"], warned(cell, "outlier")) == (pytest.approx(57 / 56), [])


def test_a_reward_that_the_model_expects_is_not_wild():
    jackpot = {"kind": "throughput", "rates": [1, 1000]}
    cell = Scheduler({"arms": [{"id": "a", "model": jackpot}]})
    for slot in range(100):
        cell.report({"a": int(slot == 60)}, rewards={"a": 900 if slot == 61 else 1})
    assert cell.arm("a")["mean_reward"] == pytest.approx(9.99)
