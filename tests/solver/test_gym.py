import doctest

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from slotwise_solver import gym
from tests.arms import CQI


@pytest.mark.parametrize(
    "name", ["throughput-4", "kaza-0", "downlink", "queue-heterogeneous-2", "mixed-flows", "hard-1"]
)
def test_it_passes_gymnasiums_checker(name):
    env = gymnasium.make("slotwise/Cell-v0", scenario=name, slots=40, guard=name == "throughput-4").unwrapped
    check_env(env)
    env.reset(seed=1)
    steps = [env.step(env.action_space.sample()) for _ in range(40)]
    assert all(observation in env.observation_space for observation, *_ in steps)
    assert [truncated for *_, truncated, _ in steps] == [False] * 39 + [True]


def test_an_agent_that_ranks_by_level_earns_what_myopic_does():
    env = gym.CellEnv(
        {"cell": {"capacity": 2}, "arms": [{"ids": list("abcde"), "model": CQI, "min_share": 0.1}]}, slots=200
    )
    observation, earned = env.reset(seed=3)[0], []
    for _ in range(200):
        observation, reward, _, _, info = env.step(observation["states"][:, None] / 15)
        earned.append(reward)
    assert earned == pytest.approx(env.rewards_of("myopic"))
    assert (info["objective"], info["violation"].shape) == (pytest.approx(np.mean(earned)), (5,))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="no built-in scenario 'x'"):
        gym.CellEnv("x")
    env = gym.CellEnv("three-state")
    env.reset()
    with pytest.raises(ValueError, match=r"shape \(10, 1\)"):
        env.step(np.full((10, 1), np.nan))


def test_the_docstrings_example():
    assert doctest.testmod(gym) == (0, 3)


@pytest.mark.parametrize("name", ["kaza-0", "queue-heterogeneous-2", "mixed-flows"])
def test_a_flat_one_is_the_same_cell_in_one_box(name):
    flat = gymnasium.make("slotwise/Cell-v0", scenario=name, flat=True, render_mode=None).unwrapped
    check_env(flat)
    whole = gym.CellEnv(name)
    assert (len(flat.observation_space.shape), len(flat.action_space.shape)) == (1, 1)
    flat.reset(seed=1), whole.reset(seed=1), whole.action_space.seed(1)
    for _ in range(30):
        action = whole.action_space.sample()
        (seen, reward, *_), (parts, expected, *_) = flat.step(action.ravel()), whole.step(action)
        assert (seen in flat.observation_space, reward) == (True, expected)
        assert (np.sign(seen) == np.sign(np.concatenate([part.ravel() for part in parts.values()]))).all()
