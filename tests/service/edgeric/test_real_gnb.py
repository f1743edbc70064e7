"""`slotwise edgeric` on the real gNB. Those that run in real time need a quiet host."""

import json
import time
from itertools import islice

import numpy as np
import pytest

from benchmarks import real_gnb
from benchmarks.real_gnb import FIRST_RNTI, GBR_OF_WEAKEST, WEAKEST
from slotwise_client import Client
from tests.gnb import decode
from tests.service.edgeric.driving import arm

pytestmark = pytest.mark.skipif(
    not real_gnb.BINARY, reason="they need srsRAN's gNB with EdgeRIC's hooks; set EDGERIC_GNB to its binary"
)

SLOWDOWN = 4  # With slots of 4 ms, the replies are in time on a busy host too.
DOWNLINK_MCS, UPLINK_BLOCKS, ACKNOWLEDGED = 11, 14, 22  # fields of a user's MAC figures


def figures(gnb, seconds, field):
    """[slots, users] of one of the MAC's figures."""
    slots = [map(decode, decode(packed)[3]) for packed in gnb.published(seconds)]
    return np.array([[sum(decode(user[2][0])[field]) for user in users] for users in slots])


def says(command, text):
    return any(text in line for line in islice(command.stdout, 30))


@pytest.mark.parametrize(("users", "gbr"), GBR_OF_WEAKEST.items())
def test_a_gbr_that_is_registered_in_mid_run_takes_hold(serve, users, gbr):
    service, weakest = serve(), str(FIRST_RNTI + WEAKEST)
    real_gnb.give_way(service.process.pid)
    with (
        Client(service.url, cell="gnb") as client,
        real_gnb.prepared(users) as gnb,
        gnb.scheduled_by_us(f"--url={service.url}", "--cell=gnb"),
        gnb.running("pf_sched"),
    ):
        gnb.carried(2)
        assert gnb.carried(4).rates[WEAKEST] < 0.8 * gbr
        client.replace_arm(weakest, {"model": {"kind": "flow"}, "min_rate": gbr}, wait=True)
        time.sleep(2)
        rates = gnb.carried(6).rates
        assert rates[WEAKEST] > 0.9 * gbr
        assert rates.min() > 0
        assert client.arm(weakest)["rate"] == pytest.approx(rates[WEAKEST], rel=0.3)


def test_it_stands_back_under_the_wrong_policy():
    with real_gnb.prepared(4) as gnb, gnb.running("qos_sched"):
        stock = gnb.carried(4).rates.sum()
        with gnb.scheduled_by_us() as ours:
            assert says(ours, "pf_sched")
            assert gnb.carried(4).rates.sum() > 0.75 * stock


def test_a_user_that_seldom_has_the_downlink_keeps_its_part_of_the_uplink(tmp_path):
    (file := tmp_path / "cell.json").write_text(json.dumps({"arms": [arm(0, priority=0.05)]}))
    with (
        real_gnb.prepared(3, uplink=True, slowdown=SLOWDOWN) as gnb,
        gnb.scheduled_by_us(f"--scenario={file}"),
        gnb.running("pf_sched"),
    ):
        rates, blocks = gnb.carried(1).rates, figures(gnb, 1, UPLINK_BLOCKS).sum(axis=0)
    assert rates[0] < 0.5 * rates[1]
    assert blocks / blocks.sum() == pytest.approx([1 / 3] * 3, rel=0.15)


def test_choosing_the_mcs_under_the_default_table_does_not_stop_the_gnb():
    with (
        real_gnb.prepared(2, mcs_table="qam256", mean_cqis=(15,), slowdown=SLOWDOWN) as gnb,
        gnb.scheduled_by_us("--choose-mcs") as ours,
        gnb.running("pf_sched"),
    ):
        assert figures(gnb, 2, DOWNLINK_MCS).max() == 27
        assert says(ours, "--rates cqi-256qam")


def test_several_cells_are_named_as_such():
    with real_gnb.prepared(2, cells=2) as gnb, gnb.running("pf_sched"), gnb.scheduled_by_us() as ours:
        assert says(ours, "several cells")


def test_the_gnb_acknowledges_the_bytes_that_it_schedules():
    """A mean far over the highest CQI keeps the channel steady."""
    with real_gnb.prepared(1, mean_cqis=(99,), slowdown=SLOWDOWN) as gnb, gnb.running("pf_sched"):
        assert figures(gnb, 1, ACKNOWLEDGED).mean() / 125 == pytest.approx(gnb.carried(1).rates[0], rel=0.1)
