"""No flow can take what the others were promised, or their fair part."""

import numpy as np
import pytest

from benchmarks.offenders import OFFENCES, TARGETS, RandomCell, fading
from slotwise_solver import Scheduler
from tests.arms import CQI
from tests.flows import Run, call, flow, longest_gap, periodic, whole
from tests.marks import slow
from tests.memories import Average, memory_of


def test_a_hopeless_deadline_is_suspended_with_a_warning_and_the_rest_are_kept():
    run = Run(3000, {"call": call(), "gbr": flow(min_rate=1), "edge": flow(1, offers=1, deadline=100)})
    assert run["call"].in_time() == 1
    assert run["gbr"].rates.mean() >= 1
    assert [arm["suspended"] for arm in run.cell.arms()] == [[], [], ["deadline_ms"]]
    assert run.units()[2] == pytest.approx(12, abs=1)
    assert run.cell.cell()["warnings"][0].startswith("arm 'edge' has its deadline_ms suspended")


@pytest.mark.parametrize(
    ("policy", "own"),
    [
        ("auto", {}),
        ("auto", {"min_rate": 1}),
        slow("auto", {"offers": 1, "deadline": 100}),
        slow("proportional-fair", {}),
        slow("qos", {}),
    ],
)
def test_a_deaf_flow_gets_no_more_than_its_quarter(policy, own):
    flows = {"deaf": flow(deaf=lambda t: t >= 500, **own)} | {id: flow() for id in "abc"}
    run = Run(3500, flows, policy=policy)
    assert run.units(1500)[0] <= 25 / 4 * 1.03
    assert run.cell.arm("deaf")["suspended"] == [n for n in ("min_rate", "deadline_ms") if n[:8] in own]


def test_deafness_that_is_told_late_counts_too():
    arms = [{"id": "deaf", **flow(min_rate=1)[0]}, {"ids": list("abc"), **flow()[0]}]
    cell, served = Scheduler({"cell": {"capacity": 25}, "arms": arms}), []
    for slot in range(2000):
        late = {"slot": slot - 4, "delivered": {"deaf": 0}} if slot > 4 and served[slot - 4] else None
        served.append("deaf" in cell.report(dict.fromkeys(["deaf", *"abc"], 10), feedback=late).grants)
    assert np.mean(served[1000:]) <= 0.26
    assert (cell.arm("deaf")["suspended"], cell.arm("deaf")["rate"] < 0.05) == (["min_rate"], True)


@pytest.mark.parametrize("settings", [{"fairness": 1}, {"policy": "proportional-fair"}])
def test_a_throughput_arm_that_earns_nothing_gets_no_more_than_its_part(settings):
    cell = Scheduler({"cell": settings, "arms": [{"ids": list("abcd"), "model": CQI}]})
    served = ["a" in cell.report(dict.fromkeys("abcd", 10), rewards={"a": 0}).assignments for _ in range(800)]
    assert np.mean(served) == pytest.approx(0.25, abs=0.01)


def test_of_two_gbrs_the_one_that_fits_is_kept():
    run = Run(3000, {"near": flow(min_rate=1), "far": flow(1, min_rate=1)})
    assert run.rates(0)[0] >= 1
    assert [arm["suspended"] for arm in run.cell.arms()] == [[], ["min_rate"]]
    assert not any("near" in warning for warning in run.cell.cell()["warnings"])


@pytest.mark.parametrize(("floor", "cap"), [(0.5, None), (None, 0.2)])
def test_a_slice_holds_beside_a_flood(floor, cap):
    flows = {
        "inside": flow(slice="s"),
        "call inside": call(slice="s"),
        "flood": flow(offers=3 * whole(10), deadline=100, priority=1 if cap else 9),
        "call": call(),
    }
    run = Run(
        3000,
        {id.replace(" ", "-"): own for id, own in flows.items()},
        slices={"s": {"min_share": floor, "max_share": cap}},
    )
    assert run.units(200)[:2].sum() / 25 == pytest.approx(floor or cap, abs=0.01)
    assert run["call"].in_time() == run["call-inside"].in_time() == 1


def test_a_slice_s_floor_comes_before_another_s_gbr():
    run = Run(3000, {"in": flow(slice="s"), "out": flow(5, min_rate=2)}, slices={"s": {"min_share": 0.5}})
    assert run.units(200)[0] >= 12.4
    assert run.cell.arm("out")["suspended"] == ["min_rate"]


def test_two_floods_share_by_priority():
    floods = {str(p): flow(offers=12, deadline=100, priority=p) for p in (4, 1)}
    assert Run(3000, floods).rates() == pytest.approx([0.8 * whole(10), 0.2 * whole(10)], rel=0.05)


@pytest.mark.parametrize("others", [1, 4])
@pytest.mark.parametrize("own", [{}, {"min_rate": 0.5}, {"deadline": 700}])
@pytest.mark.parametrize("before", [[], [[0, 1e5]], [[ms, 100] for ms in range(0, 2500, 20)]])
@pytest.mark.slow
def test_a_flow_that_was_idle_does_not_hold_the_cell(others, own, before):
    flows = {"back": flow(offers=np.array([*before, [2500, 1e7]]), **own)} | {
        f"{n}": flow() for n in range(others)
    }
    run = Run(3200, flows)
    assert longest_gap(sum(run[f"{n}"].units[2500:] for n in range(others))) <= 40
    assert run.units(2500)[0] == pytest.approx(25 / (1 + others), rel=0.2)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_flows_that_keep_coming_back_do_not_drive_the_mean_rates_up(seed):
    """If they did, service would hardly move a mean, and one flow would hold the cell."""

    def level(n):
        return lambda t: fading(np.random.default_rng([seed, n]), t.shape, 13 - n, 2.5, 0.99)

    flows = {f"bulk-{n}": flow(level(n), offers=periodic(8, 1, 2000, 200)) for n in range(4)}
    calls = {f"call-{n}": call(cqi=level(n), offers=periodic(0.1, 10, 2000, 200 + n)) for n in range(6)}
    run = Run(2000, flows | calls)
    assert memory_of(run.cell)[Average]["fair_rate"].max() < whole(15) / 2
    assert run.units()[:4].min() > 0.4 * run.units()[:4].mean()


def test_a_flow_back_from_an_outage_does_not_hold_the_cell():
    run = Run(
        3000, {"back": flow(lambda t: np.where((t > 500) & (t < 2500), 0, 10), min_rate=1), "other": flow()}
    )
    assert longest_gap(run["other"].units) <= 50


def test_a_throughput_arm_that_was_away_does_not_hold_the_cell():
    cell = Scheduler({"cell": {"fairness": 1}, "arms": [{"ids": list("abc"), "model": CQI}]})
    served = [
        cell.report({"a": 9, "b": 9, "c": None if 500 < t < 2500 else 9}).assignments for t in range(2800)
    ]
    assert longest_gap(["a" in slot for slot in served]) <= 30


@pytest.mark.parametrize("at", [5, 150, 390, 1500])
@pytest.mark.parametrize("size", [10, 1500])
def test_a_lone_packet_goes_at_once_in_a_young_cell_too(at, size):
    run = Run(at + 20, {"lone": flow(offers=np.array([[at, size]])), "a": flow(), "b": flow(13)})
    assert run["lone"].delays[0] <= 2


def test_short_queues_buy_no_more_than_a_fair_part():
    def liar(slot):
        return {"backlogs": {"liar": 900}}

    assert Run(3000, {id: flow() for id in ("liar", "a", "b")}, liar).units()[0] <= 25 / 3 * 1.05


def test_a_flow_that_stays_at_cqi_0_changes_nothing_for_the_others():
    def near(level):
        return lambda t: level + np.random.default_rng(level).integers(-1, 2, len(t))

    flows = {
        "gone": flow(lambda t: np.where(t < 1000, 10, 0)),
        "strong": flow(near(12)),
        "weak": flow(near(6)),
    }
    assert Run(14_000, flows, window=100).units(13_000) == pytest.approx([0, 12.5, 12.5], abs=1)


@pytest.mark.parametrize("penalty", [1e-60, 1e-160, 1e-310, 0])
def test_an_arm_whose_penalties_die_away_is_served(penalty):
    arms = [{"id": "a", "model": CQI, "penalty_budget": 0.5}, {"id": "b", "model": CQI}]
    cell, served = Scheduler({"arms": arms}), [False]
    for _ in range(300):
        served.append(
            "a" in cell.report({"a": 12, "b": 5}, penalties={"a": penalty * served[-1]}).assignments
        )
    assert all(served[-250:])
    assert not any(np.isnan(rows[f]).any() for _, rows in memory_of(cell).states() for f in rows.dtype.names)


def test_more_delivered_than_the_cell_could_carry_is_a_bad_entry():
    arms, most = [{"ids": ["a", "b"], **flow()[0]}], 100 * whole(15) * 125
    strict, lenient = (
        Scheduler({"cell": {"capacity": 25, "bad_entries": how}, "arms": arms}) for how in ("refuse", "skip")
    )
    for cell in (strict, lenient):
        cell.report({"a": 10, "b": 10})
    with pytest.raises(
        ValueError, match=r"feedback.delivered: arm 'a' has 4294967295, over 100 times the 2083"
    ):
        strict.report({"a": 10}, delivered={"a": 4294967295})
    assert list(lenient.report({"a": 10}, delivered={"a": 1.01 * most, "b": 0.99 * most}).skipped) == ["a"]
    assert lenient.arm("a")["mean_reward"] <= whole(10)
    assert strict.report({"a": 10}, delivered={"a": 9 * most}, slot=10).slot == 10


@pytest.mark.parametrize("seed", range(len(OFFENCES)))
@pytest.mark.slow
def test_an_offender_costs_a_random_cell_no_more_than_a_newcomer(seed):
    cell, offences = RandomCell(seed, 4000, subbands=1 + 3 * (seed % 3 == 2)), list(OFFENCES.values())
    usual = cell.run()
    for offence in (offences[seed], offences[seed - 3]):
        harm = cell.harm(cell.run(*offence), usual)
        assert all(np.array(harm) >= TARGETS), (offence, harm)


@pytest.mark.parametrize("offence", [("gbr", "falls"), ("deadline gbr", "flaps")])
@pytest.mark.slow
def test_a_gbr_that_has_fallen_does_not_count_on_its_old_peaks(offence):
    cell = RandomCell(1005, 6000)
    assert cell.harm(cell.run(*offence), cell.run()).bulk >= 0.97
