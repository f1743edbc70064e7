"""Features that each work alone also work together. Shares are in units a slot."""

import numpy as np
import pytest

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests.arms import CQI_RATES
from tests.flows import Run, call, flow, longest_gap, periodic, whole
from tests.marks import slow

FLOW = {"kind": "flow"}


def units_of(reply, id):
    return sum(reply.grants.get(id, {}).values())


def test_a_flow_that_can_take_one_unit_does_not_favour_a_gbr():
    flows = {"gbr": flow(min_rate=1), "plain": flow(), "narrow": flow()}
    run = Run(3000, flows, lambda _: {"max_units": {"narrow": 1}}, capacity=100)
    assert run.units() == pytest.approx([49.5, 49.5, 1], rel=0.02)


def test_a_slice_s_floor_is_paid_in_the_units_that_its_grants_leave_idle():
    flows = {"plain": flow(), "tiny": flow(slice="s")}
    run = Run(
        3000, flows, lambda _: {"backlogs": {"tiny": 30}}, max_grants=1, slices={"s": {"min_share": 0.2}}
    )
    assert run.units()[0] == pytest.approx(20, abs=1)


@pytest.mark.parametrize("slice", [slow(None), "s"])
def test_sensors_leave_a_grant_for_the_band_in_a_slice_too(slice):
    sensors = {f"{n}": flow(offers=periodic(0.024, 10, 2000, n % 10), slice=slice) for n in range(40)}
    run = Run(2000, {"plain": flow()} | sensors, capacity=100, max_grants=4, slices={"s": {}})
    assert run.units()[0] >= 95
    assert max(run[id].settled(0).max() for id in sensors) < 50


@pytest.mark.parametrize("together", [slow(False), True])
@pytest.mark.parametrize("told", [slow({}), {"delays": None}])
def test_eighty_calls_leave_a_grant_for_the_band_with_or_without_delays(told, together):
    calls = {
        f"{n}": call(offers=periodic(0.016, 20, 1500, 0 if together else n % 20), deadline=75)
        for n in range(80)
    }
    run = Run(1500, {"plain": flow()} | calls, lambda _: told, capacity=100, max_grants=4)
    assert run.units(500)[0] >= 95
    assert min(run[id].in_time() for id in calls) == 1


@pytest.mark.parametrize("priority", [1, 3])
@pytest.mark.parametrize(
    ("levels", "link"), [((10, 10), {"lag_ms": 4, "choose_level": True}), ((10, 9), None), ((3, 15), None)]
)
def test_a_user_s_flows_share_by_priority_whatever_each_reports(levels, link, priority):
    arms = [
        {"id": "a", "model": FLOW, "user": "ue", "priority": priority},
        {"id": "b", "model": FLOW, "user": "ue"},
        {"id": "other", "model": FLOW},
    ]
    cell, got, acks = Scheduler({"cell": {"capacity": 25, "link": link}, "arms": arms}), [], None
    for _ in range(2000):
        reply = cell.report({"a": levels[0], "b": levels[1], "other": 10}, acks=acks)
        acks = link and {id: level <= 10 for id, level in reply.levels.items()}
        got.append([units_of(reply, arm["id"]) for arm in arms])
    parts = np.array([priority, 1, priority + 1]) / (priority + 1)
    assert np.mean(got[500:], axis=0) == pytest.approx(12.5 * parts, rel=0.06)


def rejoining(arms, every, slots, report, **settings):
    """[slots, arms] of units. The last arm is removed and registered again every so many slots."""
    cell, got = Scheduler({"cell": settings, "arms": arms}), []
    for slot in range(slots):
        if slot and slot % every == 0:
            cell.remove_arm(arms[-1]["id"])
            cell.register([arms[-1]])
        reply = cell.report(**report(slot))
        got.append([units_of(reply, arm["id"]) for arm in arms])
    return np.array(got)


def test_a_deadline_that_is_always_about_to_pass_gains_nothing_by_rejoining():
    arms = [
        {"id": "gbr", "model": FLOW, "min_rate": 3},
        {"id": "plain", "model": FLOW},
        {"id": "liar", "model": FLOW | {"deadline_ms": 25}},
    ]

    def report(_):
        return {"states": {arm["id"]: 10 for arm in arms}, "backlogs": {"liar": 2000}, "delays": {"liar": 24}}

    stays, rejoins = (
        rejoining(arms, every, 3000, report, capacity=50)[600:].mean(0) for every in (9999, 200)
    )
    assert min(stays[0], rejoins[0]) >= 3 / whole(10, 1)
    assert min(stays[1], rejoins[1]) >= 5
    assert rejoins[2] <= 1.03 * stays[2]


@pytest.mark.parametrize("keep", [slow(0.9), 0.99])
def test_a_plain_flow_gains_nothing_by_rejoining(keep):
    arms = [{"id": f"{n}", "model": FLOW} for n in range(6)]
    levels = fading(np.random.default_rng(1), (3000, 6), 10, 2, keep).tolist()

    def report(slot):
        return {"states": dict(enumerate(levels[slot]))}

    stays, rejoins = (
        rejoining(arms, every, 3000, report, capacity=25)[500:, -1].mean() for every in (9999, 50)
    )
    assert rejoins == pytest.approx(stays, rel=0.2)


@pytest.mark.parametrize("at", [100, 600, 2000])
def test_a_flow_that_falls_far_is_soon_served_again(at):
    flows = {"falls": flow(lambda t: np.where(t < at, 15, 5)), "other": flow()}
    run = Run(at + 1500, flows, lambda slot: {"layers": {"falls": 4 if slot < at else 1}})
    assert longest_gap(run["falls"].units) < 400
    assert run.units(at + 500) == pytest.approx([12.5, 12.5], rel=0.15)


def test_a_flow_that_rises_far_does_not_hold_the_cell():
    run = Run(3000, {"rises": flow(lambda t: np.where(t < 2000, 2, 15)), "other": flow()})
    assert longest_gap(run["other"].units) < 150


def test_a_run_has_no_unit_at_its_end_that_the_backlog_can_do_without():
    settings = {"resources": {"low": 1, "high": 8}, "contiguous": True}
    cell = Scheduler({"cell": settings, "arms": [{"id": "a", "model": FLOW}]})
    assert 2 * 15 * CQI_RATES[10] < 110
    assert cell.report({"a": [3, 10]}, backlogs={"a": 110}).grants == {"a": {"high": 3}}


def test_a_video_with_slack_does_not_hold_up_short_queues():
    """Each frame fills the band for 16 ms, and the pages come just after the frames."""
    pages = periodic(0.3, 40, 3000, 2)
    video = flow(offers=0.4 * whole(10), every=40, deadline=100)
    alone = Run(3000, {"pages": flow(offers=pages), "bulk": flow()})
    beside = Run(3000, {"pages": flow(offers=pages), "bulk": flow(), "video": video})
    assert beside["pages"].settled(500).max() <= alone["pages"].settled(500).max() + 1
    assert beside["video"].in_time() == 1


def test_a_flow_s_penalty_budget_is_warned_of():
    cell = Scheduler({"arms": [{"id": "a", "model": FLOW, "penalty_budget": 1}]})
    assert "its penalty_budget is recorded and not kept" in cell.cell()["warnings"][0]
