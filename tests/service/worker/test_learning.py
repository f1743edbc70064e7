import json

import numpy as np
import pytest
import safetensors.numpy

from clients.load.stores import eventually
from slotwise_service.store.history import History
from tests.arms import CQI
from tests.logs import export, upload
from tests.stores import loaded, on_store, plan_once

TWO_STATES = {"kind": "unknown", "n_states": 2, "first_state": 1}


@pytest.fixture
def cell(new_cell):
    cell = new_cell(policy="myopic")
    cell.add("ab", TWO_STATES)
    return cell


def test_an_import_is_learned_from(cell):
    rows = [
        {"arm": arm, "state": s, "action": a, "reward": a * s * worth, "next_state": 1}
        for arm, worth in (("a", 1), ("b", 5))
        for s in (1, 2)
        for a in (0, 1)
    ]
    assert upload(cell, "\n".join(map(json.dumps, rows)), wait=True).json()["status"] == "ready"
    assert cell.arm("a")["estimate"]["rewards"][0] == pytest.approx([0, 0])
    assert cell.served({"a": 2, "b": 2}) == {"b": "default"}
    assert cell.arm("b")["mean_reward"] is None


def test_the_service_learns_in_the_shadow_of_another_scheduler(cell):
    feedback, first = {}, cell.ok("GET")["plan_version"]
    for slot in range(120):
        cell.served({"a": 1, "b": 1}, feedback=feedback)
        real = "ab"[slot % 2]
        feedback = {"applied": {real: "default"}, "rewards": {real: {"a": 1, "b": 7}[real]}}
    assert eventually(lambda: cell.arm("b")["estimate"])  # by itself, as data arrives
    assert cell.send("POST", "/retrain").status_code == 202
    assert cell.ok("POST", "/retrain", wait=True)["status"] == "ready"
    assert [cell.arm(arm)["indices"]["default"][0] for arm in "ab"] == pytest.approx([1, 7], abs=0.8)
    assert (cell.arm("b")["mean_reward"], cell.ok("GET")["dropped_slots"]) == (7, 0)
    assert export(cell).text.splitlines()[1:3] == [f"a,1,1,1.0,,1,0,{first}", f"b,1,0,,,1,0,{first}"]


def test_slots_that_leave_the_log_unlearned_are_counted(bare, new_cell):
    cell = new_cell(on=bare, log_slots=16)
    cell.ok("POST", "/arms", {"id": "a", "model": CQI})
    plan_once(bare, cell)
    for _ in range(40):
        cell.served({"a": 1})
    cell.send("POST", "/retrain")
    plan_once(bare, cell)
    assert (cell.ok("GET")["dropped_slots"], cell.ok("GET")["learned_slots"]) == (24, 16)


@pytest.mark.slow
def test_training_raises_the_reward_and_outlives_its_worker(serve, new_cell):
    served, random = serve(), np.random.default_rng(0)
    cell, other = new_cell(on=served, policy="deeppow"), new_cell(on=served)
    cell.add("abc", {"kind": "unknown", "n_states": 4, "group": "g"})

    def drive(slots):
        earned, feedback = [], {}
        for _ in range(slots):
            states = dict(zip("abc", random.integers(0, 4, 3).tolist(), strict=True))
            (arm,) = cell.served(states, feedback=feedback)
            earned.append(states[arm])
            feedback = {"rewards": {name: states[name] * (name == arm) for name in states}}
        return np.mean(earned)

    before = drive(50)
    drive(150)
    cell.send("POST", "/retrain", {"updates": 1000})
    start = cell.ok("GET")["updates"]
    reached = eventually(lambda: (now := cell.ok("GET")["updates"]) >= start + 200 and now)
    assert other.add("x", CQI)["status"] == "ready"  # not held up to the end of the training
    served.children("worker")[0].kill()
    assert cell.ok("GET")["updates"] < start + 1000
    drive(100)
    seen = []
    eventually(lambda: seen.append(cell.ok("GET")["updates"]) or seen[-1] >= start + 1000, 120)
    assert min(seen) >= reached
    assert drive(200) > max(before + 0.3, 2.2)  # the best of three earns 2.44, and chance 1.5
    assert not any("torch" in mapped.path for mapped in served.children("api")[0].memory_maps())


def test_lp_update_gets_its_learned_model_from_the_worker(service, new_cell):
    """Serving state 0 earns less now and far more later, which only the transitions can tell."""
    cell, rows = new_cell(policy="lp-update"), ["arm,state,action,reward,next_state"]
    cell.add("ab", {"kind": "unknown", "n_states": 3, "group": "g"})
    moves = ["0,0,0,0", "0,1,0,2", "1,0,0,1", "1,1,1,1", "2,0,9,2", "2,1,9,2"]
    cell.ok("POST", "/transitions", "\n".join(rows + [f"a,{move}" for move in moves * 200]), wait=True)
    reply = cell.ok("POST", "/slots", {"states": {"a": 1, "b": 0}})
    assert (reply["assignments"], list(cell.arm("a")["estimate"])) == ({"b": "default"}, ["rewards"])
    assert loaded(service, cell.name).plan.prepared
    many = {"ids": list(range(9)), "model": {"kind": "unknown", "n_states": 24}}
    assert cell.refused("POST", "/arms", many)[:2] == (422, "unsuitable_policy")


@pytest.mark.slow
def test_sampled_replay_goes_on_from_its_checkpoint(bare, new_cell):
    cell = new_cell(on=bare, policy="deeppow", options={"replay": "sampled"})
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": {"kind": "unknown", "n_states": 2, "group": "g"}})
    for rounds in (1, 2):  # a new planner each time, which has only the store to go by
        for slot in range(20):
            cell.served({"a": slot % 2, "b": 1}, feedback={"rewards": {"a": 1}})
        cell.send("POST", "/retrain")
        plan_once(bare, cell)
        stored = on_store(bare, lambda redis: History(redis).checkpoint(cell.name)).knowledge.networks
        (buffer,) = (
            rows for name, rows in safetensors.numpy.load(stored).items() if name.startswith("buffer")
        )
        assert (cell.ok("GET")["updates"], len(buffer)) == (20 * rounds - 1, 2 * (20 * rounds - 1))
