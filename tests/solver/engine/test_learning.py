import numpy as np
import pytest

from slotwise_solver.bandits.bound.relaxation import relax
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.channel import Channel
from slotwise_solver.core.models.posterior import without_optimism
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.report import Feedback, Report
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.learning.log import transitions
from slotwise_solver.engine.learning.self_planning import SelfPlanningCell
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.studies.learning_runs import learn, with_unknown_models
from slotwise_solver.studies.scenarios import STUDIES
from tests.arms import PAPER, PAPER_INDICES
from tests.cells import cell_of, live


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


def planned(cell, seen):
    return Knowledge().absorb(cell, [], seen).plan(cell, Memory(len(cell.ids)))[0]


def test_transitions_skip_gaps_and_absences_and_follow_what_was_applied():
    served, told = np.array([1, 0]), Feedback(rewards=np.array([5, np.nan]), applied=np.array([0, 1]))
    reports = [
        Report(0, np.array([1, 2])),
        Report(1, np.array([3, 4]), told),
        Report(2, np.array([-1, 0])),
        Report(4, np.array([1, 1])),
    ]
    seen = transitions([Logged(report, served, {}) for report in reports], np.array([True, True]))
    assert np.column_stack([seen.arm, seen.state, seen.action, seen.next_state]).tolist() == [
        [0, 1, 0, 3],
        [1, 2, 1, 4],
        [1, 4, 0, 0],
    ]
    assert seen.reward == pytest.approx([5, np.nan, np.nan], nan_ok=True)


def test_enough_data_gives_the_exact_indices_to_the_whole_group():
    cell = cell_of([{"ids": ["a", "b"], "model": unknown(4, group="g")}], policy="whittle", discount=0.75)
    (part,) = planned(cell, sampled(PAPER, 200_000)).cohorts.values()
    assert part.tables["index"][:, 0] == pytest.approx(PAPER_INDICES, abs=0.05)


def test_only_exact_policies_explore_by_drawing_their_models():
    noisy = sampled(PAPER, 400)
    noisy.reward[:] += np.random.default_rng(1).normal(size=400)
    means = [
        [noisy.reward[(noisy.action == a) & (noisy.state == s)].mean() for s in range(4)] for a in (0, 1)
    ]

    def error(policy):
        (part,) = planned(cell_of([{"id": "a", "model": unknown(4)}], policy=policy), noisy).cohorts.values()
        return np.abs(np.array(part.facts["estimate"]["rewards"]) - means).max()

    assert error("deeppow") < 1e-9 < 0.05 < error("whittle")


def test_arms_without_a_group_learn_apart():
    cell = cell_of([{"ids": ["a", "b"], "model": unknown(4)}], policy="myopic")
    seen = sampled(PAPER, 2000, arms=2)
    seen.reward[seen.arm == 1] *= 3
    first, second = (part.tables["index"][:, 0] for part in planned(cell, seen).cohorts.values())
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
    assert planned(cell, sampled(chain, 50_000)).bound == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("name", "scale"), [("sensing-4", 10), ("age-heterogeneous-2", 1)])
def test_auto_learns_a_scenario_in_two_thousand_slots(name, scale):
    scenario = STUDIES[name].scenario().scaled(scale)
    truth = Cell.of(scenario.cell, scenario.arms)
    run = learn(truth, SelfPlanningCell(with_unknown_models(truth)), slots=3500)
    assert run.rewards[0, 2000:].mean() == pytest.approx(relax(truth).bound, rel=0.04)
    assert run.means.violation.max() < 0.005


def test_a_changed_arm_is_learned_again():
    def cell(first, second):
        return cell_of(
            [
                {
                    "ids": [f"{n}.{k}" for k in range(3)],
                    "model": {"kind": "age", "success": dict(zip("xy", p, strict=True)), "cap": 10},
                }
                for n, p in enumerate((first, second))
            ],
            resources={"x": 1, "y": 1},
        )

    before, after = cell((0.9, 0.2), (0.2, 0.9)), cell((0.2, 0.9), (0.9, 0.2))
    served = SelfPlanningCell(with_unknown_models(before))
    learn(before, served, slots=1200)
    assert learn(after, served, slots=1200).rewards[0, 600:].mean() == pytest.approx(
        relax(after).bound, rel=0.08
    )


def test_a_channels_parameters_are_learned_from_its_acks():
    models = [
        {"kind": "channel", "p_good_to_bad": fade, "p_bad_to_good": recover}
        for fade, recover in ((0.05, 0.1), (0.7, 0.6), (0.3, 0.1))
    ]
    arms = [{"id": n, "model": model} for n, model in enumerate(models)]
    truth = cell_of(arms, capacity=2)
    served = SelfPlanningCell(with_unknown_models(truth, lambda _: Channel(kind="channel")))
    run = learn(truth, served, slots=2500)
    assert served.plan.cell.states.hidden.persistence[:2] == pytest.approx([0.85, -0.3], abs=0.12)
    known = simulate(live(arms, capacity=2), slots=2500, runs=8).rewards.mean()
    assert run.rewards[0, 500:].mean() == pytest.approx(known, rel=0.1)


def test_arms_too_large_to_learn_alone_share_a_model():
    plan = planned(cell_of([{"ids": list(range(5000)), "model": unknown(200)}]), Transitions.join([]))
    assert len(plan.cohorts) == 1
    assert "arms with equal models share one" in plan.warnings[0]


def test_without_optimism_an_unseen_reward_follows_the_seen_ones():
    seen = np.array([[1, 1, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0]], float)
    optimistic = np.array([[0, -1, -2, 0, 0, 0], [9, 4, 9, 2, 9, 9]], float)
    assert without_optimism(optimistic, seen[None]).tolist() == [[0, -1, -2, -3, -4, -5], [5, 4, 3, 2, 1, 0]]
