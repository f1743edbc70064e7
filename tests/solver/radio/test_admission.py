"""Which promises are kept when they do not all fit, and when a suspension ends."""

import numpy as np
import pytest

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests.arms import CQI, CQI_RATES
from tests.flows import Run, call, flow, longest_gap, whole
from tests.marks import slow


def faded(seed, mean, spread=2, keep=0.99):
    return lambda t: fading(np.random.default_rng(seed), t.shape, mean, spread, keep)


@pytest.mark.parametrize("policy", ["auto", slow("proportional-fair")])
def test_promises_that_take_nearly_the_whole_cell_are_all_kept(policy):
    floors = {"a": 0.5 * whole(10), "b": 0.3 * whole(4), "c": 0.16 * whole(13)}
    flows = {id: flow(cqi, min_rate=floors[id]) for id, cqi in zip("abc", (10, 4, 13), strict=True)}
    run = Run(3000, flows | {"call": call(), "bulk": flow(15)}, policy=policy, guard=True)
    assert (np.array(run.rates(0)[:3]) >= list(floors.values())).all()
    assert run["call"].in_time() == 1 or policy != "auto"
    assert not any(map(run.changes, run.suspended))


@pytest.mark.parametrize("count", [slow(1), 4])
def test_so_they_are_on_fading_channels(count):
    floor = 0.9 / count * whole(9)
    run = Run(
        6000,
        {f"{n}": flow(faded(n, 9), min_rate=floor) for n in range(count)}
        | {"bulk": flow(15), "call": call()},
    )
    assert min(run.rates(0)[:count]) >= 0.97 * floor
    assert run["call"].in_time() == 1
    assert not any(map(run.changes, run.suspended))


@pytest.mark.parametrize(
    ("needs", "priorities", "kept"),
    [
        ([0.6, 0.3, 0.35], [1, 1, 1], [False, True, True]),
        ([0.6, 0.3, 0.35], [2, 1, 1], [True, True, False]),
        slow([0.6, 0.5, 0.2], [3, 2, 1], [True, False, True]),
        ([1.2, 0.4, 0.4], [3, 1, 1], [False, True, True]),
        slow([0.4, 0.4, 0.41], [1, 1, 1], [True, True, False]),
    ],
)
def test_as_many_as_fit_are_kept_by_priority_and_then_by_least_airtime(needs, priorities, kept):
    terms = zip("abc", needs, priorities, strict=True)
    run = Run(4000, {id: flow(6, min_rate=need * whole(6), priority=p) for id, need, p in terms})
    assert [not arm["suspended"] for arm in run.cell.arms()] == kept
    assert [rate >= 0.99 * need * whole(6) for rate, need in zip(run.rates(1500), needs, strict=True)] == kept
    assert [run.changes(id) for id in "abc"] == [not each for each in kept]


def test_a_share_competes_with_a_rate_by_its_airtime():
    run = Run(3000, {"share": flow(min_share=0.7), "rate": flow(5, min_rate=0.5 * whole(5))})
    assert [arm["suspended"] for arm in run.cell.arms()] == [["min_share"], []]


@pytest.mark.parametrize(
    ("own", "fault"),
    [
        ({"min_rate": 3}, "falls"),
        ({"min_rate": 3}, "deaf"),
        slow({"min_rate": 3}, "outage"),
        ({"offers": 3, "deadline": 100}, "outage"),
        slow({"offers": 3, "deadline": 100}, "falls"),
        slow({"offers": 3, "deadline": 100}, "deaf"),
    ],
)
def test_a_suspension_ends_by_itself(own, fault):
    def bad(t):
        return (t >= 500) & (t < 2500)

    cqi = {
        "falls": lambda t: np.where(bad(t), 1, 10),
        "outage": lambda t: np.where(bad(t), 0, 10),
        "deaf": 10,
    }
    run = Run(
        6000,
        {"it": flow(cqi[fault], deaf=bad if fault == "deaf" else None, **own)} | {id: flow() for id in "abc"},
    )
    assert (bool(run.suspended["it"][20]), run.suspended["it"][50], run.changes("it")) == (True, [], 2)
    assert run.rates(5100)[0] >= 2.9
    assert not run.cell.cell()["warnings"]


@pytest.mark.parametrize("half_period", [30, 300, 900])
@pytest.mark.parametrize("own", [{"min_rate": 2}, {"offers": 2, "deadline": 100}])
@pytest.mark.slow
def test_a_flapping_channel_does_not_flap_the_suspension(half_period, own):
    run = Run(
        6000, {"it": flow(lambda t: np.where(t // half_period % 2, 1, 10), **own), "a": flow(), "b": flow()}
    )
    assert run.changes("it") <= 1
    assert run.units()[1:].sum() >= 0.9 * 25 * 2 / 3


@pytest.mark.parametrize("seed", [0, slow(3), slow(10)])
def test_of_two_like_promises_that_fit_only_alone_one_is_kept_and_neither_flaps(seed):
    floors = {f"{n}": flow(faded(seed + n, 7), min_rate=0.68 * whole(7)) for n in range(2)}
    run = Run(8000, floors | {"bulk": flow()})
    assert max(run.changes("0"), run.changes("1")) <= 2
    assert run.cell.cell()["suspended_arms"] == 1
    assert max(run.rates(4000)[:2]) >= 0.97 * 0.68 * whole(7)


@pytest.mark.parametrize(("falls_at", "level"), [(50, 3), slow(100, 1), slow(150, 3)])
def test_a_gbr_whose_channel_collapses_just_after_it_joins_starves_nobody(falls_at, level):
    """The collapse must not be taken for a wide spread, whose peaks would never come."""
    gbr = flow(lambda t: np.where(t < falls_at, 10, level), min_rate=2 * whole(3))
    run = Run(1500, {"gbr": gbr, "bulk": flow(9)})
    assert longest_gap(run["bulk"].units) < 50
    assert [event["kind"] for event in run.cell.events()] == ["joined", "joined", "suspended"]


def test_a_gbr_with_little_data_leaves_its_room_to_others():
    run = Run(
        3000,
        {"light": flow(5, offers=0.05, min_rate=2, priority=2), "full": flow(5, min_rate=2), "bulk": flow()},
    )
    assert run.rates()[:2] == pytest.approx([0.05, 2], rel=0.07)
    assert not any(map(run.changes, run.suspended))


@pytest.mark.parametrize(
    ("parts", "own", "kept"),
    [
        slow(2, {}, True),
        (4, {}, False),
        (4, {"priority": 3}, True),
        slow(4, {"min_rate": 0.3 * whole(10)}, True),
    ],
)
def test_a_deadline_may_cost_a_few_fair_parts_and_an_operator_can_buy_more(parts, own, kept):
    video = flow(offers=parts / 8 * whole(10), deadline=100, **own)
    run = Run(3500, {"video": video} | {f"{n}": flow() for n in range(7)})
    assert (run.cell.arm("video")["suspended"] == [], run["video"].in_time(1000) == 1) == (kept, kept)
    assert run.units(2000)[0] == pytest.approx(25 / 8 * (parts if kept else 1), rel=0.1)


def test_a_deadline_that_keeps_nobody_waiting_may_take_most_of_the_cell():
    run = Run(
        2500, {"video": flow(offers=0.8 * whole(10), deadline=100)} | {f"{n}": call() for n in range(9)}
    )
    assert (run["video"].in_time(), run.changes("video")) == (1, 0)


@pytest.mark.parametrize(
    "told",
    [
        {"delays": None},
        slow({"backlogs": None}),
        {"delays": {"flood": 101}},
        *(slow({"delays": {"flood": ms}}) for ms in (0, 1e9)),
    ],
)
def test_a_flood_gains_nothing_by_what_it_leaves_out_or_makes_up(told):
    flows = {"flood": flow(offers=20, every=1, deadline=100)} | {id: flow() for id in "abcde"}
    assert Run(4000, flows, lambda slot: told).units(2000)[0] <= 25 / 6 * 1.1


def test_the_rate_of_a_throughput_arm_is_suspended_too_and_comes_back():
    terms = [{"min_rate": 1}, {"min_rate": 0.5}, {}]
    cell = Scheduler({"arms": [{"id": n, "model": CQI, **own} for n, own in enumerate(terms)]})

    def shares(level, slots):
        served = [cell.report({0: level, 1: 8, 2: 15}).assignments for _ in range(slots)][slots // 2 :]
        return [np.mean([arm in slot for slot in served]) for arm in "012"]

    assert shares(2, 3000) == pytest.approx([0, 0.5 / CQI_RATES[8], 1 - 0.5 / CQI_RATES[8]], abs=0.03)
    assert [arm["suspended"] for arm in cell.arms()] == [["min_rate"], [], []]
    assert shares(12, 8000)[0] >= 0.98 / CQI_RATES[12]
    assert cell.cell()["suspended_arms"] == 0


def test_a_promise_that_is_dropped_is_no_longer_suspended():
    run = Run(1500, {"far": flow(1, min_rate=1), "near": flow(min_rate=1)})
    assert run.cell.cell()["suspended_arms"] == 1
    assert run.cell.replace_arm("far", flow()[0])["suspended"] == []
