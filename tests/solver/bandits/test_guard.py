import numpy as np
import pytest

from tests.arms import CQI, guaranteed_arms, rates
from tests.cells import GENERAL, live, quick, scheduler, served
from tests.marks import slow
from tests.memories import VirtualQueue, memory_of
from tests.scenarios import STUDIES, study
from tests.simulations import compared, simulate, simulated_slots

POLICIES_TO_GUARD = [slow(name) if name in ("lp-update", "rollout") else name for name in GENERAL]


def needy(rate, share, name):
    """Asks for a share through a penalty budget, which registration does not add up."""
    model = {"kind": "mdp", "transitions": [[[1]], [[1]]], "rewards": [[0], [rate]], "penalties": [[1], [0]]}
    return {"id": name, "model": model, "penalty_budget": 1 - share}


@pytest.mark.parametrize("policy", POLICIES_TO_GUARD)
def test_the_guard_holds_every_guarantee_on_top_of_any_policy(policy):
    plan = live(guaranteed_arms(len(policy), 6), capacity=2, guard=True, **quick(policy))
    assert simulate(plan, slots=3000, runs=1 if plan.policy.slow else 4).means.violation.max() < 0.005


@pytest.mark.parametrize("policy", POLICIES_TO_GUARD)
def test_multiplying_the_rewards_changes_no_decision(policy):
    def decisions(factor):
        arms = guaranteed_arms(3, 4, 2)
        for arm in arms:
            arm["model"]["rewards"] = (factor * np.array(arm["model"]["rewards"])).tolist()
        plan = live(arms, capacity=2, guard=True, **quick(policy))
        return simulated_slots(plan, slots=250, runs=4, seed=0)[1]

    assert np.array_equal(decisions(1), decisions(1000))


def test_pow_misses_a_promise_in_a_small_cell_and_auto_keeps_it():
    cell, policies = study("throughput-4"), STUDIES["throughput-4"].policies
    found = {p: compared(cell, p, options, slots=4000, runs=6) for p, options in policies.items()}
    assert found["pow"].violation.mean == pytest.approx(0.133, abs=0.015)
    assert found["pow"].gap.mean == pytest.approx(0.005, abs=0.005)
    assert found["whittle"].violation.mean > 0.3
    for keeper in ("auto", "fawt", "dpp"):
        assert found[keeper].worst_violation < 0.003
    assert found["auto"].gap.mean < min(0.06, found["fawt"].gap.mean, found["dpp"].gap.mean)


def test_shares_that_fill_the_capacity_still_use_good_channels():
    arms = [{"id": n, "model": rates(n + 1, 2 * (n + 1)), "min_share": 0.25} for n in range(4)]
    means = simulate(live(arms), slots=4000, runs=4).means
    assert means.violation.max() < 0.003
    assert means.cell_reward.mean() > 1.25 * 3.75  # round robin earns 3.75


@pytest.mark.parametrize("policy", ["auto", "whittle", "round-robin"])
def test_a_maximum_share_idles_the_capacity(policy):
    plan = live([{"id": "a", "model": CQI, "max_share": 0.2}], policy=policy, guard=True)
    assert simulate(plan, slots=3000, runs=2).means.share == pytest.approx(0.2, abs=0.004)


def test_shares_of_none_and_all_hold_from_the_first_slot():
    arms = [
        {"id": "never", "model": rates(90), "max_share": 0},
        {"id": "always", "model": rates(-1), "min_share": 1},
        {"ids": ["a", "b"], "model": CQI},
    ]
    states = np.random.default_rng(0).integers(0, [1, 1, 16, 16], (200, 4))
    actions = served(scheduler(arms, capacity=2, policy="myopic", guard=True), states)
    assert actions[:, :2].tolist() == [[0, 1]] * 200


def test_an_absent_arm_builds_no_debt():
    cell = scheduler(
        [{"id": "weak", "model": rates(1), "min_share": 0.2}, {"id": "strong", "model": rates(9)}]
    )
    actions = served(cell, [[-(500 <= slot < 2500), 0] for slot in range(3000)])
    assert actions[2500:2600, 0].mean() == pytest.approx(0.2, abs=0.05)
    assert cell.arm("weak")["share"] == pytest.approx(0.2, abs=0.005)


def test_an_impossible_set_shares_its_shortfall_evenly_and_debts_stay_bounded():
    arms = [needy(1, 0.8, "a"), needy(30, 0.6, "b"), needy(3, 0.5, "c"), {"id": "d", "model": rates(50)}]
    cell = scheduler(arms)
    assert cell.cell()["bound"] is None
    assert "0.30" in cell.cell()["warnings"][0]
    # From slot 4000 on, b and c are away, and a can have its share again.
    actions = served(cell, [[0, 0, 0, 0]] * 4000 + [[0, -1, -1, 0]] * 2000)
    assert actions[500:4000].mean(axis=0) == pytest.approx([0.5, 0.3, 0.2, 0], abs=0.01)
    assert 1 < np.abs(memory_of(cell)[VirtualQueue, "penalty_budget"]["length"]).max() < 60
    assert actions[5000:].mean(axis=0) == pytest.approx([0.8, 0, 0, 0.2], abs=0.02)


def test_a_hopeless_guarantee_does_not_cost_the_others_theirs():
    hopeless = {"kind": "mdp", "transitions": [[[1]], [[1]]], "rewards": [[0], [5]], "penalties": [[1], [1]]}
    plan = live(
        [{"id": "x", "model": hopeless, "penalty_budget": 0}, {"id": "y", "model": CQI, "min_share": 0.4}]
    )
    assert simulate(plan, slots=3000, runs=2).means.violation == pytest.approx(
        np.array([[1, 0]] * 2), abs=0.003
    )


def test_a_budget_on_a_penalty_that_comes_later():
    older, fresh = np.eye(12)[np.minimum(np.arange(12) + 1, 11)], np.eye(12)[[0] * 12]
    transitions = [older.tolist(), (0.3 * older + 0.7 * fresh).tolist()]
    model = {
        "kind": "mdp",
        "transitions": transitions,
        "rewards": [[0] * 12] * 2,
        "penalties": [list(range(12))] * 2,
    }
    plan = live(
        [{"id": "a", "model": model, "penalty_budget": 3}, {"id": "b", "model": CQI}],
        policy="myopic",
        guard=True,
    )
    assert simulate(plan, slots=5000, runs=4).means.penalty[:, 0] == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize(("active", "idle", "budget", "share"), [(4, None, 1, 0.25), (0, 2, 0.5, 0.75)])
def test_a_budget_on_reported_penalties(active, idle, budget, share):
    arms = [
        {"id": "a", "model": rates(2 if active else 0.5), "penalty_budget": budget},
        {"id": "b", "model": rates(1)},
    ]
    cell, penalties = scheduler(arms), None
    for _ in range(3000):
        reply = cell.report({"a": 0, "b": 0}, penalties=penalties)
        penalties = {"a": active if "a" in reply.assignments else idle}
    assert cell.arm("a")["share"] == pytest.approx(share, abs=0.005)
    assert cell.arm("a")["violation"] < 0.005
