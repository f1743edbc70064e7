import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from slotwise_solver import Scheduler
from slotwise_solver.bandits.bound.horizon import Programme
from tests.arms import CQI
from tests.cells import cell_of, go_live, live, make_plan, scheduler
from tests.memories import pack_plan, unpack_plan
from tests.scenarios import scenario_of, study
from tests.simulations import compared, learn, learner_of, simulate


def random_arm(random, actions, size=4):
    moves, rewards = (
        random.dirichlet(np.full(size, 0.4), (actions, size)),
        random.normal(size=(actions, size)),
    )
    return {"kind": "mdp", "transitions": moves.tolist(), "rewards": rewards.tolist()}


def best_from(models, counts, endings, horizon, capacities, fill, first=None):
    """The horizon's LP written out by hand, in variables [slot, model, state, action]."""
    moves = np.array([model["transitions"] for model in models]).transpose(0, 2, 1, 3)
    shape = (horizon, *moves.shape[:3])
    worth = np.zeros(shape) + np.array([model["rewards"] for model in models]).transpose(0, 2, 1)
    worth[-1] += np.einsum("ksat,kt->ksa", moves, endings)
    equal, totals, within = [], [], []
    for t, k, s in np.ndindex(shape[:3]):
        row = np.zeros(shape)
        row[t, k, s] = 1
        row[t - 1, k] -= moves[k, :, :, s] * (t > 0)
        equal.append(row.ravel())
        totals.append(counts[k, s] * (t == 0))
    for t, h in np.ndindex(horizon, len(capacities)):
        row = np.zeros(shape)
        row[t, :, :, 1 + h] = 1
        within.append(row.ravel())
    bounds, room = np.tile([0, np.inf], (*shape, 1)), list(capacities) * horizon
    if first is not None:
        bounds[0, :, :, 1:] = np.maximum(first[..., None] + [-1e-5, 1e-5], 0)
    given = (None, None, equal + within, totals + room) if fill else (within, room, equal, totals)
    return -linprog(-worth.ravel(), *given, bounds.reshape(-1, 2)).fun


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_its_first_step_is_optimal_whatever_was_solved_before(seed, fill):
    random = np.random.default_rng(seed)
    models = [random_arm(random, 3) for _ in range(2)]
    arms = [{"ids": list(range(20 * k, 20 * k + 20)), "model": model} for k, model in enumerate(models)]
    settings = {
        "resources": {"x": 9, "y": 21},
        "policy": "lp-update",
        "options": {"horizon": 4},
        "fill": fill,
    }
    plan, capacities = live(arms, **settings), np.array([9, 21])
    endings = plan.cell.payoffs.unit * np.array(
        [part.facts["values"][0] for part in plan.plan.cohorts.values()]
    )
    for counts in random.multinomial(20, np.full(4, 0.25), (3, 2)):
        step = plan.prepared.first_step(counts.ravel(), capacities)
        problem, first = (
            (models, counts, endings, 4, capacities, fill),
            step.parts.reshape(2, 4, 2) * counts[..., None],
        )
        assert best_from(*problem, first) == pytest.approx(best_from(*problem), abs=1e-3)
    fresh = live(arms, **settings).prepared.first_step(counts.ravel(), capacities)
    assert all(map(np.array_equal, fresh, step))


@pytest.mark.parametrize(("name", "scale", "part"), [("three-state", 10, 0.975), ("hard-3", 500, 0.98)])
@pytest.mark.slow
def test_auto_closes_the_gap_that_an_index_leaves(name, scale, part):
    ours, index = (compared(study(name, scale), p, slots=800, runs=1) for p in ("auto", "lagrangian"))
    assert (ours.active_policy, ours.gap.mean < 1 - part, index.gap.mean > 0.05) == ("lp-update", True, True)


def test_auto_keeps_an_index_where_that_reaches_the_bound():
    arms = [{"ids": list(range(200)), "model": {"kind": "age", "success": 0.6}}]
    assert scheduler(arms, capacity=40).cell()["active_policy"] == "whittle"


def test_it_keeps_promises_and_still_beats_an_index():
    model = scenario_of("three-state")["arms"][0]["model"]
    arms = [
        {"ids": list(range(90)), "model": model},
        {"ids": list(range(90, 100)), "model": model, "min_share": 0.6},
    ]
    ours, index = (
        simulate(live(arms, capacity=40, policy=policy, **guard), slots=1200, runs=1).means
        for policy, guard in (("lp-update", {}), ("lagrangian", {"guard": True}))
    )
    assert ours.violation.max() < 0.005
    assert ours.cell_reward > 1.02 * index.cell_reward


@pytest.mark.slow
def test_it_learns_the_model():
    scenario = scenario_of("three-state")
    truth = cell_of(scenario["arms"], 20, **scenario["cell"] | {"policy": "lp-update"})
    run = learn(truth, learner_of(truth), slots=800)
    assert run.rewards[0, 300:].mean() > 0.97 * make_plan(truth).bound


def test_a_cell_that_grows_past_its_limit_is_refused():
    def arm(n):
        return {"id": n, "model": {"kind": "age", "success": 0.1 + n / 10, "cap": 200}}

    cell = Scheduler({"cell": {"policy": "lp-update"}, "arms": [arm(0), arm(1)]})
    with pytest.raises(ValueError, match=r"24,000 variables.*lower the horizon"):
        cell.register(arm(2))
    assert len(cell.arms()) == 2
    with pytest.raises(ValueError, match="fairness"):
        Scheduler({"cell": {"policy": "lp-update", "fairness": 1}, "arms": [{"id": "a", "model": CQI}]})


def test_the_planner_finds_the_basis_and_a_slot_only_starts_from_it(monkeypatch):
    random = np.random.default_rng(0)
    arms = [{"ids": list(range(9 * k, 9 * k + 9)), "model": random_arm(random, 2)} for k in range(3)]
    cell = cell_of(arms, capacity=9, policy="lp-update")
    plan, counts = (
        unpack_plan(pack_plan(make_plan(cell), cell.spec), cell.spec),
        random.integers(1, 4, (3, 4)),
    )
    monkeypatch.delattr(Programme, "find_basis")
    steps = [
        go_live(cell_of(arms[::way], capacity=9, policy="lp-update"), plan).prepared.first_step(
            counts[::way].ravel(), np.array([9])
        )
        for way in (1, -1)
    ]
    assert steps[0].parts.reshape(3, 4) == pytest.approx(steps[1].parts.reshape(3, 4)[::-1], abs=1e-6)
    filled = go_live(cell_of(arms, capacity=9, policy="lp-update", fill=True), plan)  # another LP
    assert (filled.prepared, simulate(filled, slots=5, runs=1).rewards.shape) == (None, (1, 5))


def test_it_works_beside_a_program_that_has_run_highs_on_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    (host := highspy.Highs()).setOptionValue("threads", 3)
    host.setOptionValue("output_flag", False)
    host.maximize(host.addVariable(0, 1))
    try:
        arms = [{"ids": list(range(9)), "model": random_arm(np.random.default_rng(0), 2)}]
        programme = live(arms, capacity=3, policy="lp-update").prepared
        assert programme.first_step(np.array([3, 2, 2, 2]), np.array([3])) is not None
    finally:
        highspy.Highs.resetGlobalScheduler(True)
