"""Late feedback, against a twin that got the same on time, and against an exact filter."""

import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.arms import CHANNEL, CQI, PAPER

ARMS = [
    {"id": "t", "model": CQI | {"transitions": np.full((16, 16), 1 / 16)}, "min_rate": 0.4, "slice": "s"},
    {"id": "m", "model": PAPER, "penalty_budget": 0.5, "min_share": 0.1},
    {"id": "c", "model": CHANNEL | {"ack": [0.2, 0.9]}},
    {"id": "f", "model": {"kind": "flow", "rates": [1]}, "priority": 2},
]
RECORD = ("share", "mean_reward", "mean_penalty", "belief", "violation")


def test_in_the_end_the_record_is_that_of_prompt_feedback():
    """Every slot's `applied` is told, so the twins' own decisions do not count."""
    random, due = np.random.default_rng(0), {}
    prompt, late = (Scheduler({"cell": {"slices": {"s": {}}, "fairness": 0}, "arms": ARMS}) for _ in range(2))
    told = None
    for slot in range(170):
        states = {"t": random.integers(16), "m": random.integers(4), "f": 0} if slot < 100 else {}
        report = {"slot": slot, "unavailable": ["c"] * int(slot >= 100 or random.random() < 0.1)}
        prompt.report(states, feedback=told, **report)
        late.report(states, feedback=due.pop(slot, []), **report)
        arm = random.choice(list("tmcf"))
        told = {
            "applied": {arm: "default"},
            "penalties": {"m": random.random()},
            "acks": {"c": bool(random.integers(2))},
        }
        told |= {"rewards": {"t": random.random()}} if slot % 2 else {"delivered": {"f": random.integers(15)}}
        if slot >= 100:
            told = None
            continue
        delay = random.integers(1, 65)
        if delay > 1:  # a first version that is wrong in every value
            wrong = {"applied": {}, "penalties": {"m": 9}, "acks": {"c": not told["acks"]["c"]}}
            due.setdefault(slot + random.integers(1, delay), []).append({"slot": slot, **wrong})
        due.setdefault(slot + delay, []).extend([{"slot": slot, **told}] * 2)
    for ours, theirs in zip(late.arms(), prompt.arms(), strict=True):
        assert {name: ours[name] for name in RECORD} == pytest.approx({name: theirs[name] for name in RECORD})
    for name in ("mean_reward", "objective", "slice_shares"):
        assert late.cell()[name] == pytest.approx(prompt.cell()[name])


@pytest.mark.parametrize("delay", [1, 4, 8, 64])
def test_a_belief_is_the_exact_filters(delay):
    fade, recover, ack = 0.02, 0.03, np.array([0.3, 0.8])
    model = {"kind": "channel", "p_good_to_bad": fade, "p_bad_to_good": recover, "ack": ack}
    cell, acks = (
        Scheduler({"arms": [{"id": "c", "model": model}]}),
        np.random.default_rng(delay).random(90) < 0.5,
    )
    for slot in range(90):
        cell.report(feedback=[{"slot": slot - delay, "acks": {"c": acks[slot - delay]}}] * (slot >= delay))
        odds = np.array([fade, recover])
        for past in range(slot):
            odds = odds * ((ack if acks[past] else 1 - ack) if past <= slot - delay else 1)
            odds = odds / odds.sum() @ [[1 - recover, recover], [fade, 1 - fade]]
        assert cell.arm("c")["belief"] == pytest.approx(odds[1] / odds.sum())


@pytest.mark.parametrize("policy", ["auto", "dpp"])
def test_late_losses_are_made_up_for(policy):
    steady = [{"kind": "throughput", "rates": [rate]} for rate in (2, 5)]
    cell = Scheduler(
        {
            "cell": {"policy": policy},
            "arms": [{"id": "a", "model": steady[0], "min_rate": 0.4}, {"id": "b", "model": steady[1]}],
        }
    )
    served = []
    for slot in range(2000):
        halved = [{"slot": slot - 8, "rewards": {"a": 1}}] if slot >= 8 and served[slot - 8] else []
        served.append("a" in cell.report({"a": 0, "b": 0}, feedback=halved).assignments)
    assert np.mean(served) == pytest.approx(0.4, abs=0.025)


def test_a_grant_that_never_went_out_does_not_end_a_wait():
    arms = [{"id": "a", "model": CQI, "max_wait": 9}, {"id": "b", "model": CQI}]
    cell = Scheduler({"arms": arms})
    assert [slot for slot in range(12) if "a" in cell.report({"a": 1, "b": 15}).assignments] == [9]
    assert "a" in cell.report({"a": 1, "b": 15}, feedback={"slot": 9, "applied": {}}).assignments
    assert cell.arm("a")["longest_wait"] == 12


@pytest.mark.slow
def test_models_are_learned_as_from_prompt_feedback():
    def learned(delay):
        arms = [
            {"ids": ["a", "b"], "model": {"kind": "unknown", "n_states": 2, "group": "g"}},
            {"id": "c", "model": {"kind": "channel"}},
        ]
        cell, random, told, states = (
            Scheduler({"cell": {"policy": "round-robin"}, "arms": arms}),
            np.random.default_rng(0),
            [],
            [0, 0],
        )
        for slot in range(400):
            cell.report(
                dict(zip("ab", states, strict=True)),
                feedback=told[slot - delay : slot - delay + 1] if slot >= delay else [],
            )
            n = random.integers(2)
            rewards = {"ab"[n]: 3 + 4 * states[n], "ab"[1 - n]: 0}
            told.append(
                {
                    "slot": slot,
                    "applied": {"ab"[n]: "default"},
                    "rewards": rewards,
                    "acks": {"c": slot % 20 < 10},
                }
            )
            states = [int(k != n and random.random() < 0.8) for k in range(2)]
        cell.retrain()
        return cell.arm("a")["estimate"]["rewards"], [
            arm["model"] for arm in cell.export(learned=True)["arms"]
        ]

    (rewards, ours), (_, theirs) = learned(8), learned(1)
    assert np.array(rewards) == pytest.approx(np.array([[0, 0], [3, 7]]), abs=1e-4)
    assert np.array(ours[0]["transitions"]) == pytest.approx(np.array(theirs[0]["transitions"]), abs=0.02)
    assert ours[2]["p_good_to_bad"] == pytest.approx(theirs[2]["p_good_to_bad"], abs=0.03)
