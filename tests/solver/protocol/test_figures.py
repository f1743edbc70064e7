"""What a cell shows is true. Each figure is set against a count from the reports and the replies."""

import numpy as np
import pytest

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests.flows import Run, flow, whole

FLOW = {"kind": "flow"}


def cell_of(ids, **settings):
    return Scheduler({"cell": {"capacity": 25, **settings}, "arms": [{"ids": list(ids), "model": FLOW}]})


def run(cell, ids, slots, **fields):
    """The units that each slot gave to each of these full buffers, at CQI 10."""
    replies = [cell.report(dict.fromkeys(ids, 10), **fields) for _ in range(slots)]
    return np.array([[sum(reply.grants.get(id, {}).values()) for id in ids] for reply in replies])


def recent(values):
    """The mean with a time constant of 500 slots, as the manual defines it."""
    return np.average(values, weights=0.998 ** np.arange(len(values))[::-1])


def test_the_cells_load_is_right_while_flows_join_and_leave():
    cell = cell_of("a", capacity=52)
    run(cell, "a", 1500)
    cell.register({"ids": ["b", "c"], "model": FLOW})
    run(cell, "abc", 100)
    shown = [cell.cell()]
    cell.remove_arm("a")
    run(cell, "bc", 20)
    for each in [*shown, cell.cell()]:
        assert (each["airtime"], each["rate"]) == pytest.approx((1, whole(10, 52)), rel=0.005)
    assert cell.cell()["window_seconds"] == 1


def test_the_cells_load_allows_for_skipped_slots_limits_and_late_feedback():
    cell, counted = cell_of("a"), []
    for slot in range(0, 4000, 2):  # Every other slot is skipped, and half of each block is found lost later.
        lost = [{"slot": slot - 6, "delivered": {"a": whole(10, 10) * 125 / 2}}] if slot >= 6 else None
        reply = cell.report(
            {"a": 10}, slot=slot, capacities={"default": 20}, max_units={"a": 10}, feedback=lost
        )
        counted.append(reply.grants["a"]["default"])
    assert set(counted) == {10}
    for shown in (cell.cell(), cell.arm("a"), cell.history()[-1], cell.history("a")[-1]):
        assert (shown["airtime"], shown["rate"]) == pytest.approx((0.5, whole(10, 10) / 4), rel=0.02)


def sliced(floor, model=FLOW, **terms):
    arms = [{"id": "a", "model": model, "slice": "s", **terms}, {"ids": ["b", "c"], "model": model}]
    return {"cell": {"capacity": 25, "slices": {"s": {"min_share": floor}}}, "arms": arms}


def test_a_slices_airtime_follows_a_new_floor_and_its_share_stays_the_mean_of_all_time():
    cell = Scheduler(sliced(0.4))
    before = run(cell, "abc", 3000)
    cell.configure(slices={"s": {"min_share": 0.6}})
    parts = np.vstack([before, run(cell, "abc", 2001)])[:, 0] / 25
    shown = cell.cell()
    assert shown["slice_airtime"]["s"] == pytest.approx(recent(parts), abs=0.002)
    assert shown["slice_airtime"]["s"] == pytest.approx(0.6, abs=0.02)
    assert shown["slice_shares"]["s"] == pytest.approx(parts.mean())
    by_second = [point["slice_airtime"]["s"] for point in cell.history()]
    assert by_second == pytest.approx(parts[:5000].reshape(5, -1).mean(axis=1))


def test_the_slices_of_bandit_arms_have_an_airtime_too():
    scenario = sliced(0.5, {"kind": "age", "success": 1})
    cell = Scheduler(scenario | {"cell": scenario["cell"] | {"capacity": 1}})
    served = ["a" in cell.report({"a": 1, "b": 2, "c": 3}).assignments for _ in range(400)]
    assert cell.cell()["slice_airtime"]["s"] == pytest.approx(np.mean(served))  # The cell is young.
    assert cell.history() == cell.history("a") == []


@pytest.mark.parametrize(
    ("own", "policy", "short"),
    [
        (flow(slice="s"), "auto", []),
        (flow(offers=0.5, every=3, slice="s"), "auto", []),
        (flow(max_rate=0.5, slice="s"), "auto", []),
        (flow(0, slice="s"), "auto", []),
        (flow(slice="s"), "proportional-fair", ["s"]),
    ],
)
def test_a_slice_is_short_only_if_it_wanted_more_than_it_got(own, policy, short):
    flows = {"a": own, "b": flow(), "c": flow()}
    assert (
        Run(800, flows, slices={"s": {"min_share": 0.7}}, policy=policy).cell.cell()["slices_short"] == short
    )


def test_a_flows_rate_is_what_it_gets_and_its_burst_rate_that_while_it_has_data():
    done = Run(2000, {"files": flow(offers=1, every=100), "bulk": flow()})
    rates, shown = done["files"].rates, done.cell.arm("files")
    waits = done["files"].delays.astype(int)
    had_data = np.zeros(2000)
    for start, wait in zip(range(0, 2000, 100), waits, strict=True):
        had_data[start : start + wait + 1] = 1
    assert shown["rate"] == pytest.approx(recent(rates), rel=0.02)
    assert shown["burst_rate"] == pytest.approx(recent(rates) / recent(had_data), rel=0.01)
    assert shown["burst_rate"] > 4 * shown["rate"]
    bulk = done.cell.arm("bulk")
    assert bulk["burst_rate"] == pytest.approx(bulk["rate"])
    assert (shown["packets_in_time"], bulk["packets_in_time"]) == (None, None)


def test_frames_that_lose_their_last_bytes_show_in_packets_in_time_and_as_a_missed_promise():
    fits = whole(10) * 125 * 10  # The bytes of ten slots, which are all that a deadline of 9 ms leaves.
    sizes = np.tile([0.9, 0.9, 0.9, 1.02], 40) * fits
    done = Run(3200, {"xr": flow(offers=np.column_stack([np.arange(160) * 20, sizes]), deadline=9)})
    shown = done.cell.arm("xr")
    assert done["xr"].in_time() == 0.75
    assert shown["in_time"] > 0.99
    assert shown["packets_in_time"] == pytest.approx(0.75, abs=0.02)
    assert (shown["missed"], done.cell.cell()["arms_short"]) == (["deadline_ms"], 1)


@pytest.mark.parametrize("seed", range(3))
def test_packets_in_time_is_the_count_of_a_mac_with_random_packets_and_channels(seed):
    random, slots = np.random.default_rng(seed), 3000

    def video(gap):
        times = np.cumsum(random.geometric(1 / gap, slots))
        packets = np.column_stack([times, random.uniform(100, 700 * gap, slots)])[times < slots]
        levels = fading(random, (slots,), 9, 2.0, 0.99)
        return flow(lambda _: levels, offers=packets, deadline=20)

    done = Run(slots, {"few": video(25), "many": video(4), "bulk": flow()}, window=10**6)
    for id in ("few", "many"):
        assert 0.1 < done[id].in_time() < 1
        assert done.cell.arm(id)["packets_in_time"] == pytest.approx(done[id].in_time(), abs=0.03)


def test_blocks_that_are_a_little_smaller_than_expected_make_no_packets():
    cell, backlog = (
        Scheduler({"cell": {"capacity": 25}, "arms": [{"id": "a", "model": FLOW | {"deadline_ms": 9}}]}),
        0,
    )
    block = whole(10) * 125
    for slot in range(1990):  # Of each two frames, one fits and one is dropped at its deadline.
        backlog = {0: 8 * block, 10: 0, 20: 12 * block, 30: 0}.get(slot % 40, backlog)
        reply = cell.report({"a": 10}, backlogs={"a": backlog}, delays={"a": slot % 20 if backlog else None})
        units = reply.grants.get("a", {"default": 0})["default"]
        backlog = max(backlog - int(0.97 * block * units / 25), 0) * (units == 25)
    assert cell.arm("a")["packets_in_time"] == pytest.approx(0.5, abs=0.03)


def test_a_promise_is_judged_from_when_it_was_made():
    cell = cell_of("abcd")
    before = run(cell, "abcd", 1000)
    cell.replace_arm("a", {"model": FLOW, "min_rate": 5, "max_wait": 2})
    assert cell.arm("a")["guarantees"]["min_rate"] == {"promised": 5, "achieved": None, "violation": 0}
    after = run(cell, "abcd", 1000)
    shown = cell.arm("a")
    assert shown["guarantees"]["min_rate"]["achieved"] == pytest.approx(whole(10, after[:, 0].mean()))
    assert (shown["violation"], shown["missed"]) == (pytest.approx(0, abs=0.02), [])
    assert shown["guarantees"]["max_wait"]["achieved"] <= 2 < shown["longest_wait"]
    assert shown["share"] == pytest.approx(np.vstack([before, after])[:, 0].mean() / 25)

    cell.replace_arm("a", {"model": FLOW})
    run(cell, "abcd", 300)
    cell.replace_arm("a", {"model": FLOW, "min_rate": 5, "max_wait": 2})
    again = run(cell, "abcd", 100)
    cell.replace_arm("a", {"model": FLOW, "min_rate": 5, "max_wait": 2, "priority": 2})  # This is no promise.
    assert cell.arm("a")["guarantees"]["min_rate"]["achieved"] == pytest.approx(whole(10, again[:, 0].mean()))


def test_a_bandit_arms_promise_is_judged_from_when_it_was_made_too():
    age = {"kind": "age", "success": 1}
    cell = Scheduler({"cell": {"capacity": 1}, "arms": [{"ids": ["a", "b"], "model": age}]})
    for _ in range(300):
        cell.report({"a": 1, "b": 5})
    cell.replace_arm("a", {"model": age, "min_share": 0.5})
    served = ["a" in cell.report({"a": 1, "b": 5}).assignments for _ in range(300)]
    assert cell.arm("a")["guarantees"]["min_share"]["achieved"] == pytest.approx(np.mean(served))


def test_a_gbr_that_is_kept_again_is_no_longer_missed_and_a_baselines_shortfall_is():
    flows = {"gbr": flow(lambda t: np.where(t < 1000, 1, 10), min_rate=3), "bulk": flow()}
    shown = Run(2500, flows).cell.arm("gbr")
    assert (shown["violation"] > 0.1, shown["missed"]) == (True, [])
    flows = {"gbr": flow(min_rate=7), "bulk": flow()}
    assert Run(300, flows, policy="proportional-fair").cell.arm("gbr")["missed"] == ["min_rate"]


def test_each_second_of_a_flows_history_is_the_count_of_that_second():
    random, slots = np.random.default_rng(1), 6001
    levels = fading(random, (slots,), 8, 2.0, 0.999)
    video = flow(lambda _: levels, offers=2.5, every=16, deadline=30)
    done = Run(slots, {"video": video, "bulk": flow(12)}, slot_ms=1)
    bearer, points = done["video"], done.cell.history("video")
    assert [(point["slot"], point["seconds"]) for point in points] == [(1000 * n, 1) for n in range(1, 7)]

    def by_second(values):
        return values[:6000].reshape(6, -1).mean(axis=1)

    def shown(name):
        return [point[name] for point in points]

    assert shown("rate") == pytest.approx(by_second(bearer.rates), rel=1e-5)
    assert shown("airtime") == pytest.approx(by_second(bearer.units) / 25, rel=1e-5)
    assert shown("level") == pytest.approx(by_second(levels), abs=1)
    assert shown("in_time") == pytest.approx(by_second(bearer.rates) / 2.5, abs=0.04)
    assert min(shown("in_time")) < 0.9
    both = np.add(shown("rate"), [point["rate"] for point in done.cell.history("bulk")])
    assert [point["rate"] for point in done.cell.history()] == pytest.approx(both, rel=1e-5)
    assert [done.cell.history("bulk")[0][name] for name in ("level", "backlog", "in_time")] == [
        12,
        None,
        None,
    ]
    assert done.cell.history("video", after=points[3]["id"]) == points[4:]


def test_the_history_has_the_mean_backlog_and_delay_of_a_steady_queue():
    # Alone in the cell, a packet of four blocks leaves in slots 0 to 3 of each ten.
    block = whole(10) * 125
    point = Run(2001, {"a": flow(offers=whole(10) * 0.4, every=10)}).cell.history("a")[-1]
    assert point["backlog"] == pytest.approx((4 + 3 + 2 + 1) * block / 10)
    assert point["mean_delay_ms"] == pytest.approx(1.5)


def test_the_history_goes_by_the_cells_clock_and_keeps_ten_minutes_of_a_thousand_flows():
    ids = [f"f{n}" for n in range(1001)]
    cell = cell_of(ids, slot_ms=0.5)
    for slot in (0, 1999, 2000, 9000):
        cell.report({"f0": 10}, slot=slot)
    assert [point["seconds"] for point in cell.history("f999")] == [1, 3.5]
    assert cell.history("f1000") == []
    cell = cell_of("a", slot_ms=1000)
    run(cell, "a", 700)
    assert [point["slot"] for point in cell.history("a")] == list(range(100, 700))
    assert len(cell.history()) == 600


def test_an_arm_is_found_by_a_part_of_its_id_its_user_or_its_slice():
    arms = [
        {"id": "imsi-001017-video", "model": FLOW, "user": "Tram-17"},
        {"id": "imsi-001018-voice", "model": FLOW, "slice": "public-safety"},
        {"id": "meter", "model": FLOW},
    ]
    cell = Scheduler({"cell": {"slices": {"public-safety": {}}}, "arms": arms})
    found = {"017": [0], "tram": [0], "SAFE": [1], "imsi": [0, 1], "": [0, 1, 2], ".*": [], "none": []}
    for text, places in found.items():
        assert [arm["id"] for arm in cell.arms(search=text)] == [arms[n]["id"] for n in places]
