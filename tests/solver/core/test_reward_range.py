"""A cost that stands for a ban."""

import numpy as np
import pytest
from scipy.optimize import linprog

from slotwise_solver import Scheduler
from tests.arms import PAPER

RANDOM = np.random.default_rng(0)
MOVES, REWARDS = RANDOM.dirichlet(np.ones(4), (2, 4)), RANDOM.random((2, 4))


def banned(cost):
    """Serving is forbidden in state 0."""
    rewards = REWARDS.copy()
    rewards[1, 0] = -cost
    return {"kind": "mdp", "transitions": MOVES.tolist(), "rewards": rewards.tolist()}


@pytest.mark.parametrize("cost", [1e3, 1e7])
def test_a_cost_that_is_taken_gives_the_bound_of_a_real_ban(cost):
    balance = np.vstack([np.tile(np.eye(4), 2) - MOVES.reshape(8, 4).T, np.ones(8)])
    limits = [(0, 0 if place == 4 else None) for place in range(8)]
    exact = linprog(-REWARDS.ravel(), [[0] * 4 + [1] * 4], [1 / 5], balance, [0, 0, 0, 0, 1], limits)
    cell = Scheduler({"arms": [{"ids": list("abcde"), "model": banned(cost)}]})
    assert cell.cell()["bound"] == pytest.approx(-5 * exact.fun, rel=1e-3)


@pytest.mark.parametrize("cost", [1e8, 1e12, 1e100])
def test_a_larger_one_is_refused_with_the_range(cost):
    with pytest.raises(
        ValueError, match=r"arm 'a': model: the rewards range from -1e\+\d+ to 0\.8"
    ) as refusal:
        Scheduler({"arms": [{"id": "a", "model": banned(cost)}]})
    assert refusal.value.code == "invalid_model"


def test_one_in_another_model_leaves_no_bound():
    never = {"kind": "mdp", "transitions": [[[1]], [[1]]], "rewards": [[0], [-1e12]]}
    view = Scheduler({"arms": [{"id": "a", "model": PAPER}, {"id": "b", "model": never}]}).cell()
    assert view["bound"] is None
    assert "the rewards range from -1e+12" in view["warnings"][0]


@pytest.mark.parametrize(
    "rewards", [[[-1e12, -3e12], [0, -2e12]], [[-1, 1e-17], [0, 0]], [[0, 1], [0, 1e12]]]
)
def test_other_wide_ranges_are_taken(rewards):
    model = {"kind": "mdp", "transitions": [[[0.5, 0.5]] * 2] * 2, "rewards": rewards}
    best = np.max(rewards, axis=0).mean()
    assert Scheduler({"arms": [{"id": "a", "model": model}]}).cell()["bound"] == pytest.approx(
        best, abs=1e-9, rel=1e-6
    )
