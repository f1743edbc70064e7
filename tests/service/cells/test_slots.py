from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import redis

from clients.load.stores import eventually
from tests.arms import CQI, KNOWN_CQI, PAPER
from tests.cells import GENERAL, POLICIES, quick, scheduler
from tests.stores import keys, plan_once

AGE = {"kind": "age", "success": 0.5}


def test_a_slot_serves_the_best_available_arms(new_cell):
    cell = new_cell(capacity=2, policy="whittle")
    cell.add("abcde", CQI)
    reply = cell.ok(
        "POST", "/slots", {"slot": 41, "states": {"a": 3, "b": 15, "c": None, "e": 9}, "unavailable": ["b"]}
    )
    assert reply.pop("plan_version") == cell.ok("GET")["plan_version"] > 0
    assert reply == {"slot": 41, "assignments": {"a": "default", "e": "default"}, "policy": "whittle"}
    assert cell.ok("POST", "/slots", {})["slot"] == cell.ok("GET")["last_slot"] == 42


@pytest.mark.parametrize("policy", POLICIES)
def test_an_empty_cell_serves_nobody(new_cell, policy):
    cell = new_cell(policy=policy)
    assert cell.ok("PUT", "", {"policy": policy}, wait=True)["status"] == "ready"
    assert [cell.served({}), cell.served({})] == [{}, {}]


@pytest.mark.parametrize("policy", GENERAL)
def test_both_report_forms_decide_as_the_scheduler_does(new_cell, service, replica, policy):
    settings = {"capacity": 2, "seed": 9, **quick(policy)}
    arms = [{"ids": ["a", "b", "c"], "model": KNOWN_CQI}, {"ids": ["d", "e"], "model": AGE}]
    cell = new_cell(**settings)
    token = cell.ok("POST", "/arms", arms, wait=True)["roster"]
    ours, random = scheduler(arms, **settings), np.random.default_rng(0)
    for slot in range(40):
        states = random.integers(-1, 6, 5)
        sent = [None if s < 0 else int(s) + (n > 2) for n, s in enumerate(states)]
        by_id = dict(zip("abcde", sent, strict=True))
        form = {"states": sent, "roster": token} if slot % 2 else {"states": by_id}
        served = cell.via(replica if slot % 3 == 0 else service).served(**form)
        assert list(served) == list(ours.report(by_id).assignments)


def test_a_state_past_the_cap_counts_as_the_cap(new_cell):
    cell = new_cell(policy="whittle")
    cell.add("ab", {**AGE, "cap": 5})
    explained = cell.ok("POST", "/slots", {"states": {"a": 10**30, "b": 1}}, explain=True)["explain"]
    indices = cell.arm("a")["indices"]["default"]
    assert [explained[arm]["score"]["default"] for arm in "ab"] == [indices[4], indices[0]]
    assert explained["a"]["guard"] == {"default": 0}


def test_a_repeat_gets_its_first_answer_and_changes_nothing(new_cell, replica, store):
    cell = new_cell(policy="round-robin")
    token = cell.add("abc", CQI)["roster"]
    first = cell.ok("POST", "/slots", {"slot": 5, "states": {"a": 1, "b": 2}})
    cell.served({"a": 1, "b": 2})
    before = store.hgetall(keys.of_cell(cell.name).head)
    assert cell.ok("POST", "/slots", {"states": {"b": 2, "a": 1}, "slot": 5}) == first
    assert (
        cell.via(replica).ok("POST", "/slots", {"slot": 5, "roster": token, "states": [1, 2, None]}) == first
    )
    assert cell.refused("POST", "/slots", {"slot": 5, "states": {"a": 1, "b": 3}})[:2] == (
        409,
        "slot_conflict",
    )
    assert cell.refused("POST", "/slots", {"slot": 4, "states": {"a": 1}})[:2] == (409, "slot_too_old")
    assert store.hgetall(keys.of_cell(cell.name).head) == before
    cell.ok("DELETE", "/arms/a")
    assert cell.ok("POST", "/slots", {"slot": 5, "states": {"b": 2, "a": 1}}) == first


def test_a_stale_roster_token_is_refused(new_cell, replica):
    cell = new_cell()
    token = cell.add("ab", CQI)["roster"]
    cell.ok("PUT", "/arms/a", {"model": AGE})
    assert cell.served([None, 9], roster=token) == {"b": "default"}
    cell.via(replica).ok("DELETE", "/arms/a")
    cell.via(replica).add("c", CQI)
    assert cell.refused("POST", "/slots", {"roster": token, "states": [1, 2]})[:2] == (409, "stale_roster")


def test_a_replica_sees_what_another_changed(new_cell, replica):
    cell = new_cell()
    cell.add("a", CQI)
    cell.served({"a": 1}, slot=70)
    other = cell.via(replica)
    other.add("b", CQI)
    assert cell.served({"a": 1, "b": 9}) == {"b": "default"}
    other.ok("DELETE")
    other.ok("PUT", "", {})
    assert cell.ok("POST", "/slots", {"slot": 3})["slot"] == 3


def test_racing_reports_of_a_slot_commit_once(new_cell, service, replica, store):
    cell = new_cell(policy="random")
    cell.add(range(20), CQI)
    handles = [cell.via(service), cell.via(replica)] * 2
    with ThreadPoolExecutor(4) as pool:
        for slot in range(25):
            body = {"slot": slot, "states": dict.fromkeys(range(20), 5)}
            replies = list(pool.map(lambda handle, body=body: handle.ok("POST", "/slots", body), handles))
            assert replies == [replies[0]] * 4
    assert store.xlen(keys.of_cell(cell.name).log) == 25
    assert cell.ok("GET")["mean_reward"] == pytest.approx(0.877)


def test_means_count_available_slots_and_use_feedback_where_there_is_some(new_cell):
    cell = new_cell(policy="myopic")
    cell.add("ab", {"kind": "throughput", "rates": [1, 10]})
    assert (cell.arm("a")["share"], cell.ok("GET")["mean_reward"]) == (None, None)
    cell.served({"a": 1, "b": 0})
    cell.served({"b": 0}, feedback={"rewards": {"a": 4, "b": None}, "penalties": {"a": 0.5}})
    cell.served({"a": 1, "b": 0})
    cell.served({"a": 1}, feedback={"applied": {"b": "default"}})
    a, b = cell.arm("a"), cell.arm("b")
    assert (a["share"], a["mean_reward"], a["mean_penalty"]) == pytest.approx((2 / 3, 14 / 3, 0.5))
    assert (b["share"], b["mean_reward"], b["mean_penalty"]) == (2 / 3, 2 / 3, None)
    assert cell.ok("GET")["mean_reward"] == 16 / 4


def test_arms_join_change_and_leave_without_disturbing_the_others(new_cell):
    cell = new_cell(policy="whittle", discount=0.75)
    cell.add("abc", PAPER)
    for states in [*np.random.default_rng(0).integers(0, 4, (12, 3)).tolist(), [3, 3, 3]]:
        cell.served(dict(zip("abc", states, strict=True)))
    before = cell.arm("c")
    cell.ok("DELETE", "/arms/a")
    cell.ok("POST", "/arms", {"id": "d", "model": AGE})
    cell.ok("PUT", "/arms/b", {"model": {**AGE, "cap": 1}})
    assert cell.arm("c") == before
    assert cell.arm("d")["share"] is None
    # The slot before still had arm a, so its feedback may name it, once.
    assert cell.served({"d": 9, "b": 1}, feedback={"rewards": {"a": 1}}) == {"d": "default"}
    assert cell.refused("POST", "/slots", {"feedback": {"rewards": {"a": 1}}})[1] == "unknown_arm"
    assert cell.arm("c") == before
    cell.add("a", PAPER)
    assert cell.arm("a")["share"] is None


def test_tied_arms_share_evenly(new_cell):
    cell = new_cell(capacity=2)
    cell.add("abcde", CQI)
    counts = Counter(arm for _ in range(50) for arm in cell.served(dict.fromkeys("abcde", 7)))
    assert counts == dict.fromkeys("abcde", 20)


@pytest.mark.slow
def test_the_log_of_a_large_cell_is_bounded(new_cell, store):
    cell = new_cell(policy="myopic", capacity=50_000)
    token = cell.add(range(100_000), CQI)["roster"]
    body = f'{{"roster": "{token}", "states": {[1] * 100_000}}}'
    for _ in range(35):
        cell.ok("POST", "/slots", body)
    assert 16 <= store.xlen(keys.of_cell(cell.name).log) < 35
    assert cell.refused("POST", "/slots", {"slot": 0})[1] == "slot_too_old"
    cell.ok("DELETE")


def test_a_report_means_the_same_in_every_form(new_cell):
    """Small whole states in roster order take a short cut, and the others do not."""
    cell = new_cell(policy="whittle")
    cell.add("ab", {**AGE, "cap": 9})
    token = cell.add("c", CQI)["roster"]
    forms = [
        {"a": 9, "b": 1, "c": 0},
        {"c": 0, "b": 1, "a": 9},
        [9, 1, 0],
        [9.0, 1, 0],
        [200, 1, 0],
        [300, 1, 0],
    ]
    replies = [cell.ok("POST", "/slots", {"roster": token, "states": form}, explain=True) for form in forms]
    assert all(reply["explain"] == replies[0]["explain"] for reply in replies)
    for form in ([0, 1, 0], [9, 1, 16], [9, True, 0]):
        assert cell.refused("POST", "/slots", {"roster": token, "states": form})[0] == 422


def test_a_new_plan_takes_over_beside_the_slots_and_at_once_for_those_who_waited(bare, new_cell):
    cell = new_cell(on=bare)

    def version():
        return cell.ok("POST", "/slots", {"states": {"a": 1}})["plan_version"]

    def publish(binding_in_ms):
        cell.send("POST", "/retrain")
        before = version()
        plan_once(bare, cell)
        with redis.Redis.from_url(bare.store_url) as store:
            store.hincrby(keys.of_cell(cell.name).head, "binding_at", binding_in_ms - 1000)
        return before

    cell.ok("POST", "/arms", {"id": "a", "model": CQI})
    before = publish(10**6)
    assert version() == before
    assert eventually(lambda: version() == before + 1)
    assert publish(0) + 1 == version()
    before = publish(10**6)
    cell.ok("POST", "/arms", {"id": "a", "model": CQI}, wait=True)
    with redis.Redis.from_url(bare.store_url) as store:
        assert not store.hexists(keys.of_cell(cell.name).head, "binding_at")
    assert version() == before + 1
