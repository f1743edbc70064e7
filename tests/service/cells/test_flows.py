from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from slotwise_client import Client
from slotwise_solver import Scheduler
from slotwise_solver.gym import CellEnv
from tests.air import BANDS, Air, User
from tests.arms import CQI
from tests.scenarios import scenario_of

FLOW = {"kind": "flow", "deadline_ms": 20}


@pytest.fixture
def cell(new_cell):
    cell = new_cell(resources={"x": 4, "y": 2})
    cell.add(["a", "b"], FLOW)
    cell.add(["t"], CQI)
    return cell


def test_grants_in_both_forms_and_again_for_a_repeat(cell):
    report = {"slot": 0, "states": {"a": [7, 9], "b": 12}, "backlogs": {"b": 100}, "capacities": {"y": 1}}
    first = cell.ok("POST", "/slots", report)
    assert sum(map(Counter, first["grants"].values()), Counter()) == {"x": 4, "y": 1}
    assert first["grants"]["b"] in ({"x": 1}, {"x": 2})  # two units would hold all of its backlog
    compact = {
        "states": [[7, 9], [12, 12], None],
        "backlogs": [None, 100, None],
        "roster": cell.ok("GET")["roster"],
    }
    assert cell.ok("POST", "/slots", report | compact) == first
    for change in (
        {"states": {"a": [7, 8], "b": 12}},
        {"backlogs": {"b": 99}},
        {"delays": {"b": 1}},
        {"capacities": {"y": 0}},
    ):
        assert cell.refused("POST", "/slots", report | change)[1] == "slot_conflict"
    assert cell.ok("POST", "/slots", {})["grants"] == {}


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ({"states": {"a": [1, 2, 3]}}, "arm 'a' has 3 level(s) for 2 resource(s)"),
        ({"states": {"a": [1]}}, "arm 'a' has 1 level(s)"),
        ({"states": {"a": []}}, "states.a"),
        ({"states": {"a": [1, 16]}}, "arm 'a' has no state 16"),
        ({"states": {"b": [1.5, 1]}}, "arm 'b' has no state 1.5"),
        ({"states": {"a": [1, None]}}, "states.a[1]"),
        ({"states": {"a": [1, True]}}, "states.a[1]"),
        ({"states": {"t": [1, 1]}}, "arm 't' is not a flow"),
        ({"backlogs": {"a": -1}}, "backlogs: arm 'a' has -1"),
        ({"backlogs": {"t": 5}}, "backlogs: arm 't' is not a flow"),
        ({"backlogs": {"nobody": 5}}, "no arm 'nobody'"),
        ({"delays": {"b": -0.5}}, "delays: arm 'b' has -0.5"),
        ({"feedback": {"delivered": {"a": -3}}}, "feedback.delivered: arm 'a' has -3"),
        ({"capacities": {"y": 3}}, "'y' is 3, over the cell's 2"),
        ({"capacities": {"y": -1}}, "capacities.y"),
        ({"capacities": {"z": 0}}, "there is no 'z'"),
    ],
)
def test_a_bad_report_names_its_cause_and_changes_nothing(cell, report, cause):
    status, _, detail = cell.refused("POST", "/slots", report)
    assert (status, cause in detail, cell.ok("GET")["last_slot"]) == (422, True, None), detail


def test_a_flow_is_refused_where_it_cannot_be_served(cell, new_cell):
    status, code, detail = cell.refused("PUT", "", {"policy": "lagrangian"})
    assert (status, code) == (422, "unsuitable_policy")
    assert detail.endswith("arm 'a' is a flow; use auto, myopic, proportional-fair, qos, round-robin")
    assert (
        "weight_budget" in new_cell(weight_budget=2).refused("POST", "/arms", {"id": "a", "model": FLOW})[2]
    )
    assert "rates[1]" in cell.refused("POST", "/arms", {"id": "n", "model": {**FLOW, "rates": [1, -1]}})[2]


def test_a_lower_capacity_holds_for_one_slot_in_any_cell(new_cell):
    cell = new_cell(capacity=2)
    cell.add("abc", CQI)
    states = {"a": 1, "b": 2, "c": 3}
    assert [len(cell.served(states, capacities=own)) for own in (None, {"default": 1}, None)] == [2, 1, 2]


def test_replicas_in_turn_decide_as_the_scheduler_does(service, replica, new_cell):
    scenario, name = scenario_of("mixed-flows"), new_cell().name
    scenario["cell"]["slices"], scenario["arms"][0]["slice"] = {"s": {"max_share": 0.05}}, "s"
    ours, environment = Scheduler(scenario), CellEnv(scenario)
    observation, _ = environment.reset(seed=0)
    ids = [arm["id"] for arm in scenario["arms"]]
    with Client(service.url, cell=name) as first, Client(replica.url, cell=name) as second:
        first.apply(scenario, wait=True)
        assert first.export() == ours.export()
        for slot in range(40):
            states, backlogs = (
                dict(zip(ids, observation["levels"], strict=True)),
                dict.fromkeys(ids[4:], 30 * (slot % 9)),
            )
            report = {"backlogs": backlogs, "delivered": {"bulk-4": slot}, "slot": slot}
            assert (first, second)[slot % 2].report(states, **report).grants == ours.report(
                states, **report
            ).grants
            observation, *_ = environment.step(np.zeros(environment.action_space.shape))
        assert first.arms() == ours.arms()


@pytest.mark.parametrize(
    "shape",
    [{"contiguous": True}, {"allocation": "type-0"}, {"allocation": "type-1", "transform_precoding": True}],
)
def test_limits_users_and_the_link_are_stored_and_decide_as_in_process(service, replica, new_cell, shape):
    users, name = [User(mean) for mean in (11, 9, 7)], new_cell().name
    link = {"lag_ms": 7, "tries": 2, "choose_level": True}
    model = {"kind": "flow", "coding": "worst-unit"}
    scenario = {
        "cell": {"resources": dict.fromkeys(BANDS, 2), "link": link, "max_grants": 2, **shape},
        "arms": [
            {"ids": ["0", "1"], "model": model, "user": "ue", "user_max_rate": 2},
            {"id": "2", "model": model},
        ],
    }
    ours = Air(users, slots=60, cell=Scheduler(scenario))
    with Client(service.url, cell=name) as first, Client(replica.url, cell=name) as second:
        first.apply(scenario, wait=True)
        in_turn = SimpleNamespace(report=lambda *s, **f: (first, second)[f["slot"] % 2].report(*s, **f))
        theirs = Air(users, slots=60, cell=in_turn).replies
        assert [(r.grants, r.levels, r.runs) for r in theirs] == [
            (r.grants, r.levels, r.runs) for r in ours.replies
        ]
        assert shape.items() <= first.cell().items()
        assert (first.arms(), second.export()) == (ours.cell.arms(), ours.cell.export())


def test_replicas_agree_with_one_process_on_flows_that_sleep_and_wake(service, replica, new_cell):
    arms = [{"ids": list("abcd"), "model": FLOW | {"deadline_ms": 50}, "max_rate": 0.1}]
    scenario, name = {"cell": {"capacity": 5, "slot_ms": 20}, "arms": arms}, new_cell().name
    ours = Scheduler(scenario)
    with Client(service.url, cell=name) as first, Client(replica.url, cell=name) as second:
        first.apply(scenario, wait=True)
        for slot in range(130):
            awake = "abcd" if slot < 10 or slot > 120 else "a"
            report = {
                "states": dict.fromkeys(awake, 5 + slot % 7),
                "backlogs": dict.fromkeys(awake, 99),
                "slot": slot,
            }
            assert (first, second)[slot % 3 == 0].report(**report).grants == ours.report(**report).grants
        assert first.arms() == ours.arms()


def test_a_repeat_has_the_same_limits_and_gets_the_same_levels(new_cell):
    cell = new_cell(capacity=9, link={"lag_ms": 7, "choose_level": True})
    cell.add(["a"], FLOW)
    limits = {
        "max_grants": 1,
        "max_units": {"a": 4},
        "layers": {"a": 2},
        "slot_part": 0.5,
        "level_ages": {"a": 3},
    }
    report = {"slot": 0, "states": {"a": 9}} | limits
    first = cell.ok("POST", "/slots", report)
    assert (first["grants"], list(first["levels"])) == ({"a": {"default": 4}}, ["a"])
    cell.served({"a": 2})
    assert cell.ok("POST", "/slots", report) == first
    for name in limits:
        assert cell.refused("POST", "/slots", report | {name: None})[1] == "slot_conflict"
