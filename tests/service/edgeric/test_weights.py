"""What our weights make the gNB do on both links, with long queues and short ones."""

import numpy as np
import pytest

from tests.gnb import UNITS, Gnb, Ue
from tests.service.edgeric.driving import arm, driven, fading, stock


def uploader(downloads):
    return Ue(10, uploads=True, offers=None if downloads else 0)


@pytest.mark.parametrize("downloading", [(0, 0, 0), (1, 0, 1), (1, 1, 1), (0, 1) * 6, (1,) * 12])
def test_the_uplink_stays_fair_whoever_has_the_downlink(downloading):
    """The first user seldom wins the downlink, and each should have an equal part of the uplink."""
    gnb = Gnb(list(map(uploader, downloading)))
    driven(gnb, 600, arms=[arm(0, priority=0.05)])
    parts = [ue.up.blocks / (UNITS * gnb.slot) for ue in gnb.ues.values()]
    assert parts == pytest.approx([1 / len(downloading)] * len(downloading), rel=0.15)
    assert gnb.used() > 0.88 or not any(downloading)


def test_a_rank_on_the_uplink_does_not_lift_a_cap_on_the_downlink():
    driven(gnb := Gnb([uploader(True), uploader(True), Ue(10)]), 1500, arms=[arm(0, max_rate=1)])
    assert gnb.rates()[0] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("users", "window"), [(6, 1600), (6, 900), (7, 1200), (12, 1000)])
def test_queues_that_are_shorter_than_the_band_fill_it_together(users, window):
    _, warnings = driven(gnb := Gnb([Ue(10, window=window) for _ in range(users)]), 600)
    assert (gnb.used() > 0.95, warnings) == (True, [])
    assert gnb.rates().min() > 0.85 * gnb.rates().mean()


@pytest.mark.parametrize(("fairness", "least_used"), [(1, 0.85), (10, 0.98)])
@pytest.mark.parametrize("downloads", [3, 12])
def test_calls_are_in_time_beside_downloads(downloads, fairness, least_used):
    """At a fairness of 1 the gNB ranks a download ahead of a call, and then holds it to half of the band."""
    calls, longest = [Ue(9, swing=2, offers=60, every=20) for _ in range(4)], []

    def seen(_):
        longest.append(max(call.down.queue for call in calls))
        return True

    gnb = Gnb([*calls, *fading(downloads)], fairness=fairness)
    _, warnings = driven(gnb, 1000, seen, [arm(n, deadline_ms=60) for n in range(4)])
    assert max(longest) <= 3 * 60  # With a fourth packet in the queue, the first would be 60 ms old.
    assert (gnb.used() > least_used, warnings) == (True, [])


def test_a_trickle_does_not_take_half_of_every_slot_from_the_downloads():
    driven(gnb := Gnb([Ue(9, offers=20), Ue(10), Ue(8)]), 600)
    assert gnb.used() > 0.92
    assert gnb.rates()[0] > 0.95 * 20 / 125


@pytest.mark.slow
@pytest.mark.parametrize("late", [0, 0.1])
def test_a_gbr_holds_for_the_weakest_of_twelve(late):
    """The gNB gives each of 12 users at most a quarter of a slot, and this GBR needs most of that."""
    random = np.random.default_rng(0)
    driven(gnb := Gnb(fading(12)), 4000, lambda _: random.random() >= late, [arm(3, min_rate=1.15)])
    assert gnb.rates()[3] > 0.98 * 1.15 > 1.5 * stock(Gnb(fading(12), "qos_sched")).rates()[3]


@pytest.mark.parametrize("max_pdschs", [1, 2])
def test_with_fewer_users_in_a_slot_a_gbr_may_take_more_than_a_quarter_of_the_band(max_pdschs):
    _, warnings = driven(
        gnb := Gnb([Ue(10) for _ in range(12)], max_pdschs=max_pdschs), 800, arms=[arm(3, min_rate=7)]
    )
    assert gnb.rates()[3] > 0.97 * 7 > gnb.rates().sum() / 3
    assert (gnb.used() > 0.98, warnings) == (True, [])
