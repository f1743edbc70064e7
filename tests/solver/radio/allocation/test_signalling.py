"""Every grant of type 0 or type 1 is encoded as a gNB would signal it, and decoded as a device would."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests import dci
from tests.flows import Run, call, flow, whole

FLOW = {"kind": "flow"}
RATE = {"kind": "throughput", "rates": "cqi"}
SHAPES = {
    "type 0": {"allocation": "type-0"},
    "type 1": {"allocation": "type-1"},
    "precoded": {"allocation": "type-1", "transform_precoding": True},
    "contiguous": {"contiguous": True},
}


def test_the_encoders_follow_the_standard():
    runs = [(start, length) for start in range(25) for length in range(1, 26 - start)]
    rivs = [dci.riv_of(*run, 25) for run in runs]
    assert sorted(rivs) == list(range(25 * 26 // 2))
    assert [dci.blocks_of_riv(riv, 25) for riv in rivs] == [list(range(s, s + n)) for s, n in runs]
    assert dci.blocks_of_bitmap(dci.bitmap_of([2, 0, 1], [2, 2, 1]), [2, 2, 1]) == [0, 1, 4]
    for encode in (
        lambda: dci.bitmap_of([1], [2]),
        lambda: dci.riv_of(0, 7, 25, True),
        lambda: dci.riv_of(20, 6, 25),
    ):
        with pytest.raises(ValueError, match="blocks"):
            encode()


def signalled_blocks(reply, by_user, full, shape):
    """Each user's resource blocks, as its device decodes them."""
    if shape == "type 0":
        assert reply.runs is None
        return {user: dci.blocks_of_bitmap(dci.bitmap_of(own, full), full) for user, own in by_user.items()}
    band = int(sum(full))
    return {
        user: dci.blocks_of_riv(dci.riv_of(*run, band, shape == "precoded"), band)
        for user, run in reply.runs.items()
    }


@settings(max_examples=200)
@given(
    st.integers(0, 2**32),
    st.sampled_from(list(SHAPES)),
    st.sampled_from(["auto", "auto", "qos", "round-robin"]),
)
def test_every_grant_can_be_signalled_and_passes_no_limit(seed, shape, policy):
    random = np.random.default_rng(seed)
    count, width, size = random.integers(2, 14), random.choice([1, 2, 5, 18, 40]), random.choice([1, 4, 16])
    names, full = [f"r{h}" for h in range(width)], np.append(np.full(width - 1, size), random.integers(1, 17))

    def maybe(value, chance=0.3):
        return value if random.random() < chance else None

    arms = [
        {
            "id": f"{n}",
            "model": FLOW | {"coding": maybe("per-unit") or "worst-unit", "deadline_ms": maybe(6)},
            "user": maybe(f"ue-{random.integers(3)}", 0.5),
            "min_rate": maybe(0.002),
            "max_rate": maybe(1.0, 0.1),
            "max_wait": maybe(40, 0.1),
            "slice": maybe(str(random.choice(["a", "b"])), 0.4),
            "barred": maybe([names[0]], 0.1) or [],
        }
        for n in range(count)
    ] + [{"id": "other", "model": RATE}] * (shape != "type 0")
    limit, link = (
        maybe(int(random.integers(1, 6)), 0.7),
        maybe({"lag_ms": 4, "choose_level": random.random() < 0.5}),
    )
    slices = {"a": {"dedicated_share": maybe(0.25)}, "b": {"max_share": maybe(0.6)}}
    chosen = {"policy": policy, "max_grants": limit, "link": link, "slices": slices, **SHAPES[shape]}
    cell = Scheduler({"cell": {"resources": dict(zip(names, full, strict=True)), **chosen}, "arms": arms})
    resource_of, by_id = np.repeat(np.arange(width), full), {arm["id"]: arm for arm in arms}
    for _ in range(8):
        capacities = np.where(random.random(width) < 0.1, random.integers(0, full + 1), full)
        max_units = {f"{n}": random.integers(0, 3 * size + 8) for n in range(count) if random.random() < 0.3}
        reply = cell.report(
            dict(enumerate(random.integers(0, 16, (count, width))))
            | dict.fromkeys(by_id.keys() & {"other"}, 9),
            backlogs={n: random.choice([0, 30, 300, 3000]) for n in range(count) if random.random() < 0.7},
            capacities=dict(zip(names, capacities, strict=True)),
            max_units=max_units,
        )
        by_user = defaultdict(lambda: np.zeros(width, int))
        for id, granted in reply.grants.items():
            by_user[by_id[id].get("user") or id] += [granted.get(name, 0) for name in names]
            assert sum(granted.values()) <= max_units.get(id, 1 if id == "other" else np.inf)
            assert not set(granted) & set(by_id[id].get("barred", ()))
        blocks = signalled_blocks(reply, by_user, full, shape)
        assert blocks.keys() == by_user.keys()
        assert len(blocks) <= (limit or np.inf)
        for user, own in blocks.items():
            assert np.bincount(resource_of[own], minlength=width).tolist() == by_user[user].tolist()
        offered = {
            first + k
            for first, room in zip(np.cumsum(full) - full, capacities, strict=True)
            for k in range(room)
        }
        taken = [block for own in blocks.values() for block in own]
        assert len(set(taken)) == len(taken)
        assert set(taken) <= offered


@pytest.mark.parametrize("shape", ["type 0", "precoded"])
def test_promises_are_kept_in_grants_that_can_be_signalled(shape):
    def faded(n):
        return lambda t: fading(np.random.default_rng(n), (len(t), 13), 10, 1.5, 0.98)

    flows = {
        "call": call(cqi=faded(0), user="ue"),
        "download": flow(faded(0), user="ue"),
        "video": flow(faded(1), offers=1.5, every=33, deadline=100),
        "gbr": flow(faded(2), min_rate=5),
        "capped": flow(faded(3), max_rate=1),
        "sliced": flow(faded(4), slice="s"),
        "sensor": flow(faded(5), offers=0.005, every=50),
    }
    band = {f"rbg-{h}": 4 for h in range(13)}
    limits = {"capacity": None, "resources": band, "max_grants": 4, "slices": {"s": {"max_share": 0.05}}}
    run = Run(2500, flows, **limits, **SHAPES[shape])
    rates = dict(zip(flows, run.rates(500), strict=True))
    assert run["call"].in_time(500) == run["video"].in_time(500) == 1
    assert rates["gbr"] > 0.98 * 5
    assert rates["capped"] == pytest.approx(1, rel=0.05)
    assert 0.04 < run["sliced"].units[500:].mean() / 52 < 0.053  # Idle units count toward the cap too.
    assert run["sensor"].settled(500).max() < 50
    assert sum(rates.values()) > 0.95 * whole(10, 52)


def test_a_group_goes_whole_to_a_user_whose_flows_share_it():
    arms = [{"ids": ["call", "data"], "model": FLOW, "user": "ue"}]
    cell = Scheduler({"cell": {"resources": {"x": 16, "y": 3}, "allocation": "type-0"}, "arms": arms})
    states = {"call": 9, "data": 9}
    assert cell.report(states, backlogs={"call": 50, "data": 0}).grants == {"call": {"y": 3}}
    assert cell.report(states, backlogs={"call": 50, "data": 300}).grant_array.sum(axis=0).tolist() == [16, 0]
    assert cell.report(states, backlogs={"call": 0}, capacities={"x": 15}).grants == {"data": {"y": 3}}


@pytest.mark.parametrize(("backlog", "length"), [(7, 8), (11, 12), (13, 15), (14, 15), (10**6, 270)])
def test_a_precoded_run_has_the_next_length_that_holds_the_data(backlog, length):
    model = FLOW | {"rates": [0, 1], "symbols": 8}
    cell = Scheduler({"cell": {"capacity": 273, **SHAPES["precoded"]}, "arms": [{"id": "a", "model": model}]})
    assert cell.report({"a": 1}, backlogs={"a": backlog}).runs == {"a": [0, length]}


def test_runs_name_each_user_once_even_if_an_arm_has_its_name():
    arms = [{"id": "a", "model": FLOW}, {"id": "b", "model": FLOW, "user": "a"}]
    cell = Scheduler({"cell": {"resources": {"x": 2, "y": 3}, "contiguous": True}, "arms": arms})
    assert cell.report({"a": [9, 0], "b": [0, 9]}).runs == {"arm/a": [0, 2], "a": [2, 3]}


def test_a_cell_without_flows_has_runs_of_one_unit():
    arms = [{"ids": ["a", "b", "c"], "model": RATE}]
    cell = Scheduler({"cell": {"capacity": 2, "allocation": "type-1"}, "arms": arms})
    assert cell.report({"a": 9, "b": 1, "c": 9}).runs == {"a": [0, 1], "c": [1, 1]}


@pytest.mark.parametrize(
    ("cell", "model", "names"),
    [
        ({"transform_precoding": True}, FLOW, ["transform_precoding", "allocation"]),
        ({"transform_precoding": True, "allocation": "type-0"}, FLOW, ["transform_precoding", "allocation"]),
        ({"contiguous": True, "allocation": "type-0"}, FLOW, ["contiguous", "allocation"]),
        ({"weight_budget": 3, "allocation": "type-1"}, RATE, ["weight_budget", "allocation"]),
        ({"allocation": "type-0"}, RATE, ["model", "allocation"]),
    ],
)
def test_settings_that_conflict_are_refused_by_both_their_names(cell, model, names):
    with pytest.raises(ValueError, match=names[0]) as refusal:
        Scheduler({"cell": {"capacity": 4, **cell}, "arms": [{"id": "a", "model": model}]})
    assert (refusal.value.status, names[1] in refusal.value.detail) == (422, True)
