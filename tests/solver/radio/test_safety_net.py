"""Whatever the rule does, a cell cannot stop, and it says when something is wrong."""

import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.flows import Run, flow
from tests.memories import load_memory, memory_of, pack, pack_memory, unpack

STATES = {"gbr": 10, "video": 10, "plain": 10}
FLOWS = {"gbr": flow(min_rate=1), "video": flow(offers=1, deadline=50), "plain": flow()}


@pytest.mark.parametrize("policy", ["auto", "qos"])
def test_a_slot_in_which_every_flow_must_wait_is_followed_by_a_usual_one(policy):
    def harq(slot):
        return {"max_units": dict.fromkeys(FLOWS, 0)} if slot == 300 else {}

    run = Run(400, FLOWS, harq, policy=policy, guard=True)
    used = sum(run[id].units for id in FLOWS)
    assert (used[300], used[301:].min(), run.cell.cell()["warnings"]) == (0, 25, [])


def spoiled(value):
    """A running cell in which every float of the memory has been set to `value`."""
    cell = Run(50, FLOWS).cell
    for _, rows in memory_of(cell).states():
        for field in rows.dtype.names:
            if rows.dtype[field].kind == "f":
                rows[field] = value
    return cell


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_is_never_stored(value):
    cell = spoiled(value)
    _, columns = unpack(pack_memory(memory_of(cell), np.arange(3)))
    assert all(np.isfinite(column).all() for column in columns.values())
    assert columns["slots"].max() == 49
    assert "was not finite" in cell.cell()["warnings"][0]


def test_a_cell_that_is_not_stored_recovers_too():
    run = Run(1500, FLOWS, cell=spoiled(np.nan))
    assert run.units(200).sum() == pytest.approx(25)
    assert (run.rates(200)[0] >= 1, run["video"].in_time(200)) == (True, 1)
    assert "was not finite" in run.cell.cell()["warnings"][0]


def test_a_cell_that_was_stored_with_nan_recovers():
    cell = Scheduler({"cell": {"capacity": 25}, "arms": [{"id": id, **FLOWS[id][0]} for id in FLOWS]})
    columns = {"serial": np.arange(3), "total:log_unit_price": np.array(np.nan), "total:slots": np.array(7)}
    load_memory(cell, pack({"slot": 7, "groups": {}}, columns))
    assert sum(units["default"] for units in cell.report(STATES).grants.values()) == 25
    assert "was not finite" in cell.cell()["warnings"][0]


def starved(run):
    return [warning.split("'")[1] for warning in run.cell.cell()["warnings"] if "is starved" in warning]


@pytest.mark.parametrize(
    "settings", [{"policy": "myopic"}, {"fairness": 0}, {"policy": "myopic", "slot_ms": 10}]
)
def test_a_flow_that_gets_nothing_for_a_second_is_warned_of_until_it_is_served(settings):
    flows, second = {"strong": flow(15), "weak": flow(5)}, 1000 // settings.get("slot_ms", 1)
    run = Run(second - 10, flows, **settings)
    assert starved(run) == []
    assert starved(Run(20, flows, cell=run.cell)) == ["weak"]
    assert starved(Run(2, {"weak": flow(5)}, cell=run.cell)) == []


def test_a_cap_or_a_limit_that_explains_it_gives_no_warning():
    flows = {
        "capped": flow(max_rate=0),
        "sliced": flow(slice="s"),
        "waiting": flow(),
        "unreachable": flow(0),
        "idle": flow(offers=np.empty((0, 2))),
        "barred": flow(barred=["default"]),
        "plain": flow(),
    }
    run = Run(1200, flows, lambda _: {"max_units": {"waiting": 0}}, slices={"s": {"max_share": 0}})
    assert (run.units(0).tolist(), starved(run)) == ([0] * 6 + [25], [])
