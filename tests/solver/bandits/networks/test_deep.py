import numpy as np
import pytest
import safetensors.torch
import torch

from slotwise_solver import Scheduler, partial_indices, pow_indices, whittle_indices
from slotwise_solver.bandits.networks import training
from slotwise_solver.bandits.networks.counts_replay import KNEE, CountsReplay
from slotwise_solver.bandits.networks.training import Task, problems, train
from tests.arms import PAPER, PAPER_INDICES
from tests.cells import Transitions, cell_of
from tests.oracles import optimal_advantage

TINY = {
    "kind": "mdp",
    "transitions": [[[0.6, 0.4], [0.1, 0.9]], [[0.9, 0.1], [0.7, 0.3]]],
    "rewards": [[1, 0], [1, 0.3]],
    "penalties": [[0, 0], [1, 1]],
}


def warped(values):
    return torch.asinh(torch.tensor(values, dtype=torch.float32) / KNEE)


@pytest.fixture(scope="module")
def tiny():
    cell = cell_of([{"id": "a", "model": TINY, "penalty_budget": 0.4}], discount=0.9)
    networks = CountsReplay(
        problems(cell, cell.cohorts, Task(mu_max=2.0), {}), torch.Generator().manual_seed(0)
    )
    for step in range(1200):
        networks.update(5e-3 / (1 + step / 100))
    return networks


def test_the_index_actors_gradient_is_the_exact_advantage(tiny):
    for prices in ([0.2, 0.3], [1.0, 1.5]):
        x = warped(prices)
        penalty_prices = (KNEE * tiny.penalty_price(x.view(1, 2, 1)).sinh()).clamp(0, 2).ravel().tolist()
        exact = [
            optimal_advantage(TINY["transitions"], TINY["rewards"], 0.9, prices[s] + penalty_prices[s])[s]
            for s in (0, 1)
        ]
        assert tiny.index_slopes(x.view(1, 1, 1, 2), torch.zeros(1, 1)).ravel().tolist() == pytest.approx(
            exact, abs=0.05
        )


@pytest.mark.parametrize(
    ("price", "penalty_price", "policy"), [(-0.2, 0.1, [1, 1]), (0.3, 0.35, [0, 1]), (1, 1.5, [0, 0])]
)
def test_the_dual_actors_gradient_is_the_exact_slack(tiny, price, penalty_price, policy):
    assert (
        optimal_advantage(TINY["transitions"], TINY["rewards"], 0.9, price + penalty_price) > 0
    ).tolist() == policy
    chain = np.array(TINY["transitions"])[policy, [0, 1]]
    slack = 0.4 - 0.1 * np.linalg.solve(np.eye(2) - 0.9 * chain, policy).mean()
    assert tiny.dual_slopes(warped([[[price]]]), warped([[[penalty_price]]])).item() == pytest.approx(
        slack, abs=1e-4
    )


@pytest.mark.slow
def test_deeptop_finds_the_whittle_indices():
    cell = cell_of([{"id": "a", "model": PAPER}], discount=0.75)
    (table,) = train(cell, Task(blend=True), b"", 800).tables.values()
    assert table[:, 0] == pytest.approx(PAPER_INDICES, abs=0.3)


@pytest.mark.slow
def test_dip_finds_the_partial_indices_and_the_surplus():
    cell = cell_of(
        [{"id": "a", "model": {"kind": "age", "success": {"x": 0.8, "y": 0.4}, "cap": 5}}],
        resources={"x": 1, "y": 1},
    )
    prices, arm = np.array([4.0, 1.5]), cell.cohorts[0].model.tables()
    (table,) = train(cell, Task(prices=prices), b"", 1200).tables.values()
    q = net = arm.rewards - np.append(0, prices)[:, None]
    for _ in range(3000):  # value iteration
        q = net + 0.99 * arm.transitions @ q.max(axis=0)
    gains = q[1:] - q[0]
    exact = partial_indices(arm.transitions, arm.rewards, prices).indices + np.maximum(gains[::-1], 0)
    assert np.abs(table.T - exact).mean() < 0.1 * np.ptp(exact)


def test_a_checkpoint_resumes_for_the_arms_that_stay():
    a, b = {"id": "a", "model": PAPER}, {"id": "b", "model": PAPER, "weight": 2}
    first = train(cell_of([a]), Task(), b"", 50)
    again = train(cell_of([b, a]), Task(), first.checkpoint, 0)
    (key,) = first.tables
    assert again.updates == 50
    assert again.tables.pop(key) == pytest.approx(first.tables[key], abs=1e-4)
    assert first.tables[key].any()
    assert not next(iter(again.tables.values())).any()


@pytest.mark.parametrize("rate", [np.nan, 30.0])
def test_a_diverged_round_changes_nothing(monkeypatch, rate):
    cell = cell_of([{"id": "a", "model": PAPER}])
    good = train(cell, Task(), b"", 50)
    monkeypatch.setattr(training, "_rate", lambda _: rate)
    bad = train(cell, Task(), good.checkpoint, 10)
    assert (good.diverged, bad.diverged, bad.checkpoint) == (False, True, good.checkpoint)
    assert np.array_equal(*good.tables.values(), *bad.tables.values())


def logged(model, count, seed=0):
    """Transitions from every state and action alike, with no reward reported."""
    random, moves = np.random.default_rng(seed), np.array(model["transitions"])
    state, action = random.integers(0, moves.shape[1], count), random.integers(0, 2, count)
    following = (moves[action, state].cumsum(axis=1) < random.random((count, 1))).sum(axis=1)
    return Transitions(0 * state, state, action, np.full(count, np.nan), np.full(count, np.nan), following)


@pytest.mark.slow
def test_sampled_replay_learns_from_the_log_and_resumes_with_its_buffer():
    """The log is of another arm than the cell's model says, so that only the log can give its indices."""
    real = {**TINY, "transitions": [[[0.1, 0.9], [0.1, 0.9]], [[0.9, 0.1], [0.1, 0.9]]]}
    cell = cell_of([{"id": "a", "model": TINY}], discount=0.5)
    first = train(cell, Task("sampled", fresh={cell.cohorts[0].key: logged(real, 4000)}), b"", 0)
    (table,) = train(cell, Task("sampled", fresh={}), first.checkpoint, 1500).tables.values()
    wanted, modelled = (
        whittle_indices(arm["transitions"], arm["rewards"], 0.5).indices for arm in (real, TINY)
    )
    assert table[:, 0] == pytest.approx(wanted, abs=0.1)
    assert table[:, 0] != pytest.approx(modelled, abs=0.1)


@pytest.mark.parametrize("policy", ["deeppow", "dip"])
@pytest.mark.parametrize("replay", ["sampled", "printed"])
def test_replay_of_the_log_updates_once_for_each_slot(policy, replay):
    settings = {
        "policy": policy,
        "options": {"replay": replay},
        "resources": {"x": 1, **({"y": 1} if policy == "dip" else {})},
    }
    cell = Scheduler({"cell": settings, "arms": [{"ids": list("abc"), "model": PAPER, "max_share": 0.5}]})
    for slot in range(60):
        cell.report({"a": slot % 4, "b": 1, "c": 2})
    cell.retrain()
    assert (cell.cell()["updates"], cell.cell()["warnings"]) == (59, [])
    assert any(cell.arm("a")["indices"]["x"])


@pytest.mark.slow
def test_dip_ranks_queues_by_length_on_like_channels():
    cell = cell_of(
        [{"id": "a", "model": {"kind": "queue", "success": 0.7, "arrival": 0.1}}], resources={"x": 1, "y": 1}
    )
    (table,) = train(cell, Task(prices=np.array([3.0, 3.0])), b"", 700).tables.values()
    assert (np.diff(table[:12], axis=0) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("replay", ["sampled", "printed"])
def test_deeppow_prices_a_floor_from_its_log(replay):
    """The arm must be served in half of the slots. Its middle state is tied, and is left out."""
    moves, rewards = np.full((2, 5, 5), 0.2), [[0] * 5, [0.2, 0.4, 0.6, 0.8, 1]]
    model = {
        "kind": "mdp",
        "transitions": moves.tolist(),
        "rewards": rewards,
        "penalties": [[0] * 5, [-1] * 5],
    }
    cell = cell_of([{"id": "a", "model": model, "penalty_budget": -0.5}], discount=0.5)
    (table,) = train(
        cell, Task(replay, mu_max=1.0, fresh={cell.cohorts[0].key: logged(model, 4000)}), b"", 2000
    ).tables.values()
    exact = pow_indices(moves, rewards, model["penalties"], -0.5, 0.5, 1.0).indices
    assert table[[0, 1, 3, 4], 0] == pytest.approx(exact[[0, 1, 3, 4]], abs=0.15)


@pytest.mark.slow
def test_the_sampled_critic_finds_the_advantage_under_a_long_discount():
    """The values are a hundred times the rewards there."""
    cell = cell_of([{"id": "a", "model": TINY}], discount=0.99)
    task = Task("sampled", fresh={cell.cohorts[0].key: logged(TINY, 4000)})
    stored = safetensors.torch.load(train(cell, task, b"", 1500).checkpoint)
    posed = problems(cell, cell.cohorts, task, stored)
    own = {name.partition("/")[2]: value for name, value in stored.items()}
    networks, _ = training.resume(cell, cell.cohorts, task, posed, own, 0)
    errors = []
    for price in np.linspace(-1, 2, 7):
        prices = torch.full((1, 2, 1), price)
        q = networks.q(networks.critic, torch.tensor([[0, 1]]), prices, 0 * prices)[0].numpy()
        errors.append(
            q[:, 1] - q[:, 0] - optimal_advantage(TINY["transitions"], TINY["rewards"], 0.99, price)
        )
    assert np.abs(errors).mean() < 0.1


@pytest.mark.slow
def test_sampled_deeppow_finds_the_level_at_which_a_share_begins():
    """A share of 0.35 needs the best 18 of 50 equally likely levels, whose rates lie only 0.02 apart."""
    moves, rates = np.full((2, 50, 50), 0.02), 0.3 + 0.02 * np.arange(50)
    model = {"kind": "throughput", "rates": rates.tolist(), "transitions": moves[0].tolist()}
    cell = cell_of([{"id": "a", "model": model, "min_share": 0.35}])
    task = Task("sampled", mu_max=5.0, fresh={cell.cohorts[0].key: logged({"transitions": moves}, 8000)})
    (table,) = train(cell, task, b"", 2000).tables.values()
    assert np.count_nonzero(table[:, 0] > rates + 1) == pytest.approx(18, abs=1)


def test_an_older_sampled_checkpoint_keeps_its_indices_and_trains_on():
    cell = cell_of([{"id": "a", "model": TINY}])
    first = train(cell, Task("sampled", fresh={cell.cohorts[0].key: logged(TINY, 400)}), b"", 50)
    stored = safetensors.torch.load(first.checkpoint)
    kept = {name: value for name, value in stored.items() if not ("/level." in name or "/average." in name)}
    same, further = (train(cell, Task("sampled", fresh={}), safetensors.torch.save(kept), n) for n in (0, 30))
    assert np.array_equal(*first.tables.values(), *same.tables.values())
    assert (further.updates, further.diverged) == (80, False)


@pytest.mark.parametrize("fawt", [False, True])
def test_deeptop_keeps_a_share_only_behind_fawt(fawt):
    arms = [
        {"id": name, "model": {"kind": "throughput", "rates": [rate]}, "min_share": share}
        for name, rate, share in (("weak", 1, 0.3), ("strong", 5, None))
    ]
    cell = Scheduler({"cell": {"policy": "deeptop", "options": {"fawt": fawt, "epsilon": 0}}, "arms": arms})
    for _ in range(49):
        cell.report({"weak": 0, "strong": 0})
    assert cell.arm("weak")["share"] == pytest.approx(0.3 * fawt, abs=0.03)
