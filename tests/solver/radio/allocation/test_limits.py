from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.small_slots import LIMITS, Slot
from slotwise_solver import Scheduler
from tests.arms import CQI_RATES
from tests.oracles import can_be_laid_out

FLOW = {"kind": "flow"}
RATE = {"kind": "throughput", "rates": "cqi"}
POLICIES = ["auto", "proportional-fair", "round-robin", "myopic", "qos"]


def scheduler(arms, **cell):
    return Scheduler({"cell": cell, "arms": arms})


def test_the_check_of_runs_knows_a_gap_and_a_crossing():
    def check(*owned, capacities=(2, 2, 2)):
        return can_be_laid_out(np.array(owned), np.array(capacities))

    assert check([1, 2, 1], [1, 0, 0], [0, 0, 1])
    assert not check([1, 1, 1])
    assert not check([1, 1, 0], [1, 1, 0])
    assert not check([1, 0, 1], capacities=(2, 0, 2))


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.sampled_from(POLICIES), st.booleans(), st.sampled_from([1, 3, 16, 60]))
def test_no_grant_breaks_a_limit(seed, policy, contiguous, most):
    random = np.random.default_rng(seed)
    count, width = random.integers(2, 14), random.integers(1, 8)
    names, full = [f"r{h}" for h in range(width)], random.integers(1, most + 1, width)

    def maybe(value, chance=0.3):
        return value if random.random() < chance else None

    arms = [
        {
            "id": n,
            "model": FLOW | {"coding": maybe("per-unit") or "worst-unit", "deadline_ms": maybe(6)},
            "user": maybe(f"ue-{random.integers(3)}", 0.5),
            "user_max_rate": maybe(random.choice([0.0, 0.3, 5]), 0.1),
            "min_rate": maybe(0.002),
            "max_wait": maybe(40, 0.1),
            "slice": maybe(str(random.choice(["a", "b"])), 0.4),
            "barred": maybe([names[0]], 0.1) or [],
        }
        for n in range(count)
    ] + [{"id": "other", "model": RATE}]
    shares = {"a": maybe(0.25, 0.5) or 0, "b": maybe(0.1, 0.5) or 0}
    limit = maybe(int(random.integers(1, 6)), 0.7)
    cell = scheduler(
        arms,
        resources=dict(zip(names, full, strict=True)),
        policy=policy,
        max_grants=limit,
        contiguous=contiguous,
        link=maybe({"lag_ms": 4, "tries": 3, "choose_level": random.random() < 0.5}, 0.4),
        slices={name: {"dedicated_share": share} for name, share in shares.items()},
    )
    by_id, offered, others = {str(arm["id"]): arm for arm in arms}, 0, Counter()
    for _ in range(12):
        capacities = np.where(random.random(width) < 0.2, random.integers(0, full + 1), full)
        grants, widest = maybe(int(random.integers(0, (limit or 5) + 1))), random.integers(0, 2 * most, count)
        max_units = {str(n): widest[n] for n in range(count) if random.random() < 0.3}
        reply = cell.report(
            dict(enumerate(random.integers(0, 16, (count, width)))) | {"other": 9},
            backlogs={n: random.choice([0, 30, 300, 3000]) for n in range(count) if random.random() < 0.7},
            capacities=dict(zip(names, capacities, strict=True)),
            max_grants=grants,
            max_units=max_units,
            layers=dict(enumerate(random.integers(1, 5, count))),
            slot_part=maybe(0.4),
        )
        by_user, by_slice = defaultdict(lambda: np.zeros(width, int)), Counter()
        for id, granted in reply.grants.items():
            units = np.array([granted.get(name, 0) for name in names])
            by_user[by_id[id].get("user") or id] += units
            by_slice[by_id[id].get("slice")] += units.sum()
            assert units.sum() <= max_units.get(id, 1 if id == "other" else np.inf)
            assert not set(granted) & set(by_id[id].get("barred", ()))
        assert (sum(by_user.values()) <= capacities).all()
        assert all(resource in reply.grants[id] for id, resource in reply.assignments.items())
        assert reply.levels is None or set(reply.levels) == set(reply.assignments) - {"other"}
        assert len(by_user) <= (limit or np.inf if grants is None else grants)
        assert not contiguous or can_be_laid_out(list(by_user.values()), capacities)
        offered += capacities.sum()
        for name, share in shares.items():  # a part of a unit is carried over
            others[name] += by_slice.total() - by_slice[name]
            assert by_slice.total() - by_slice[name] < (1 - share) * capacities.sum() + 2
            assert others[name] < (1 - share) * offered + 2


@pytest.mark.parametrize("limits", LIMITS)
def test_the_allocation_is_near_the_integer_programs(limits):
    slots = [replace(Slot.small(seed, size=4), **LIMITS[limits]) for seed in range(1000, 1030)]
    parts = [slot.ours() / slot.best() for slot in slots]
    assert 0.75 < min(parts) <= max(parts) < 1 + 1e-4
    assert np.mean(parts) > 0.99


def test_runs_in_a_wide_band_waste_nothing_on_small_packets():
    arms = [{"ids": ["left", "right"], "model": FLOW}, {"ids": range(20), "model": FLOW, "priority": 9}]
    cell = scheduler(arms, resources={f"r{h}": 16 for h in range(16)}, contiguous=True, policy="myopic")
    states = {"left": [12] * 8 + [4] * 8, "right": [4] * 8 + [12] * 8} | dict.fromkeys(range(20), 10)
    grants = cell.report(states, backlogs=dict.fromkeys(range(20), 80)).grants
    units = {id: sum(own.values()) for id, own in grants.items()}
    assert units == {"left": 88, "right": 128} | dict.fromkeys(map(str, range(20)), 2)


@pytest.mark.parametrize("seed", range(10))
def test_max_grants_picks_the_best_of_other_arms_on_several_resources(seed):
    random, names = np.random.default_rng(seed), ["x", "y", "z"]
    levels, barred = random.permutation(15)[:6] + 1, random.random((6, 3)) < 0.5
    arms = [{"id": n, "model": RATE, "barred": np.compress(barred[n], names)} for n in range(6)]
    cell = scheduler(arms, resources=dict.fromkeys(names, 1), max_grants=2, policy="myopic")
    served = cell.report(dict(enumerate(levels))).assignments
    best = max(
        CQI_RATES[levels[m]] * (not barred[m, g]) + CQI_RATES[levels[n]] * (not barred[n, h])
        for (m, n), g, h in product(combinations(range(6), 2), range(3), range(3))
        if g != h
    )
    assert len(served) <= 2
    assert sum(CQI_RATES[levels[int(id)]] for id in served) == pytest.approx(best)


@pytest.mark.parametrize("size", [{"capacity": 5}, {"weight_budget": 5}, {"capacity": 5, "fill": True}])
def test_other_arms_keep_their_shares_under_max_grants(size):
    arms = [{"ids": list("abc"), "model": RATE}, {"id": "weak", "model": RATE, "min_share": 0.5}]
    cell, states = scheduler(arms, max_grants=2, **size), {"a": 15, "b": 14, "c": 13, "weak": 2}
    assert {len(cell.report(states).assignments) for _ in range(400)} == {2}
    assert cell.arm("weak")["share"] == pytest.approx(0.5, abs=0.02)
    assert [len(cell.report(states, max_grants=most).assignments) for most in (1, 0, None)] == [1, 0, 2]


@pytest.mark.parametrize(("model", "capacity"), [(FLOW, 25), (RATE, 3)])
def test_a_dedicated_share_stays_idle_until_its_slice_wants_it(model, capacity):
    arms = [{"ids": list("abc"), "model": model}, {"id": "own", "model": model, "slice": "s"}]
    cell = scheduler(arms, capacity=capacity, slices={"s": {"dedicated_share": 0.3}})

    def shares(states):
        totals = Counter()
        for reply in (cell.report(states) for _ in range(200)):
            totals.update(
                {id: own["default"] for id, own in reply.grants.items()}
                if reply.grants
                else [*reply.assignments]
            )
        return np.array([totals["own"], totals.total() - totals["own"]]) / (200 * capacity)

    others = dict.fromkeys("abc", 15)
    assert shares(others) == pytest.approx([0, 0.7], abs=0.003)
    assert shares(others | {"own": 2}) == pytest.approx([0.31, 0.69], abs=0.02)


def test_layers_and_a_short_slot_scale_the_bits():
    cell = scheduler([{"id": "a", "model": {**FLOW, "rates": [0, 1], "symbols": 80}}], capacity=100)
    for fields, units in (({}, 40), ({"layers": {"a": 4}}, 10), ({"slot_part": 0.5}, 80)):
        assert cell.report({"a": 1}, backlogs={"a": 400}, **fields).grants == {"a": {"default": units}}
    assert cell.arm("a")["mean_reward"] == pytest.approx(400 * 8 / 1000)


def test_late_feedback_on_a_short_slot_counts_as_if_it_were_on_time():
    def reward(late):
        cell = scheduler([{"id": "a", "model": FLOW, "max_share": 0.9}], capacity=10)
        for slot in range(5):
            told = {"slot": 1, "delivered": {"a": 7}} if slot == 2 + late else None
            cell.report({"a": 9}, slot_part=0.3, feedback=told)
        return cell.arm("a")["mean_reward"], cell.arm("a")["share"]

    assert reward(2) == pytest.approx(reward(0))


@pytest.mark.parametrize(
    ("field", "value"), [("layers", 0), ("layers", 9), ("layers", 1.5), ("max_units", -1), ("max_units", "x")]
)
def test_a_bad_limit_of_a_flow_is_a_bad_entry(field, value):
    arms, states = [{"ids": ["a", "b"], "model": FLOW}], {"a": 9, "b": 9}
    with pytest.raises(ValueError, match=field):
        scheduler(arms).report(states, **{field: {"a": value}})
    reply = scheduler(arms, bad_entries="skip").report(states, **{field: {"a": value, "b": 1}})
    assert list(reply.skipped) == ["a"]
    assert reply.grants


@pytest.mark.parametrize(
    ("arm", "cell", "cause"),
    [
        ({"model": RATE, "user": "ue"}, {}, "only a flow"),
        ({"model": RATE, "min_share": 0.4}, {"max_grants": 1}, "max_grants"),
        ({"max_wait": 1}, {"max_grants": 1}, "max_grants"),
        ({"ids": list(range(65)), "user": "ue"}, {}, "65 flows"),
        ({"min_share": 0.3}, {"slices": {"s": {"dedicated_share": 0.2}}}, "slices"),
        ({}, {"slices": {"s": {"dedicated_share": 0.3, "max_share": 0.2}}}, "dedicated_share"),
    ],
)
def test_limits_that_cannot_hold_are_refused(arm, cell, cause):
    with pytest.raises(ValueError, match=cause):
        scheduler([{"ids": list("abc"), "model": FLOW} | arm], capacity=9, **cell)


def test_a_report_cannot_raise_max_grants_and_too_many_deadlines_are_warned_of():
    cell = scheduler(
        [{"ids": list(range(30)), "model": FLOW | {"deadline_ms": 9}}], capacity=50, max_grants=2
    )
    assert "3 grants a slot" in cell.cell()["warnings"][0]
    with pytest.raises(ValueError, match="max_grants: 3 is over the cell's 2"):
        cell.report({0: 9}, max_grants=3)
