import numpy as np
import pytest

from slotwise_solver.engine.learning.learner import Knowledge
from tests.arms import PAPER, PAPER_INDICES
from tests.cells import Transitions, cell_of, plan_from
from tests.memories import Memory


def sampled(model, count, arms=1):
    random, table, rewards = (
        np.random.default_rng(0),
        np.array(model["transitions"]),
        np.array(model["rewards"], float),
    )
    states, actions = random.integers(0, table.shape[1], count), random.integers(0, 2, count)
    following = (random.random((count, 1)) > table[actions, states].cumsum(axis=1)).sum(axis=1)
    return Transitions(
        np.arange(count) % arms, states, actions, rewards[actions, states], np.full(count, np.nan), following
    )


def unknown(size, **fields):
    return {"kind": "unknown", "n_states": size, **fields}


def test_enough_data_gives_the_exact_indices_to_the_whole_group():
    cell = cell_of([{"ids": ["a", "b"], "model": unknown(4, group="g")}], policy="whittle", discount=0.75)
    (part,) = plan_from(cell, sampled(PAPER, 200_000)).cohorts.values()
    assert part.tables["index"][:, 0] == pytest.approx(PAPER_INDICES, abs=0.05)


def test_only_exact_policies_explore_by_drawing_their_models():
    noisy = sampled(PAPER, 400)
    noisy.reward[:] += np.random.default_rng(1).normal(size=400)
    means = [
        [noisy.reward[(noisy.action == a) & (noisy.state == s)].mean() for s in range(4)] for a in (0, 1)
    ]

    def error(policy):
        (part,) = plan_from(
            cell_of([{"id": "a", "model": unknown(4)}], policy=policy), noisy
        ).cohorts.values()
        return np.abs(np.array(part.facts["estimate"]["rewards"]) - means).max()

    assert error("deeppow") < 1e-9 < 0.05 < error("whittle")


def test_arms_without_a_group_learn_apart():
    cell = cell_of([{"ids": ["a", "b"], "model": unknown(4)}], policy="myopic")
    seen = sampled(PAPER, 2000, arms=2)
    seen.reward[seen.arm == 1] *= 3
    first, second = (part.tables["index"][:, 0] for part in plan_from(cell, seen).cohorts.values())
    assert [*first, *second] == pytest.approx([-4, 1, 1, -4, -12, 3, 3, -12], abs=1.5)
    assert second[0] < first[0] - 5


def test_counts_follow_their_resources_when_those_are_reordered():
    arms, rows = [{"id": "a", "model": unknown(1)}], np.zeros(30, int)
    seen = Transitions(rows, rows, np.arange(30) % 3, np.arange(30) % 3 * 1.0, rows * np.nan, rows)
    knowledge = Knowledge().absorb(cell_of(arms, resources={"x": 1, "y": 1}), [], seen)
    cell = cell_of(arms, resources={"y": 1, "x": 1}, policy="myopic")
    (part,) = knowledge.absorb(cell, [], Transitions.join([])).plan(cell, Memory(1))[0].cohorts.values()
    assert part.tables["index"][0] == pytest.approx([2, 1])


def test_a_throughput_arms_transitions_are_filled_in():
    chain = {"transitions": [[[0.9, 0.1], [0.3, 0.7]]] * 2, "rewards": [[0, 0], [0, 4]]}
    cell = cell_of([{"id": "a", "model": {"kind": "throughput", "rates": [0, 4]}}])
    assert plan_from(cell, sampled(chain, 50_000)).bound == pytest.approx(1, abs=0.05)


def test_arms_too_large_to_learn_alone_share_a_model():
    plan = plan_from(cell_of([{"ids": list(range(5000)), "model": unknown(200)}]))
    assert len(plan.cohorts) == 1
    assert "arms with equal models share one" in plan.warnings[0]


@pytest.mark.parametrize("scale", [1, 1000])
def test_an_untried_state_follows_the_family_only_if_that_is_alike(scale):
    """Serving earns the square of the state. Arm b has tried every state, and arm a all but state 6."""
    arm, state = np.repeat([0, 1], [7, 8]), np.array([0, 1, 2, 3, 4, 5, 7, *range(8)])
    rewards = state**2.0 * np.where(arm, scale, 1)
    seen = Transitions(arm, state, 0 * arm + 1, rewards, np.nan * arm, state)
    cell = cell_of([{"ids": ["a", "b"], "model": unknown(8)}], policy="myopic")
    first, _ = plan_from(cell, seen).cohorts.values()
    assert first.facts["estimate"]["rewards"][1][6] == pytest.approx(36, abs=1e-6 if scale == 1 else 8)
