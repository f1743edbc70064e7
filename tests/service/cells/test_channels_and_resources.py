import threading

import pytest

from clients.load.stores import eventually
from tests.arms import CHANNEL, CQI


def age(**success):
    return {"kind": "age", "success": success}


def test_a_belief_follows_acks_gaps_and_absences_on_any_replica(new_cell, replica):
    cell = new_cell(policy="whittle")
    cell.add(["ch"], CHANNEL)
    cell.add(["ue"], CQI)
    assert (cell.arm("ch")["belief"], cell.arm("ue")["belief"]) == (pytest.approx(1 / 3), None)
    assert len(cell.arm("ch")["indices"]["default"]) == 101
    assert cell.served({}, slot=0) == {"ch": "default"}
    acked = {"slot": 1, "feedback": {"acks": {"ch": True}}}
    for _ in range(2):
        cell.via(replica).ok("POST", "/slots", acked)
    assert cell.arm("ch")["belief"] == pytest.approx(0.8)
    assert cell.served({}, unavailable=["ch"], feedback={"acks": {"ch": None}}) == {}
    assert cell.arm("ch")["belief"] == pytest.approx(0.8 * 0.8 + 0.2 * 0.1)
    cell.served({}, slot=4)
    assert cell.arm("ch")["belief"] == pytest.approx(1 / 3 + 0.7**3 * (0.8 - 1 / 3))
    cell.served({}, slot=2**53 - 1)
    assert cell.arm("ch")["belief"] == pytest.approx(1 / 3)
    assert cell.refused("POST", "/slots", {})[:2] == (409, "slots_exhausted")


def test_a_channel_reports_no_state_and_takes_a_new_first_belief(new_cell):
    cell = new_cell()
    token = cell.add("a", CHANNEL)["roster"]
    assert "hidden state" in cell.refused("POST", "/slots", {"states": {"a": 1}})[2]
    assert cell.served([None], roster=token) == {"a": "default"}
    cell.served({}, feedback={"acks": {"a": False}})
    assert cell.ok("PUT", "/arms/a", {"model": CHANNEL, "weight": 2})["belief"] == pytest.approx(0.1)
    assert cell.ok("PUT", "/arms/a", {"model": {**CHANNEL, "belief": 0.9}})["belief"] == 0.9


def test_a_weight_budget_alone_or_with_a_capacity(new_cell):
    cell = new_cell(weight_budget=1.0)
    for name, rate, weight in (("a", 6, 0.7), ("b", 4, 0.5), ("c", 4, 0.5), ("d", 99, 1.1)):
        cell.add([name], {"kind": "throughput", "rates": [rate]}, weight=weight)
    states, view = dict.fromkeys("abcd", 0), cell.ok("GET")
    assert list(cell.served(states)) == ["b", "c"]
    assert (view["capacity"], view["bound"], view["weight_price"]) == (
        None,
        pytest.approx(8.4),
        pytest.approx(8),
    )
    assert "'d' is never served" in view["warnings"][0]
    assert "capacity" not in cell.ok("GET", "/export")["cell"]
    cell.ok("PUT", "", {"weight_budget": 1, "capacity": 1})
    assert list(cell.served(states)) == ["a"]


def test_arms_are_matched_to_resources_that_can_go_out_of_service(new_cell):
    cell = new_cell(resources={"x": 1, "y": 1})
    cell.add("a", age(x=0.9, y=0.8))
    cell.add("b", age(y=0.1, x=0.9))
    cell.add("c", age(x=1, y=1), barred=["x", "y"])
    states = {"a": 6, "b": 5, "c": 20}
    assert cell.served(states) == {"a": "y", "b": "x"}
    assert (cell.ok("GET")["prices"].keys(), cell.arm("a")["indices"].keys()) == ({"x", "y"},) * 2
    cell.ok("PUT", "", {"resources": {"x": 1, "y": 0}})
    assert list(cell.served(states, feedback={"applied": {"a": "x", "b": "y"}}).values()) == ["x"]
    cell.ok("PUT", "", {"resources": {"y": 1, "x": 1}}, wait=True)
    reply = cell.ok("POST", "/slots", {"states": states}, explain=True)
    assert reply["assignments"] == {"a": "y", "b": "x"}
    assert reply["explain"]["c"]["score"] == {"x": None, "y": None}


def test_partial_index_prices_move_and_its_tables_follow(new_cell, replica):
    cell = new_cell(resources={"x": 1, "y": 1}, policy="partial-index", options={"refresh_slots": 10})
    cell.add("abcdef", age(x=0.9, y=0.5))
    first, indices = cell.ok("GET"), cell.arm("a")["indices"]
    for _ in range(10):
        assert "x" in cell.served(dict.fromkeys("abcdef", 15)).values()
    assert eventually(lambda: cell.ok("GET")["plan_version"] == first["plan_version"] + 1)
    view = cell.via(replica).ok("GET")
    assert view["status"] == "ready"
    assert sum(view["prices"].values()) > sum(first["prices"].values())
    assert cell.arm("a")["indices"] != indices
    cell.ok("PUT", "", {"resources": {"x": 1, "y": 1}}, wait=True)
    assert len(cell.served(dict.fromkeys("abcdef", 15))) == 2


def test_other_cells_are_answered_during_a_rollout(new_cell):
    heavy = new_cell(capacity=60, policy="rollout", options={"candidates": 120, "trajectories": 230})
    heavy.add(range(120), CHANNEL)
    light, answered = new_cell(), 0
    light.served({})
    slow = threading.Thread(target=heavy.served, args=[{}])
    slow.start()
    while slow.is_alive():
        light.served({})
        answered += 1
    assert heavy.ok("GET")["last_slot"] == 0
    assert answered > 10
