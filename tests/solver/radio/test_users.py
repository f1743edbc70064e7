import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.flows import Run, call, flow, periodic, whole
from tests.marks import slow


def fading(seed, mean=10):
    return lambda slots: np.random.default_rng(seed).integers(mean - 3, mean + 4, len(slots))


@pytest.mark.parametrize("policy", ["auto", "proportional-fair", "qos", "round-robin"])
@pytest.mark.parametrize("channels", [slow((10, 6)), (fading(1), fading(2))])
def test_four_flows_of_one_device_get_the_airtime_of_one(policy, channels):
    flows = {f"many-{n}": flow(channels[0], user="ue") for n in range(4)} | {"one": flow(channels[1])}
    assert Run(3000, flows, policy=policy).units() == pytest.approx([25 / 8] * 4 + [12.5], rel=0.04)


def test_priority_divides_a_users_part_and_a_call_takes_none_of_it():
    flows = {
        "high": flow(user="a", priority=3),
        "low": flow(user="a"),
        "bulk": flow(user="b"),
        "call": call(user="b", priority=9),
    }
    run = Run(3000, flows)
    assert run.units() == pytest.approx([12.5 * 0.75, 12.5 * 0.25, 12.4, 0.1], rel=0.03)
    assert run["call"].in_time() == 1


def test_a_user_gains_nothing_by_changing_flows():
    def only(part):
        return lambda slots: np.where(slots // 300 % 4 == part, 10, -1)

    run = Run(4000, {f"turn-{n}": flow(only(n), user="ue") for n in range(4)} | {"one": flow()})
    assert run.units()[-1] == pytest.approx(12.5, rel=0.03)


def test_a_user_goes_on_level_when_its_first_flow_leaves():
    flows = {"first": flow(user="ue"), "second": flow(user="ue"), "other": flow()}
    cell = Run(1500, flows).cell
    cell.remove_arm("first")
    del flows["first"]
    assert Run(200, flows, cell=cell).units(0) == pytest.approx([12.5, 12.5], rel=0.1)


def test_a_users_deadlines_together_cost_a_few_fair_parts():
    videos = {f"video-{n}": flow(offers=0.2 * whole(10), deadline=100, user="greedy") for n in range(4)}
    run = Run(4000, videos | {f"bulk-{n}": flow() for n in range(9)})
    assert run.units(2500)[:4].sum() < 0.33 * 25


@pytest.mark.parametrize("policy", ["auto", "qos"])
def test_a_users_cap_holds_over_its_flows_without_a_gbr(policy):
    flows = {
        "a": flow(user="ue", user_max_rate=1.5),
        "b": flow(user="ue", user_max_rate=1),
        "call": call(user="ue"),
        "gbr": flow(user="ue", min_rate=0.5, offers=0.5),
    }
    run = Run(3000, flows, policy=policy)
    assert run.rates() == pytest.approx([0.484, 0.484, 0.032, 0.5], rel=0.03)
    capped = sum(run[id].rates for id in ("a", "b", "call"))
    assert np.convolve(capped, np.ones(1000) / 1000).max() < 1.06
    assert run["call"].in_time() == 1


def test_a_users_flows_share_one_level():
    model = {"kind": "flow", "rates": [0, 3, 4], "symbols": 1000, "coding": "worst-unit"}
    arms = [{"id": id, "model": model, "user": "ue", "barred": [barred]} for id, barred in ("ay", "bx")]
    cell = Scheduler({"cell": {"resources": {"x": 1, "y": 1}}, "arms": arms})
    assert cell.report({"a": [2, 1], "b": [2, 1]}).grants == {"a": {"x": 1}, "b": {"y": 1}}
    assert [arm["mean_reward"] for arm in cell.arms()] == [3, 3]


@pytest.mark.parametrize(("bulk", "bands"), [(1, 1), slow(4, 5)])
def test_thirty_calls_in_one_slot_share_three_grants_with_a_full_band(bulk, bands):
    def levels(seed):
        return lambda slots: np.random.default_rng(seed).integers(8, 13, (len(slots), bands))

    flows = {f"call-{n}": call(deadline=40) for n in range(30)}
    flows |= {f"bulk-{n}": flow(levels(n)) for n in range(bulk)}
    run = Run(
        2000, flows, capacity=None, resources={f"r{h}": 25 // bands for h in range(bands)}, max_grants=3
    )
    assert min(run[id].in_time() for id in flows if "call" in id) >= 0.99
    assert run.units(0)[30:].sum() >= 0.85 * 25


def test_with_one_grant_packets_are_gathered_and_none_waits_long():
    flows = {"call": call(deadline=50), "chat": flow(offers=0.01, every=2), "bulk": flow()}
    run = Run(3000, flows, capacity=273, max_grants=1)
    assert run["call"].in_time() == 1
    assert run["chat"].settled(1000).max() < 30
    assert run.units()[-1] > 0.8 * 273


def test_a_trickle_with_a_short_deadline_cannot_take_every_grant():
    flows = {"trickle": flow(offers=periodic(0.01, 1, 4000), deadline=1)} | {
        f"bulk-{n}": flow() for n in range(7)
    }
    run = Run(4000, flows, max_grants=1)
    assert (run.suspended["trickle"][-1], run.changes("trickle")) == (["deadline_ms"], 1)
    assert run.units(2000)[1:].sum() > 0.8 * 25


def test_a_gbr_beyond_its_devices_power_is_suspended():
    flows = {"weak": flow(min_rate=0.5 * whole(10)), "bulk": flow()}
    run = Run(3000, flows, lambda _: {"max_units": {"weak": 5}})
    assert run.suspended["weak"][-1] == ["min_rate"]
    assert run.units().sum() == 25


def test_promises_hold_through_a_tdd_pattern_with_layers():
    def dddsu(slot):
        return None if slot % 5 == 4 else {"slot_part": 0.4 if slot % 5 == 3 else 1.0, "layers": {"bulk": 4}}

    flows = {
        "gbr": flow(min_rate=0.4 * whole(10)),
        "share": flow(min_share=0.3),
        "call": call(),
        "bulk": flow(),
    }
    run = Run(4000, flows, dddsu, max_grants=2)
    assert 0.4 < run.rates()[0] / whole(10) < 0.44
    assert run.rates()[1] == pytest.approx(0.3 * 0.68 * whole(10), rel=0.03)
    assert run["call"].in_time() == 1
    assert run.cell.arm("gbr")["rate"] == pytest.approx(run.rates()[0], rel=0.05)
