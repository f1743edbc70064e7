"""Rates and deadlines go by the clock, and the views say what the MAC saw."""

from collections import deque
from itertools import count, islice, pairwise

import numpy as np
import pytest

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests.arms import CQI, CQI_RATES
from tests.flows import Run, call, flow, longest_gap, whole
from tests.marks import slow
from tests.memories import ThroughputAverage, age_by, memory_of


def faded(seed, mean, spread=2.5, keep=0.995):
    return lambda t: fading(np.random.default_rng(seed), t.shape, mean, spread, keep)


def tdd(dark, period):
    return lambda slot: {"capacities": {"default": 0}} if slot % period < dark else {}


@pytest.mark.parametrize("cqi", [slow(15), faded(0, 11)])
@pytest.mark.parametrize("cap", [{"max_rate": 0.5}, {"max_share": 0.05}])
def test_a_cap_is_smooth(cap, cqi):
    run = Run(4000, {"capped": flow(cqi, **cap), "free": flow(15)}, capacity=100)
    each_second = (
        (run["capped"].rates if "max_rate" in cap else run["capped"].units / 100).reshape(4, -1).mean(axis=1)
    )
    assert each_second == pytest.approx(np.full(4, *cap.values()), rel=0.06)
    assert longest_gap(run["capped"].units) <= 60


def test_a_cap_saves_up_little_and_is_not_broken_by_bursts():
    run = Run(3000, {"capped": flow(offers=np.array([[2000, 1e6]]), max_rate=1)})
    assert run.rates(2000)[0] == pytest.approx(1.05, abs=0.01)
    assert run.cell.arm("capped")["violation"] == 0


def can_carry(seed):
    return whole(faded(seed, 5)(np.arange(10_000)), 52).reshape(10, -1).mean(axis=1).min() > 2.5


CARRYING = list(islice(filter(can_carry, count()), 3))


@pytest.mark.parametrize("seed", CARRYING)
@pytest.mark.slow
def test_a_gbr_on_slow_fading_gets_near_its_promise(seed):
    """In each second it has its floor or its fair part, whichever is more. Only a shortfall suspends it."""
    others = {f"{n}": flow(faded(seed + n, n)) for n in (8, 10, 12)}
    run, fair = (
        Run(10_000, {"gbr": flow(faded(seed, 5), min_rate=floor)} | others, capacity=52)
        for floor in (2.5, None)
    )
    due = np.maximum(fair["gbr"].rates.reshape(10, -1).mean(axis=1), 2.5).mean()
    assert 2.45 <= run.rates(0)[0] <= 1.15 * due
    for look, (before, now) in enumerate(pairwise(run.suspended["gbr"]), 2):
        assert before or not now or run.rates(100 * look - 1000, 100 * look)[0] < 0.95 * 2.5


@pytest.mark.parametrize("more", [tdd(8, 10), lambda slot: {} if slot % 8 == 0 else None])
@pytest.mark.parametrize("cqi", [10, faded(1, 10, keep=0.9)])
def test_a_deadline_allows_for_the_gaps(more, cqi):
    run = Run(2000, {"call": call(cqi=cqi, deadline=10, every=7), "bulk": flow()}, more)
    assert run["call"].in_time(50) == 1


@pytest.mark.parametrize("terms", [{"slice": "s"}, {"min_share": 0.3}])
@pytest.mark.parametrize("more", [tdd(3, 5), slow(lambda slot: {"capacities": {"default": 10}})])
def test_a_share_is_of_the_capacity_that_was_offered(terms, more):
    slices = {"s": {"min_share": 0.3}} if "slice" in terms else None
    run = Run(4000, {"it": flow(**terms)} | {f"{n}": flow() for n in range(7)}, more, slices=slices)
    assert run.units()[0] / run.units().sum() == pytest.approx(0.3, abs=0.01)
    shown = [
        run.cell.arm("it")["share"],
        run.cell.arm("it")["airtime"],
        *run.cell.cell()["slice_shares"].values(),
    ]
    assert shown == pytest.approx([0.3] * len(shown), abs=0.02)
    assert run.cell.cell()["airtime"] == pytest.approx(1)


@pytest.mark.parametrize(("units", "fits"), [(25, False), (50, True)])
def test_skipped_slots_pass_for_a_rate(units, fits):
    flows = {"gbr": flow(min_rate=2)} | {id: flow() for id in "abc"}
    run = Run(8000, flows, lambda slot: None if slot % 5 else {}, capacity=units)
    arm, got = run.cell.arm("gbr"), run.rates(0)[0]
    assert (got >= 2, arm["suspended"]) == (fits, [] if fits else ["min_rate"])
    assert [arm["mean_reward"], arm["guarantees"]["min_rate"]["achieved"]] == pytest.approx(
        [got, got], rel=0.01
    )
    assert arm["rate"] == pytest.approx(run.rates(6000)[0], rel=0.05)
    assert [run.cell.cell()[name] for name in ("mean_reward", "rate")] == pytest.approx(
        [whole(10, units) / 5] * 2, rel=0.02
    )


@pytest.mark.parametrize("floor", [{"min_rate": 4}, {"min_share": 0.5}])
def test_a_flow_that_had_all_of_its_data_sent_violates_no_floor(floor):
    run = Run(2000, {"light": flow(offers=0.05, every=20, **floor), "bulk": flow()}, capacity=52)
    arm = run.cell.arm("light")
    assert (arm["violation"], arm["suspended"], arm["rate"]) == (0, [], pytest.approx(0.05, rel=0.05))


def test_a_flow_whose_data_was_dropped_does():
    run = Run(2000, {"edge": flow(1, offers=1, deadline=50, min_rate=1), "bulk": flow()})
    assert run.cell.arm("edge")["violation"] == pytest.approx(1 - run.rates(0)[0], abs=0.03)


def test_a_deadline_waits_only_where_that_gains_something():
    steady, varied = (
        Run(3000, {"it": flow(cqi, offers=1, every=20, deadline=100), "bulk": flow()})
        for cqi in (10, faded(0, 10, 3, 0.8))
    )
    assert np.median(steady["it"].settled(0)) <= 3
    assert varied.units()[0] < 0.9 * steady.units()[0]


@pytest.mark.parametrize("seed", [0, 1])
def test_calls_on_an_uplink_are_in_time(seed):
    """A request every 10 ms stands for 50 bytes. A grant is used 4 ms on, and its block tells the backlog."""
    random, calls, slots = np.random.default_rng(seed), [f"call-{n}" for n in range(6)], 4000
    arms = [{"ids": calls, **flow(deadline=86)[0]}, {"ids": list("abc"), **flow()[0]}]
    cell = Scheduler({"cell": {"capacity": 50}, "arms": arms})
    levels = fading(random, (slots, 9), random.integers(5, 12, 9), 2.5, 0.97)
    queues, known, delays = {id: deque() for id in calls}, dict.fromkeys(calls, 0.0), []
    flying = deque([{}] * 4)
    for slot, row in enumerate(levels.tolist()):
        for id, room in flying.popleft().items():
            while queues[id] and queues[id][0][1] <= room:
                room -= queues[id][0][1]
                delays.append(slot - queues[id].popleft()[0])
            if queues[id]:
                queues[id][0][1] -= room
            known[id] = max(sum(size for _, size in queues[id]) - sum(f.get(id, 0) for f in flying), 0)
        for n, id in enumerate(calls):
            queues[id].extend([[slot, 200.0]] * ((slot + 3 * n) % 20 == 0))
            if (slot + n) % 10 == 0 and queues[id] and not known[id] and not any(id in f for f in flying):
                known[id] = 50
        states = dict(zip([*calls, *"abc"], row, strict=True))
        grants = cell.report(states, backlogs=known).grants
        flying.append(
            {id: own["default"] * 15 * CQI_RATES[states[id]] for id, own in grants.items() if id in known}
        )
        known = {id: max(size - flying[-1].get(id, 0), 0) for id, size in known.items()}
    assert len(delays) >= 6 * (slots - 100) / 20
    assert np.mean(np.array(delays) <= 100) >= 0.99


@pytest.mark.parametrize(("offers", "every"), [(0.3, 20), (0.7, 20), slow(2, 1)])
def test_the_view_has_the_rate_the_part_in_time_and_the_delay(offers, every):
    run = Run(
        4000,
        {"it": flow(3, offers=offers, every=every, deadline=60), "bulk": flow()},
        policy="proportional-fair",
    )
    it, bulk, sent = run.cell.arm("it"), run.cell.arm("bulk"), run.rates(2000)[0]
    assert [it["rate"], bulk["rate"]] == pytest.approx(run.rates(2000), rel=0.03)
    assert it["in_time"] == pytest.approx(sent / offers, abs=0.04)
    served = np.flatnonzero(run["it"].rates[2000:]) + 2000
    ages = served % every if sent > 0.99 * offers else 60 - (60 - served) % every
    assert it["mean_delay_ms"] == pytest.approx(
        np.average(ages, weights=run["it"].rates[served]), abs=1 + 8 * (offers == 0.7)
    )
    assert (bulk["in_time"], bulk["mean_delay_ms"]) == (None, None)


@pytest.mark.parametrize("heard", [1, 0.8])
def test_grants_that_are_used_and_reported_four_slots_on_count_once(heard):
    """The controller takes a grant off the backlog at once. The video needs nearly two fair parts."""
    arms = [{"id": "video", **flow(deadline=96)[0]}, {"ids": list("abcdefg"), **flow()[0]}]
    cell, unit = Scheduler({"cell": {"capacity": 25}, "arms": arms}), 15 * CQI_RATES[10]
    backlog, flying = 0.0, deque([{}] * 5)
    for slot in range(3000):
        backlog += 40 * 25 / 8 * 1.8 * unit * (slot % 40 == 0)
        states = dict.fromkeys(["video", *"abcdefg"], 10)
        delivered = dict.fromkeys(states, 0) | flying.popleft()
        grants = cell.report(states, backlogs={"video": backlog}, delivered=delivered).grants
        flying.append({id: own["default"] * unit for id, own in grants.items()})
        sent = min(flying[-1].get("video", 0), backlog)
        flying[-1]["video"], backlog = heard * sent, backlog - sent
    video = cell.arm("video")
    assert (video["suspended"], video["in_time"]) == ([], pytest.approx(heard, abs=0.03))
    assert video["airtime"] == pytest.approx(1.8 / 8, rel=0.06)


def test_a_mac_that_keeps_late_packets_is_not_taken_to_drop_them():
    """Packets of 250 bytes come every 5 ms, at half of what the cell carries, and are held up at first."""
    arm = {"id": "it", "model": {"kind": "flow", "rates": [0, 1], "symbols": 800, "deadline_ms": 20}}
    cell, queue = Scheduler({"arms": [arm], "cell": {"window": 100_000}}), deque()
    ages = []
    for slot in range(2000):
        queue += [[slot, 250]] * (slot % 5 == 0)
        waiting = {"backlogs": {"it": sum(size for _, size in queue)}}
        waiting["delays"] = {"it": slot - queue[0][0] if queue else 0}
        room = 100 * len(cell.report({"it": int(slot >= 500)}, **waiting).grants)
        while queue and room:
            sent = min(room, queue[0][1])
            ages += [slot - queue[0][0]] * sent
            queue[0][1], room = queue[0][1] - sent, room - sent
            if not queue[0][1]:
                queue.popleft()
    assert cell.arm("it")["in_time"] == pytest.approx(np.mean(np.array(ages) <= 20), abs=0.02)


def test_a_queue_that_is_stuck_is_not_in_time():
    cell = Scheduler({"cell": {"capacity": 25}, "arms": [{"id": "a", **flow(deadline=50)[0]}]})
    for slot in range(3000):
        cell.report({"a": 10 * (slot < 500)}, backlogs={"a": 100 * max(slot - 499, 1)})
    assert cell.arm("a")["in_time"] < 0.02


def test_flows_are_served_after_a_week_as_after_a_few_seconds():
    flows = {
        "call": call(cqi=faded(0, 9)),
        "gbr": flow(faded(1, 7), min_rate=1.5),
        "capped": flow(max_rate=0.3),
        "sliced": flow(faded(2, 10), slice="s"),
        "edge": flow(lambda t: np.where(t < 1000, 10, 1), min_rate=1),
        "bulk": flow(faded(3, 12)),
    }
    young, old = (Run(3000, flows, slices={"s": {"min_share": 0.2}}).cell for _ in range(2))
    age_by(old, 7 * 86_400_000)
    young, old = (Run(3000, flows, cell=cell) for cell in (young, old))
    assert old.cell.cell()["last_slot"] > 6e8
    assert old.units(0) == pytest.approx(young.units(0), rel=0.02)
    assert old.suspended == young.suspended


def test_a_fair_cell_without_a_window_still_adapts_after_a_week():
    def share_after_a_fall(slots):
        cell = Scheduler(
            {"cell": {"fairness": 1, "slices": {"s": {}}}, "arms": [{"ids": list("ab"), "model": CQI}]}
        )
        for _ in range(600):
            cell.report({"a": 10, "b": 10})
        age_by(cell, slots)
        memory_of(cell)[ThroughputAverage]["rate_span"] = slots
        return np.mean(["a" in cell.report({"a": 9, "b": 10}).assignments for _ in range(5000)])

    assert share_after_a_fall(7 * 86_400_000) == pytest.approx(share_after_a_fall(60_000), abs=0.01)
    assert share_after_a_fall(60_000) > 0.1
