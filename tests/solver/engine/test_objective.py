"""The objective and its bound are for the same arms and settings."""

import numpy as np
import pytest

from slotwise_solver import Scheduler

FLOW = {"kind": "flow", "rates": [1], "symbols": 1000}  # A unit carries 1 Mbit/s.


def run(cell, slots):
    """Each flow's mean Mbit/s in these slots, from the replies."""
    unit_rates = {arm["id"]: cell.arm(arm["id"])["model"]["symbols"] / 1000 for arm in cell.arms()}
    grants = [cell.report(dict.fromkeys(unit_rates, 0)).grants for _ in range(slots)]
    return [
        rate * np.mean([sum(each.get(id, {}).values()) for each in grants]) for id, rate in unit_rates.items()
    ]


@pytest.mark.parametrize(
    ("change", "best_rates"),
    [
        (lambda cell: cell.register({"ids": ["c", "d"], "model": FLOW}), [10, 10, 10, 10]),
        (lambda cell: cell.configure(capacity=4), [2, 2]),
        (lambda cell: cell.replace_arm("a", {"model": FLOW | {"symbols": 500}}), [10, 20]),
        (lambda cell: cell.replace_arm("a", {"model": FLOW, "max_share": 0.25}), [10, 30]),
    ],
    ids=["joins", "less capacity", "a worse model", "a cap"],
)
def test_the_slots_before_a_change_do_not_lift_the_objective_over_its_bound(change, best_rates):
    cell = Scheduler({"cell": {"capacity": 40}, "arms": [{"ids": ["a", "b"], "model": FLOW}]})
    run(cell, 100)
    change(cell)
    assert cell.cell()["objective"] is None
    rates = run(cell, 200)
    shown, best = cell.cell(), np.log(best_rates).sum()
    assert shown["bound"] == pytest.approx(best, abs=1e-3)
    assert shown["objective"] == pytest.approx(np.log(rates).sum())
    assert shown["objective"] <= shown["bound"] + 0.01  # A new cap allows a short burst.


def test_a_new_plan_or_a_leave_does_not_start_the_objective_again():
    cell = Scheduler({"cell": {"capacity": 40}, "arms": [{"ids": ["a", "b"], "model": FLOW}]})
    run(cell, 100)
    cell.retrain()
    cell.remove_arm("b")
    run(cell, 100)
    assert cell.cell()["objective"] == pytest.approx(np.log(30), abs=0.01)
