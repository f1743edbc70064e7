"""A video's standing queue, under a MAC that keeps late data. Its load is 1.4 times its fair part."""

import numpy as np
import pytest

from tests.flows import Run, call, flow, periodic, whole
from tests.marks import slow

LOAD = 1.4 * whole(10) / 8
BULK = {f"bulk-{n}": flow() for n in range(7)}


def video(outage_ms, level=0, **terms):
    """Its channel is at that level for so long from slot 1,000."""

    def levels(slots):
        return np.where((slots >= 1000) & (slots < 1000 + outage_ms), level, 10)

    return flow(levels, **{"offers": LOAD, "every": 20, "deadline": 100, "keeps_late": True} | terms)


@pytest.mark.parametrize(
    ("outage_ms", "level", "settings"),
    [
        (400, 0, {}),
        (400, -1, {}),
        (400, 1, {}),
        slow(2000, 0, {}),
        slow(400, 0, {"max_grants": 2}),
        slow(400, 0, {"allocation": "type-1"}),
        slow(400, 0, {"link": {"lag_ms": 2}}),
    ],
)
def test_it_catches_up_in_four_times_the_outage_and_holds_up_no_call(outage_ms, level, settings):
    back = 1000 + 5 * outage_ms
    run = Run(back + 1500, {"video": video(outage_ms, level), "call": call()} | BULK, **settings)
    assert (run["video"].in_time(back), run.suspended["video"][-1]) == (1, [])
    assert run["call"].in_time() == 1


def test_it_takes_nothing_from_a_gbr_that_was_admitted_in_its_place():
    """The GBR comes first and leaves 15% of the cell, which is too little for the video."""
    gbr = flow(offers=periodic(20, 10, 5000, 1400), min_rate=0.85 * whole(10), priority=2)
    run = Run(5000, {"video": video(400), "gbr": gbr} | BULK)
    assert run["gbr"].rates[2000:].mean() >= 0.85 * whole(10)
    assert run["video"].units[2000:].mean() < 1.2 * run["bulk-0"].units[2000:].mean()


def test_a_flood_after_the_outage_gets_only_its_fair_part():
    packets = np.vstack([periodic(LOAD, 20, 1400), periodic(whole(10), 20, 4000, 1400)])
    assert Run(4000, {"video": video(400, offers=packets)} | BULK).units(2500)[0] <= 25 / 8 * 1.05


def test_a_queue_that_was_never_in_time_gets_only_its_fair_part():
    told = {"backlogs": {"greedy": 10**6}, "delays": {"greedy": 500}}
    assert Run(3000, {"greedy": flow(deadline=100)} | BULK, lambda slot: told).units()[0] <= 25 / 8 * 1.05


@pytest.mark.slow
def test_a_queue_that_never_shrinks_gains_a_quarter_of_its_old_load_for_ten_seconds():
    """After the outage it always reports the same late queue, and fills whatever it is granted."""
    told = {"backlogs": {"video": 10**5}, "delays": {"video": 500}}
    packets = np.vstack([periodic(LOAD, 20, 1400), [[1400, 10**9]]])
    run = Run(15_000, {"video": video(400, offers=packets)} | BULK, lambda slot: told if slot >= 1400 else {})
    assert run.rates(4000, 11_000)[0] == pytest.approx(1.25 * LOAD, rel=0.1)
    assert run.units(13_000)[0] <= 25 / 8 * 1.05
