"""`slotwise edgeric` on the real gNB. It runs in real time, so run these by themselves, on a quiet host."""

import time

import pytest

from benchmarks import real_gnb
from slotwise_client import Client

pytestmark = pytest.mark.skipif(
    not real_gnb.BINARY, reason="they need srsRAN's gNB with EdgeRIC's hooks; set EDGERIC_GNB to its binary"
)


@pytest.mark.parametrize(("users", "gbr"), [(4, 3.6), (12, 1.15)])
def test_a_gbr_that_is_registered_in_mid_run_takes_hold(serve, users, gbr):
    """The fourth user has the worst channel, and the GBR is well over its fair rate."""
    service, weakest = serve(), str(real_gnb.FIRST_RNTI + 3)
    real_gnb.give_way(service.process.pid)
    with (
        Client(service.url, cell="gnb") as client,
        real_gnb.prepared(users) as gnb,
        gnb.scheduled_by_us(f"--url={service.url}", "--cell=gnb"),
        gnb.running("pf_sched"),
    ):
        gnb.carried(2)
        assert gnb.carried(4).rates[3] < 0.8 * gbr
        client.replace_arm(weakest, {"model": {"kind": "flow"}, "min_rate": gbr}, wait=True)
        time.sleep(2)
        rates = gnb.carried(6).rates
        assert rates[3] > 0.9 * gbr
        assert rates.min() > 0
        assert client.arm(weakest)["rate"] == pytest.approx(rates[3], rel=0.3)


def test_it_stands_back_under_the_wrong_policy():
    with real_gnb.prepared(4) as gnb, gnb.running("qos_sched"):
        stock = gnb.carried(4).rates.sum()
        with gnb.scheduled_by_us() as ours:
            assert any("pf_sched" in line for _, line in zip(range(20), ours.stdout, strict=False))
            assert gnb.carried(4).rates.sum() > 0.75 * stock
