"""A world that changes, and one that does not."""

import numpy as np
import pytest

from tests.learning import World, ages, learner, payouts, unknown, warned
from tests.marks import slow

BEFORE = [(0.9, 0.2)] * 3 + [(0.2, 0.9)] * 3
AFTER = BEFORE[::-1]


@pytest.mark.parametrize("groups", ["gggHHH", slow([None] * 6)])
def test_a_swap_of_channels_is_reported_and_learned(groups):
    cell = learner([unknown(8, group=group) for group in groups], resources={"x": 1, "y": 1})
    world = World(cell, 6)
    usual = world.run(ages(BEFORE), 630)[300:].mean()
    assert not cell.cell()["warnings"]
    assert world.run(ages(AFTER), 200)[:20].mean() < 1.3 * usual
    assert "the transitions of" in warned(cell, "drift")[0]
    assert cell.cell()["converged"] is False
    assert world.run(ages(AFTER), 400)[100:].mean() == pytest.approx(usual, rel=0.06)


def test_only_what_has_changed_is_forgotten():
    cell = learner([unknown(1)] * 3, capacity=3)
    world = World(cell, 3)
    first = world.run(payouts([0.5, 0.9, 0.5], [1, 1, 0]), 400).sum()
    later = world.run(payouts([0.5, 0.1, 0.5], [1, 1, 0]), 100).sum()
    assert "the rewards of arm '1' changed" in warned(cell, "drift")[0]
    same, changed, _ = (arm["model"]["rewards"][1][0] for arm in cell.export(learned=True)["arms"])
    assert changed == pytest.approx(0.1, abs=0.07)
    assert same == pytest.approx((first + later - 0.9 * 400 - 0.1 * 100) / 500, abs=0.04)


def test_changes_too_small_to_see_in_one_arm_are_seen_in_many():
    def warnings(count):
        cell = learner([unknown(1)] * count, capacity=count, policy="myopic")
        world = World(cell, count)
        world.run(payouts(0.7), 200)
        world.run(payouts(0.4), 55)
        return warned(cell, "drift")

    assert not warnings(1)
    assert "and 19 more" in warnings(20)[0]


@pytest.mark.slow
def test_rare_and_skewed_rewards_raise_no_alarm_and_the_warning_of_one_ends():
    def skewed(states, actions, random):
        rewards = np.array([random.lognormal(), random.random() < 0.002, 5 + random.normal()])
        return rewards * (actions > 0), random.integers(3, size=3)

    cell = learner([unknown(3)] * 3, capacity=3, policy="myopic")
    world = World(cell, 3)
    for _ in range(10):
        world.run(skewed, 1000)
        assert not warned(cell, "drift")
    world.run(payouts(1), 200)
    assert warned(cell, "drift")
    world.run(payouts(1), 3500)
    assert not warned(cell, "drift")


def test_a_channel_that_nothing_steers_changes_without_a_warning():
    cell = learner([{"kind": "throughput", "rates": [1, 2]}])
    for slot in range(610):
        cell.report({0: slot // 2 % 2 if slot < 400 else slot % 2})
    assert not cell.cell()["warnings"]
    assert np.diag(cell.export(learned=True)["arms"][0]["model"]["transitions"]).max() < 0.05


def test_a_change_is_found_among_states_on_axes():
    """An age and a random level, each of 8 steps. Deliveries first need a high level, and then a low one."""

    def delivering(levels):
        def step(states, actions, random):
            delivered = (actions > 0) & np.isin(states % 8, levels)
            later = np.where(delivered, 0, np.minimum(states // 8 + 1, 7))
            return -1.0 * (states // 8), 8 * later + random.integers(8, size=len(states))

        return step

    model = {"kind": "unknown", "axes": [{"min": 0, "max": 7, "steps": 8}] * 2, "group": "g"}
    world = World(cell := learner([model] * 10, capacity=2), 10)
    world.run(delivering([4, 5, 6, 7]), 300, lambda state: divmod(int(state), 8))
    assert not cell.cell()["warnings"]
    world.run(delivering([0, 1, 2, 3]), 100, lambda state: divmod(int(state), 8))
    assert "the transitions of group 'g'" in warned(cell, "drift")[0]
