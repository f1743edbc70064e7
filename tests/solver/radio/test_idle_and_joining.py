"""Users that are idle, and users that come and go, change nothing for the others."""

import numpy as np
import pytest

from slotwise_solver import Scheduler
from slotwise_solver.engine import plans
from tests.arms import CQI_RATES
from tests.flows import Run, flow, whole

FLOW = {"kind": "flow"}


def test_idle_users_change_no_decision():
    active = [{"id": f"{n}", "model": FLOW | {"deadline_ms": 30 if n % 2 else None}} for n in range(6)]
    idle = [{"id": f"idle-{n}", "model": FLOW | {"deadline_ms": 30}, "min_rate": 0.01} for n in range(200)]
    settings, random = {"resources": {"x": 9, "y": 9}, "max_grants": 3}, np.random.default_rng(0)
    alone, crowded = (Scheduler({"cell": settings, "arms": arms}) for arms in (active, active + idle))
    for _ in range(600):
        states = dict(enumerate(random.integers(3, 15, (6, 2))))
        backlogs = dict(enumerate(random.integers(0, 200, 6) * (random.random(6) < 0.7)))
        assert alone.report(states, backlogs=backlogs) == crowded.report(states, backlogs=backlogs)


def test_a_dormant_flow_wakes_at_once_with_its_bucket_full_and_its_suspension_over():
    def in_two_visits(level):
        return lambda t: np.where(t < 1000, level, np.where(t < 2700, -1, 10))

    flows = {
        "capped": flow(in_two_visits(10), max_rate=1),
        "gbr": flow(in_two_visits(1), min_rate=4),
        "bulk": flow(),
    }
    run = Run(2800, flows)
    assert (run.suspended["gbr"][9], run.suspended["gbr"][26]) == (["min_rate"], [])
    assert run["gbr"].units[2700:2760].any()
    assert run["capped"].rates[2700:].mean() == pytest.approx(1.5, rel=0.2)  # 50 ms were saved up.
    assert sum(run.rates(2700)) == pytest.approx(whole(10), rel=0.01)


def test_bytes_that_are_delivered_to_a_dormant_flow_count():
    cell = Scheduler({"arms": [{"ids": ["a", "b"], "model": FLOW}]})
    for slot in range(400):
        cell.report(
            {"a": 9},
            delivered={"b": 125} if slot == 350 else None,
            applied={"b": "default"} if slot == 360 else None,
        )
    assert cell.arm("b")["rate"] == pytest.approx(1 / 400)
    assert cell.report({"a": 9}).assignments == {"a": "default"}


@pytest.mark.parametrize("policy", ["auto", "proportional-fair"])
@pytest.mark.parametrize("model", [FLOW, FLOW | {"transitions": np.full((16, 16), 1 / 16)}])
def test_no_slot_of_flows_and_no_join_makes_a_plan(monkeypatch, policy, model):
    solved, relax = [], plans.relax
    monkeypatch.setattr(plans, "relax", lambda cell: solved.append(len(cell.ids)) or relax(cell))
    settings = {"policy": policy, "capacity": 10, "template": {"model": model}, "expire_after": 20}
    cell = Scheduler({"cell": settings, "arms": [{"id": "a", "model": model}]})
    for slot in range(700):
        if slot % 100 == 50:
            cell.register({"id": f"registered-{slot}", "model": model})
            assert (
                cell.replace_arm(f"registered-{slot}", {"model": model, "min_rate": 0.1})["status"] == "ready"
            )
            cell.remove_arm(f"registered-{slot}")
        cell.report({"a": 9} | ({f"guest-{slot // 100}": 9} if slot % 100 < 10 else {}))
    assert solved == []
    bound = cell.cell()["bound"]
    assert solved == [1]
    if "transitions" not in model:  # It has learned from those slots all the same.
        assert np.exp(bound) == pytest.approx(CQI_RATES[9] * 0.12 * 10, rel=0.05)
