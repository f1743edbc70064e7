"""Wild rewards, and rewards that are rare and real."""

import numpy as np
import pytest

from tests.learning import World, learner, payouts, unknown, warned
from tests.marks import slow


def steady_pair(**settings):
    cell = learner([unknown(1)] * 2, **settings)
    world = World(cell, 2)
    world.run(payouts(1, [2, 3]), 520)
    return cell, world


def learned(cell, arm, table="rewards"):
    return np.array(cell.export(learned=True)["arms"][arm]["model"][table])


@pytest.mark.parametrize("value", [65535, -65535, 1e100])
def test_one_wild_reward_is_reported_and_changes_no_decision(value):
    cell, world = steady_pair()
    world.rewards[1] = value
    assert world.run(payouts(1, [2, 3]), 200).tolist() == [3] * 200
    assert learned(cell, 1) == pytest.approx(np.array([[0], [3]]))
    (warning,) = cell.cell()["warnings"]
    assert warning.startswith(f"outlier: arm '1' had a reward of {value:.15g}")


def test_a_slot_that_is_wild_for_a_whole_group_is_one_sighting():
    cell = learner([unknown(1, group="g")] * 30, capacity=30)
    world = World(cell, 30)
    world.run(payouts(0.5), 30)
    world.rewards[:] = 65535
    world.run(payouts(0.5), 30)
    assert learned(cell, 0)[1, 0] == pytest.approx(0.5, abs=0.05)
    assert len(warned(cell, "outlier")) == 6


def test_a_wild_penalty_is_held_back_too():
    cell = learner([unknown(1)])
    for slot in range(60):
        cell.report({0: 0}, rewards={0: 1}, penalties={0: 1e6 if slot == 40 else slot % 2})
    assert learned(cell, 0, "penalties")[1, 0] == pytest.approx(0.5, abs=0.02)
    assert "penalty of 1000000" in warned(cell, "outlier")[0]


def test_the_third_large_reward_brings_in_all_three():
    cell, rewards = learner([unknown(1)]), np.arange(301) % 2.0
    rewards[[100, 160, 260]] = 900, 1000, 1100
    for slot, reward in enumerate(rewards.tolist()):
        cell.report({0: 0}, rewards={0: reward})
        if slot == 250:
            assert learned(cell, 0)[1, 0] == pytest.approx(0.5, abs=0.01)
    cell.retrain()
    assert learned(cell, 0)[1, 0] == pytest.approx(rewards[1:].mean(), rel=0.03)  # but for the fading
    assert not cell.cell()["warnings"]


def test_a_jackpot_that_was_seen_once_is_tried_for_again():
    cell = learner([unknown(1)] * 2)
    world = World(cell, 2)
    world.run(payouts(1, [1, 0]), 20)
    world.run(payouts(1, [1, 200]), 2)
    world.run(payouts([1, 0.03], [1, 200]), 700)
    assert world.share(1, 300) > 0.8


def test_a_false_jackpot_gets_a_bounded_number_of_tries():
    cell = learner([unknown(1)] * 2)
    world = World(cell, 2)
    world.run(payouts(1, [1, 0]), 20)
    world.run(payouts(1, [1, 65535]), 2)
    world.run(payouts(1, [1, 0]), 1400)
    assert 50 < world.share(1, 1400) * 1400 <= 300  # 200 tries, and the rest of a plan
    assert world.share(1, 300) == 0


def test_an_arm_on_a_large_scale_does_not_excuse_anothers_wild_reward():
    cell = learner([unknown(1)] * 2, capacity=2)
    world = World(cell, 2)
    world.run(payouts(0.5, [1, 10**5]), 100)
    world.rewards[0] = 65535
    world.run(payouts(0.5, [1, 10**5]), 60)
    assert [learned(cell, arm)[1, 0] for arm in (0, 1)] == pytest.approx([0.5, 0.5e5], rel=0.25)
    assert len(warned(cell, "outlier")) == 1


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 12))])
def test_rare_clicks_are_explored_until_the_best_arm_is_known(seed):
    """The best arm is unlucky, and has no click in the first 150 slots."""
    world = World(learner([unknown(1)] * 3, seed=seed), 3, seed)
    world.run(payouts([0.01, 0.01, 0]), 150)
    world.run(payouts([0.01, 0.01, 0.05]), 2500)
    assert world.share(2, 1000) > 0.6  # chance gives a third
