"""What real base stations do: DRX, status reports, outages, new terms, short slots and handovers."""

from collections import defaultdict

import numpy as np
import pytest

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests.flows import Run, Source, call, flow, longest_gap, play
from tests.marks import slow

FLOW = {"kind": "flow"}


def faded(seed, mean=10, keep=0.99):
    return lambda t: fading(np.random.default_rng(seed), t.shape, mean, 2, keep)


class Terse(Scheduler):
    """Its controller says nothing of a flow that is not in the `states`."""

    def report(self, states, backlogs, delays, **fields):
        present = {id for id, level in states.items() if level is not None}
        backlogs, delays = ({id: own[id] for id in own if id in present} for own in (backlogs, delays or {}))
        return super().report({id: states[id] for id in present}, backlogs=backlogs, delays=delays, **fields)


@pytest.mark.parametrize("controller", [Scheduler, Terse])
@pytest.mark.parametrize("told", [slow({}), {"delays": None}])
def test_a_deadline_allows_for_its_flow_s_drx(controller, told):
    def asleep(n):
        return lambda t: np.where((t + 13 * n) % 40 < 4, faded(n)(t), -1)

    flows = {f"call-{n}": call(cqi=asleep(n)) for n in range(3)} | {
        f"{n}": flow(faded(9 + n)) for n in range(3)
    }
    arms = [{"id": id, **terms} for id, (terms, _) in flows.items()]
    run = Run(2500, flows, lambda _: told, controller({"cell": {"capacity": 25}, "arms": arms}))
    assert [run[f"call-{n}"].in_time(100) for n in range(3)] == [1, 1, 1]


class Rounding(Scheduler):
    """Its backlogs are rounded up to steps of 40%, like those of a short buffer status report."""

    def report(self, states, backlogs, delays, **fields):
        steps = {
            id: size and 10 * 1.4 ** np.ceil(np.log(size / 10) / np.log(1.4)) for id, size in backlogs.items()
        }
        return super().report(states, backlogs=steps, **fields)


@pytest.mark.parametrize(("offers", "every"), [(0.032, 20), (1, 33), (2.5, 10)])
def test_rounded_backlogs_are_not_taken_for_drops(offers, every):
    flows = {"it": flow(faded(0), offers=offers, every=every, deadline=100), "bulk": flow(faded(1))}
    arms = [{"id": id, **terms} for id, (terms, _) in flows.items()]
    run = Run(2500, flows, cell=Rounding({"cell": {"capacity": 25}, "arms": arms}))
    assert run.cell.arm("it")["in_time"] == pytest.approx(run["it"].in_time(), abs=0.015)
    assert run["it"].in_time() > 0.97


def test_a_gbr_holds_soon_after_an_outage():
    flows = {"gbr": flow(lambda t: np.where((t >= 1000) & (t < 3000), 0, 10), min_rate=5)}
    run = Run(4000, flows | {id: flow() for id in "abc"})
    assert run["gbr"].rates[3300:].reshape(-1, 100).mean(axis=1).min() >= 0.99 * 5


@pytest.mark.parametrize(
    ("slices", "terms"),
    [
        ({"min_share": 0.7}, {}),
        slow({"max_share": 0.05}, {}),
        slow({}, {"max_rate": 0.5}),
        ({}, {"min_rate": 13}),
    ],
)
def test_new_terms_leave_nobody_waiting(slices, terms):
    flows = {"it": flow(slice="s", **terms), "a": flow(), "b": flow()}
    cell = Run(2000, flows, capacity=50, slices={"s": slices}).cell
    cell.configure(slices={"s": {}})
    cell.replace_arm("it", flow(slice="s")[0])
    run = Run(1000, flows, cell=cell)
    assert max(longest_gap(run[id].units) for id in flows) <= 30
    assert run.units(0) == pytest.approx([50 / 3] * 3, rel=0.05)


def test_short_slots_carry_as_much_on_the_same_channels():
    levels = fading(np.random.default_rng(0), (2000, 4), 9, 2.5, 0.99)

    def carried(slot_ms):
        arms = [{"ids": list("abcd"), "model": FLOW | {"symbols": 120 * slot_ms}}]
        cell = Scheduler({"cell": {"capacity": 25, "slot_ms": slot_ms}, "arms": arms})
        got = play(
            cell,
            {id: Source(own.repeat(round(1 / slot_ms))) for id, own in zip("abcd", levels.T, strict=True)},
        )
        return sum(bearer.rates.mean() for bearer in got.values())

    assert carried(0.125) == pytest.approx(carried(1), rel=0.01)


def linked(ids):
    settings = {"capacity": 25, "link": {"lag_ms": 1, "choose_level": True}}
    return Scheduler({"cell": settings, "arms": [{"ids": ids, "model": FLOW}]})


def test_a_satellite_s_acks_count():
    """The channel carries level 7, and the reports say 10."""
    cell, due, levels = linked(["a"]), defaultdict(list), []
    for slot in range(2500):
        levels.append(cell.report({"a": 10}, slot=slot, feedback=due.pop(slot, None)).levels["a"])
        due[slot + 520].append({"slot": slot, "acks": {"a": levels[-1] <= 7}})
    assert (min(levels[:520]), max(levels[700:]) <= 8, np.mean(levels[700:]) > 6.5) == (10, True, True)
    assert cell.arm("a")["error_rate"] == pytest.approx(np.mean(np.array(levels[1580:1980]) > 7), abs=0.25)


def handed_over(seed):
    """The newcomer's part of the airtime in its first 200 ms, among eight others."""
    flows = {f"{n}": flow(faded(100 * seed + n, 6 + n % 7)) for n in range(8)}
    flows["new"] = flow(lambda t: np.where(t < 1100, -1, faded(100 * seed + 9, 6 + seed % 7)(t)))
    return Run(1300, flows).units(1100)[-1] / 25


def test_a_user_that_is_handed_over_has_its_fair_part_at_once():
    assert np.mean([handed_over(seed) for seed in range(12)]) == pytest.approx(1 / 9, rel=0.15)


def test_a_newcomer_s_high_reports_are_corrected_as_soon_as_by_an_outer_loop():
    """Its reports are two levels (4 dB) high, and acks take 4 slots. The loop steps down by 1 dB."""
    ours, theirs = [], []
    for seed in range(6):
        ids, due = [f"{n}" for n in range(9)], defaultdict(list)
        cell, true = linked(ids), fading(np.random.default_rng(seed), (700, 9), 9, 1.5, 0.99)
        offset, steps = 0.0, defaultdict(float)
        for slot, row in enumerate(true.tolist()):
            states = dict(zip(ids, row, strict=True)) | {"8": min(row[8] + 2, 15) if slot >= 500 else None}
            reply, offset = cell.report(states, slot=slot, feedback=due.pop(slot, None)), offset + steps[slot]
            acks = {id: level <= row[int(id)] for id, level in reply.levels.items()}
            due[slot + 4].append({"slot": slot, "acks": acks})
            if "8" in acks:
                ours.append(not acks["8"])
                theirs.append(np.floor(states["8"] + offset) > row[8])
                steps[slot + 4] = -0.5 if theirs[-1] else 0.5 / 9
    assert len(ours) > 6 * 15
    assert np.mean(ours) <= np.mean(theirs)
