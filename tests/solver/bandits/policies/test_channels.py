import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.weighted_cells import lp_bound, random_cell
from tests.arms import CHANNEL, CQI, channel, rates
from tests.cells import POLICIES, cell_of, live, quick, relax, scheduler, served
from tests.marks import slow
from tests.oracles import liu_zhao, stationary_bound
from tests.scenarios import scenario_of
from tests.simulations import compared, simulate, simulated_slots

GRID = np.linspace(0, 1, 101)
FICKLE = {"stay_if_served": 0.4, "stay_if_idle": 0.85}


def view(model, policy="whittle", **settings):
    return scheduler([{"id": "a", "model": model}], policy=policy, **settings).arm("a")


def indices_of(model, policy="whittle", **settings):
    return np.array(view(model, policy, **settings)["indices"]["default"])


@settings(max_examples=60)
@given(st.floats(0.02, 0.98), st.floats(0.02, 0.98), st.sampled_from([0.8, 0.99]))
def test_indices_match_liu_and_zhao(fade, recover, discount):
    expected = [liu_zhao(belief, recover, 1 - fade, discount) for belief in GRID]
    found = indices_of(channel(fade, recover), discount=discount)
    assert found == pytest.approx(expected, abs=0.01)


def test_a_finer_grid_is_closer():
    def error(points):
        found = indices_of(channel(0.01, 0.005, grid=points))
        return np.abs(found - [liu_zhao(b, 0.005, 0.99, 0.99) for b in np.linspace(0, 1, points)]).max()

    assert error(401) < error(101) / 3


@pytest.mark.parametrize("way_back", [{"return_probability": 0.3}, {"down_slots": 4}])
@pytest.mark.parametrize("rule", ["evolve", "stationary"])
def test_the_index_is_the_subsidy_of_indifference_in_the_papers_equations(way_back, rule):
    """Kaza's Section III-A by value iteration, in their terms: pi is the belief in the bad state."""
    p00, p10, rho, beta, pi = 0.85, 0.2, (0.2, 0.9), 0.99, GRID
    model = channel(p10, 1 - p00, ack=list(rho), rewards=list(rho), availability=FICKLE | way_back)
    indices = indices_of({**model, "while_unavailable": rule})[::-1]
    success = pi * rho[0] + (1 - pi) * rho[1]
    acked = (pi * rho[0] * p00 + (1 - pi) * rho[1] * p10) / success
    nacked = (pi * (1 - rho[0]) * p00 + (1 - pi) * (1 - rho[1]) * p10) / (1 - success)
    idle, absent = pi * p00 + (1 - pi) * p10, pi
    for _ in range(way_back.get("down_slots", 1)):
        absent = absent * p00 + (1 - absent) * p10 if rule == "evolve" else 0 * pi + p10 / (1 - p00 + p10)
    for point in (10, 50, 80):
        subsidy, here, away = indices[point], 0 * pi, 0 * pi
        for _ in range(1500):
            after = {name: stay * here + (1 - stay) * away for name, stay in FICKLE.items()}
            future = [np.interp(belief, pi, after["stay_if_served"]) for belief in (acked, nacked)]
            play = success + beta * (success * future[0] + (1 - success) * future[1])
            rest = subsidy + beta * np.interp(idle, pi, after["stay_if_idle"])
            if "down_slots" in way_back:
                away = subsidy * (1 - beta**4) / (1 - beta) + beta**4 * np.interp(absent, pi, here)
            else:
                away = subsidy + beta * np.interp(absent, pi, 0.3 * here + 0.7 * away)
            here = np.maximum(play, rest)
        assert play[point] == pytest.approx(rest[point], abs=2e-3 if "down_slots" in way_back else 1e-5)


def test_the_papers_condition_is_reported_beside_the_verdict():
    weak, strong = view(channel(0.45, 0.4)), view(channel(0.1, 0.1))
    assert ("weak-correlation" in weak["conditions"], "weak-correlation" in strong["conditions"]) == (
        True,
        False,
    )
    assert (weak["indexable"], strong["indexable"]) == (True, True)


@pytest.mark.parametrize("way_back", [{"return_probability": 0.3}, {"down_slots": 4}])
def test_one_simulated_channel_earns_its_bound(way_back):
    model = channel(0.1, 0.15, ack=[0.2, 0.9], rewards=[-1, 2], availability=FICKLE | way_back)
    plan = live([{"id": "a", "model": model}])
    assert plan.plan.bound == pytest.approx(stationary_bound(plan.cell), rel=1e-5)
    assert simulate(plan, slots=2000, runs=200).rewards.mean() == pytest.approx(plan.plan.bound, rel=0.02)


def test_the_modified_index_goes_from_myopic_toward_whittle():
    model = channel(0.2, 0.1)
    one, two, many = (indices_of(model, "modified-whittle", options={"horizon": n}) for n in (1, 2, 300))
    assert one == pytest.approx(GRID)
    # At belief 0.4 the last stage charges 0.4, which only a good ack's belief of 0.8 can pay.
    assert two[40] == pytest.approx(0.4 + 0.99 * 0.4 * (0.8 - 0.4))
    assert many == pytest.approx(indices_of(model), abs=0.01)


def test_rollout_scores_are_the_values_of_its_first_actions():
    """Looking one slot ahead, the values have a closed form."""
    arms = [
        {"id": "steady", "model": channel(0.5, 0.5)},
        {"id": "sticky", "model": channel(0.05, 0.05, belief=0.4)},
    ]
    cell = scheduler(arms, policy="rollout", options={"horizon": 1, "trajectories": 10_000})
    decision = cell.report(explain=True)
    steady, sticky = (decision.explain[id]["score"]["default"] for id in ("steady", "sticky"))
    explore, stay = 0.4 + 0.99 * (0.4 * 0.95 + 0.6 * 0.5), 0.5 + 0.99 * 0.5
    assert sticky - steady == pytest.approx(explore - stay, abs=0.01)
    assert decision.assignments == {"sticky": "default"}


@pytest.mark.parametrize(("scale", "capacity"), [(1, 1), (4, 6)])
@pytest.mark.slow
def test_rollout_improves_on_myopic(scale, capacity):
    scenario = scenario_of("kaza-0-always")
    arms = [
        {"ids": [f"{arm['id']}.{n + 1}" for n in range(scale)], "model": arm["model"]}
        for arm in scenario["arms"]
    ]
    cell = cell_of(arms, **scenario["cell"] | {"capacity": capacity})
    rollout, myopic = (compared(cell, p, slots=300, runs=6).reward.mean for p in ("rollout", "myopic"))
    assert rollout > myopic


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("seed", [0, 1, slow(2)])
def test_no_policy_breaks_a_budget_or_serves_an_absent_arm(policy, seed):
    random, limits = np.random.default_rng(seed), {"capacity": 3} if seed == 0 or policy == "rollout" else {}
    if policy != "rollout":
        limits["weight_budget"] = 5.5
    arms = []
    for n in range(7):
        model = channel(
            *random.uniform(0.05, 0.45, 2).tolist(), availability=FICKLE | {"down_slots": 2}, grid=11
        )
        if policy == "best-channel" or (n == 0 and policy != "weighted-lp"):
            model = {"kind": "queue", "success": 0.8, "arrival": 0.3}
        arms.append({"id": n, "model": model, "weight": random.uniform(0.3, 6.5), "min_share": 0.1})
    plan = live(arms, guard=bool(seed % 2), **quick(policy), **limits)
    states, actions = simulated_slots(plan, slots=50, runs=5, seed=seed)
    assert not actions[states < 0].any()
    assert (actions @ [arm["weight"] for arm in arms] <= limits.get("weight_budget", np.inf)).all()
    assert (actions.sum(axis=-1) <= limits.get("capacity", 7)).all()
    assert actions.sum() > 100


def test_tied_arms_take_turns_under_a_weight_budget():
    cell = scheduler([{"ids": list("abcde"), "model": rates(1), "weight": 0.4}], weight_budget=1)
    assert served(cell, [[0] * 5] * 100).sum(axis=0).tolist() == [40] * 5


@pytest.mark.slow
def test_guarantees_hold_on_weighted_channels_that_come_and_go():
    fickle = {"availability": FICKLE | {"return_probability": 0.5}}
    arms = [
        {"ids": ["a", "b"], "model": channel(0.3, 0.05, **fickle), "weight": 2.5, "min_share": 0.3},
        {"ids": ["c", "d"], "model": channel(0.05, 0.3, **fickle), "max_share": 0.4},
        {"ids": ["e", "f", "g"], "model": CHANNEL, "weight": 1.5},
    ]
    plan = live(arms, weight_budget=4)
    assert plan.plan.bound == pytest.approx(stationary_bound(plan.cell), rel=1e-5)
    means = simulate(plan, slots=4000, runs=4).means
    assert means.violation.max() < 0.004
    assert means.cell_reward.mean() > 0.8 * plan.plan.bound


@pytest.mark.parametrize("capacity", [None, 4])
@pytest.mark.slow
def test_weighted_cells_against_wan_and_xus_lp(capacity):
    cell = random_cell(np.random.default_rng(5), 20, 16, capacity)
    bound = lp_bound(cell)
    assert bound <= relax(cell).bound <= 1.003 * bound
    paper, ours = (compared(cell, p, slots=700, runs=8).reward.mean for p in ("weighted-lp", "auto"))
    assert bound / 5 < paper < ours
    assert ours > 0.94 * bound


@pytest.mark.parametrize(("heavy_reward", "expected"), [(1, [True, True, False]), (20, [False, False, True])])
def test_weighted_lp_serves_only_the_better_of_light_and_heavy(heavy_reward, expected):
    arms = [
        {"ids": ["a", "b"], "model": CHANNEL, "weight": 4},
        {"id": "c", "model": {**CHANNEL, "rewards": [0, heavy_reward]}, "weight": 6},
    ]
    shares = simulate(live(arms, weight_budget=10, policy="weighted-lp"), slots=500, runs=4).means.share
    assert (shares.mean(axis=0) > 0).tolist() == expected


def test_an_arm_heavier_than_the_budget_is_reported():
    cell = scheduler(
        [{"id": "big", "model": CQI, "weight": 3}, {"id": "small", "model": CQI}], weight_budget=2
    )
    assert cell.cell()["warnings"] == ["arm 'big' is never served: it is heavier than the weight budget"]
