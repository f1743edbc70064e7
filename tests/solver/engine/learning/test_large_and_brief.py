"""Features, axes and contexts: learning more states, or more arms, than there are visits to them."""

import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.learning import World, learner, unknown
from tests.scenarios import study
from tests.simulations import learner_of

GRID = {"kind": "unknown", "axes": [{"min": -10, "max": 10, "steps": 5}, {"min": 0, "max": 1, "steps": 3}]}


def test_features_give_the_dynamics_of_states_that_were_never_seen():
    """An age of 12 steps and a random level of 12, which is the chance of a delivery."""
    age, level = np.divmod(np.arange(144), 12)

    def step(states, actions, random):
        delivered = (actions > 0) & (random.random(len(states)) < level[states] / 11)
        later = np.where(delivered, 0, np.minimum(age[states] + 1, 11))
        return -1.0 * age[states], 12 * later + random.integers(12, size=len(states))

    def error(**fields):
        cell = learner([unknown(144, group="g", **fields)] * 12, capacity=3, policy="random")
        World(cell, 12).run(step, 49)
        model = cell.export(learned=True)["arms"][0]["model"]
        assert np.abs(np.array(model["rewards"]) + age).mean() < 0.5
        return np.abs(np.array(model["transitions"])[1, :, :12].sum(axis=1) - level / 11).mean()

    assert error(features=np.column_stack([age, age**2, 1e6 * level]).tolist()) < 0.15 < 0.22 < error()


def test_features_that_say_nothing_do_not_hide_what_the_counts_show():
    random = np.random.default_rng(0)
    following, rewards = random.permutation(40), random.random(40)
    features = np.column_stack(np.divmod(random.permutation(40), 8)).tolist()
    cell = learner([unknown(40, group="g", features=features)] * 40, capacity=20, policy="random")
    world = World(cell, 40)
    world.states = np.arange(40)
    world.run(lambda states, actions, _: (rewards[states], following[states]), 45)
    model = cell.export(learned=True)["arms"][0]["model"]
    assert np.array(model["transitions"])[:, np.arange(40), following].min() > 0.85
    assert model["rewards"][1] == pytest.approx(rewards, abs=1e-3)


def test_a_point_on_the_axes_counts_as_the_nearest_state():
    """Each state earns its own number, with the last axis running fastest."""
    cell = learner([GRID, unknown(3), {"kind": "unknown", "axes": GRID["axes"][:1]}], capacity=3)
    points = {0: [-1e9, -0.2], 1: [-7.6, 0.3], 5: [-7.4, 0.8], 7: [0, 0.5], 14: [99, 1]}
    for state, point in points.items():
        for _ in range(2):
            cell.report({0: point, 1: 2, 2: -4.9}, rewards={0: state if _ else None, 2: 7})
    first, _, single = (arm["model"]["rewards"][1] for arm in cell.export(learned=True)["arms"])
    assert [first[state] for state in points] == pytest.approx(list(points))
    assert single[1] == pytest.approx(7)
    assert Scheduler(cell.export()).export() == cell.export()


@pytest.mark.parametrize("state", [3, [1], [1, 2, 3]])
def test_a_point_needs_a_number_for_each_axis(state):
    with pytest.raises(ValueError, match=r"arm '0' has \d number\(s\) for 2 axes") as refusal:
        learner([GRID]).report({0: state})
    assert refusal.value.code == "invalid_state"
    reply = learner([GRID, GRID], bad_entries="skip").report({0: state, 1: np.array([0.5, 0.5])})
    assert (list(reply.skipped), list(reply.assignments)) == (["0"], ["1"])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"n_states": 15}, "either n_states or axes"),
        ({"axes": None}, "either n_states or axes"),
        ({"axes": [{"min": 1, "max": 1, "steps": 2}]}, "a max that is over min"),
        ({"axes": [{"min": 0, "max": 1, "steps": 40}] * 2}, "1,600 states"),
        ({"first_state": 1}, "leave out first_state"),
        ({"context": []}, "context"),
    ],
)
def test_a_model_with_bad_axes_or_context_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        learner([GRID | fields])


def test_a_new_arm_starts_from_those_like_it_even_after_they_have_left():
    """Serving pays with a chance that is the first number of the context. The second says nothing."""
    random = np.random.default_rng(0)
    contexts = random.random((40, 2))
    cell = learner(
        [unknown(1, group="g", context=c) for c in contexts.tolist()], capacity=40, policy="myopic"
    )
    World(cell, 40).run(lambda s, a, r: (1.0 * (r.random(40) < contexts[:, 0]) * (a > 0), s), 20)
    for arm in range(40):
        cell.remove_arm(arm)
    cell.register(
        [{"id": f"new-{c}", "model": unknown(1, group="g", context=[c, 0.5])} for c in (0.15, 0.85)]
    )
    low, high = (arm["model"]["rewards"][1][0] for arm in cell.export(learned=True)["arms"])
    assert (low, high) == pytest.approx((0.15, 0.85), abs=0.12)
    cell.configure(capacity=1, policy="myopic")
    assert list(cell.report({"new-0.15": 0, "new-0.85": 0}).assignments) == ["new-0.85"]


def test_arms_whose_contexts_mislead_go_by_their_own_rewards():
    worths = np.random.default_rng(0).random(20)
    cell = learner([unknown(1, group="g", context=[n]) for n in range(20)], capacity=20, policy="myopic")
    World(cell, 20).run(lambda states, actions, _: (worths * (actions > 0), states), 8)
    learned = [arm["model"]["rewards"][1][0] for arm in cell.export(learned=True)["arms"]]
    assert learned == pytest.approx(worths, abs=0.01)


def test_a_comparison_gives_the_learner_the_features_of_its_scenario():
    features = learner_of(study("regularity-4"), knows_kinds=True).cell.cohorts[0].model.kind.features
    assert features[37].tolist() == [3, 7]
