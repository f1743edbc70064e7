import numpy as np
import pytest
from scipy.optimize import linprog

from slotwise_solver import Scheduler
from slotwise_solver.bandits.bound import joint
from tests.arms import CQI
from tests.cells import cell_of, scheduler

HARMFUL = {"kind": "mdp", "transitions": [[[0.5, 0.5]] * 2] * 2, "rewards": [[0, 0], [-3, -1]]}


@pytest.mark.parametrize("policy", ["auto", "lagrangian", "partial-index", "lp-update", "dpp", "myopic"])
@pytest.mark.parametrize("size", [{"capacity": 2}, {"resources": {"x": 1, "y": 1}}])
def test_the_capacity_is_used_even_where_that_does_harm(policy, size):
    arms = [{"ids": list("abc"), "model": HARMFUL, "max_share": 0.7}]
    cell = Scheduler({"cell": {**size, "policy": policy, "fill": True}, "arms": arms})
    for slot in range(12):
        assert cell.report({"a": 0, "b": 1, "c": 1} if slot < 2 else {"a": 0, "b": 1}).assignments.keys() == (
            {"b", "c"} if slot < 2 else {"a", "b"}
        )
    assert cell.report({"a": 0}).assignments.keys() == {"a"}
    # Half of the three arms are in the better state, and half an arm is served in the worse.
    assert (cell.cell()["fill"], cell.cell()["bound"]) == (True, pytest.approx(-1.5 - 0.5 * 3, abs=1e-5))


def test_an_arm_makes_way_so_that_a_barred_one_is_served():
    good = {"kind": "mdp", "transitions": [[[1]]] * 3, "rewards": [[0], [9], [1]]}
    arms = [{"id": "a", "model": good}, {"id": "b", "model": HARMFUL, "barred": ["y"]}]
    cell = Scheduler({"cell": {"resources": {"x": 1, "y": 1}, "fill": True}, "arms": arms})
    assert cell.report({"a": 0, "b": 0}).assignments == {"a": "y", "b": "x"}
    assert cell.cell()["bound"] == pytest.approx(1 - 2, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_the_lp_with_an_equality(seed):
    random = np.random.default_rng(seed)
    moves, rewards = random.dirichlet(np.ones(4), (2, 4)), random.normal([[1], [0]], 1, (2, 4))
    arms = [
        {
            "ids": list(range(10)),
            "model": {"kind": "mdp", "transitions": moves.tolist(), "rewards": rewards.tolist()},
        }
    ]
    balance = np.hstack([np.eye(4) - moves[0].T, np.eye(4) - moves[1].T])
    exact = linprog(-rewards.ravel(), None, None, [*balance, [1] * 8, [0] * 4 + [1] * 4], [0] * 4 + [10, 7])
    settings = {"capacity": 7, "fill": True, "policy": "lagrangian"}
    shown = scheduler(arms, **settings).cell()
    assert (shown["bound"], joint.solve(cell_of(arms, **settings)).bound) == pytest.approx(
        (-exact.fun,) * 2, abs=1e-4
    )
    assert shown["prices"]["default"] == pytest.approx(-exact.eqlin.marginals[-1], abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "model", "cause"),
    [({"weight_budget": 2}, CQI, "weight_budget"), ({}, {"kind": "flow"}, "a flow")],
)
def test_what_cannot_fill_exactly_is_refused(settings, model, cause):
    with pytest.raises(ValueError, match=cause):
        Scheduler({"cell": {**settings, "fill": True}, "arms": [{"id": "a", "model": model}]})
