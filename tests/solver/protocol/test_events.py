"""Events say what happened to whom, when and why."""

import time

import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.flows import Run, flow, whole
from tests.learning import World, learner, payouts, unknown
from tests.memories import Ledger, memory_of

FLOW = {"kind": "flow"}


def of_kinds(cell, *kinds, **filters):
    return [event for event in cell.events(**filters) if event["kind"] in kinds]


def test_a_suspension_has_its_slot_its_cause_and_its_end():
    cell = Scheduler(
        {
            "arms": [{"id": "gbr", "model": FLOW, "min_rate": 2}, {"id": "b", "model": FLOW}],
            "cell": {"capacity": 25},
        }
    )
    started, shown = time.time(), []
    for slot in range(3000):
        cell.report({"gbr": 3 if 300 <= slot < 1500 else 10, "b": 10})
        shown.append(bool(slot % 10 == 0 and cell.arm("gbr")["suspended"]))
        if slot == 1490:
            during, whole_cell = cell.arm("gbr"), cell.cell()
    suspended, resumed = of_kinds(cell, "suspended", "resumed", arm="gbr")
    first, *_, last = np.flatnonzero(shown)
    assert (first - 10 < suspended["slot"] <= first, last < resumed["slot"] <= last + 10) == (True, True)
    assert started - 0.01 <= suspended["time"] <= resumed["time"] <= time.time() + 0.01
    assert "'gbr' has its min_rate of 2 Mbit/s suspended" in suspended["detail"]
    needed = int(suspended["detail"].split("needs ")[1].split("%")[0])
    assert needed == pytest.approx(100 * 2 / whole(3), rel=0.15)
    assert f"suspension of {(resumed['slot'] - suspended['slot']) / 1000:.1f} s" in resumed["detail"]

    (suspension,) = during["suspensions"]
    assert (suspension["promise"], suspension["seconds"]) == ("min_rate", (1490 - suspended["slot"]) / 1000)
    assert suspension["cause"] in whole_cell["warnings"][0]
    assert (during["missed"], whole_cell["arms_short"]) == (["min_rate"], 1)
    by_second = [suspended["slot"] <= slot < resumed["slot"] for slot in (1000, 2000)]
    assert [point["suspended_arms"] for point in cell.history()] == by_second
    assert cell.arm("gbr")["suspensions"] == of_kinds(cell, "suspended", arm="b") == []


@pytest.mark.parametrize(
    ("flows", "cause"),
    [
        ({"a": flow(0, min_rate=1)}, "over 100 times the cell's airtime"),
        ({"a": flow(min_rate=5), "b": flow(min_rate=5, priority=2)}, "other promises"),
        (
            {"a": flow(offers=6, deadline=50)} | dict.fromkeys("bcdefg", flow()),
            "more than a deadline may cost",
        ),
    ],
)
def test_each_cause_of_a_suspension_is_named(flows, cause):
    cell = Run(1000, flows).cell
    (event,) = of_kinds(cell, "suspended")
    assert (event["arm"], cause in event["detail"]) == ("a", True)
    assert cell.cell()["arms_short"] == 1


def test_a_flow_that_starves_again_and_again_makes_one_event():
    def weak(slots):  # It has the best channel for one slot in 150.
        return np.where(slots % 150 == 149, 15, 5)

    cell = Run(740, {"strong": flow(14), "weak": flow(weak)}, policy="myopic", slot_ms=10).cell
    (event,) = of_kinds(cell, "starved")
    assert (event["arm"], event["slot"]) == ("weak", pytest.approx(100, abs=1))
    assert (cell.arm("weak")["starved"], cell.cell()["starved_arms"]) == (True, 1)
    for _ in range(110):  # A flow that has gone is not starved.
        cell.report({"strong": 14})
    assert (cell.arm("weak")["starved"], cell.cell()["warnings"]) == (False, [])


def test_joins_leaves_and_changes_say_what_changed_in_the_controllers_numbering():
    settings = {"capacity": 25, "template": {"model": FLOW}, "expire_after": 2, "slot_modulus": 10}
    cell = Scheduler({"cell": settings, "arms": [{"id": "a", "model": FLOW, "min_rate": 1}]})
    cell.report({"a": 9}, slot=9)
    cell.report({"a": 9, "new": 9}, slot=0)
    cell.replace_arm("a", {"model": FLOW | {"deadline_ms": 50}, "min_rate": 2})
    cell.configure(**settings, slices={"s": {"min_share": 0.6}})
    for slot in (4, 5):
        cell.report({"a": 9}, slot=slot, epoch="restarted")
    cell.remove_arm("a")
    expected = [
        (None, "a", "joined", "registered, with a model of the kind flow, min_rate 1."),
        (0, "new", "joined", "joined by the cell's template"),
        (0, "a", "changed", "deadline of 50 ms; min_rate from 1 to 2."),
        (0, None, "changed", "slices.s.min_share from its default to 0.6."),
        (5, "new", "left", "2 reports in a row did not name it"),
        (5, "a", "left", "removed"),
    ]
    events = cell.events()
    assert [(e["slot"], e["arm"], e["kind"]) for e in events] == [each[:3] for each in expected]
    assert [each[3] for e, each in zip(events, expected, strict=True) if each[3] not in e["detail"]] == []
    assert cell.events(after=events[3]["id"]) == events[4:]
    assert cell.events("new") == [events[1], events[4]]


def test_a_refused_or_repeated_request_makes_no_event():
    cell = Scheduler({"cell": {"capacity": 1}, "arms": [{"id": "a", "model": FLOW}]})
    before = cell.events()
    cell.register({"id": "a", "model": FLOW})
    cell.configure(capacity=1)
    with pytest.raises(ValueError, match="min_rate"):
        cell.register({"id": "b", "model": FLOW, "min_rate": 1000})
    with pytest.raises(ValueError, match="after"):
        cell.events(after=-1)
    assert cell.events() == before


def test_a_flood_of_joins_is_bounded_and_crowds_out_no_trouble():
    cell = Run(700, {"a": flow(0, min_rate=1)}).cell
    for wave in range(6):
        cell.register({"ids": [f"{wave}-{n}" for n in range(1200)], "model": FLOW})
    joined = of_kinds(cell, "joined")
    assert (len(joined), joined[-1]["arm"], joined[-1]["detail"][:20]) == (5000, None, "200 more arms joined")
    assert len(of_kinds(cell, "suspended")) == 1


def test_a_repair_is_told_once():
    cell = Run(10, {"a": flow()}).cell
    memory_of(cell)[Ledger]["unused"] = np.nan
    Run(300, {"a": flow()}, cell=cell)
    (event,) = of_kinds(cell, "repaired")
    assert event["detail"].startswith("1 number")


def test_plans_pins_outliers_and_drift_are_events():
    cell = learner([unknown(1)] * 3, capacity=3)
    world = World(cell, 3)
    world.run(payouts([0.5, 0.9, 0.5], [1, 1, 0]), 300)
    world.rewards[2] = 65535
    world.run(payouts([0.5, 0.9, 0.5], [1, 1, 0]), 200)
    world.run(payouts([0.5, 0.1, 0.5], [1, 1, 0]), 200)
    (outlier,), (drift,) = of_kinds(cell, "outlier"), of_kinds(cell, "drift")
    assert (outlier["arm"], outlier["slot"], "65535" in outlier["detail"]) == ("2", 299, True)
    assert (500 < drift["slot"] < 650, "the rewards of arm '1' changed" in drift["detail"]) == (True, True)
    versions = [plan["version"] for plan in cell.plans()]
    told = [int(event["detail"].split()[1].rstrip(",")) for event in of_kinds(cell, "plan")]
    assert told == versions[::-1]
    last = cell.events()[-1]["id"]
    cell.pin(versions[2])
    cell.unpin()
    pinned, released = cell.events(after=last)
    assert (f"Plan {versions[2]} was pinned" in pinned["detail"], "removed" in released["detail"]) == (
        True,
        True,
    )


def test_a_change_is_told_in_a_cell_whose_template_has_arrays():
    def template(*rates):
        return {"model": {"kind": "flow", "rates": rates}}

    cell = Scheduler({"cell": {"capacity": 3, "template": template(1, 2)}, "arms": []})
    cell.configure(capacity=4, template=template(1, 2))
    cell.configure(capacity=4, template=template(1, 3))
    cell.configure(capacity=4)
    assert [event["detail"].partition(": ")[2] for event in cell.events()] == [
        "capacity from 3 to 4.",
        "template.model.rates from [1.0,2.0] to [1.0,3.0].",
        "the template was removed.",
    ]
