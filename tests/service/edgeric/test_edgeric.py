"""`slotwise edgeric` against the stand-in. `test_real_gnb.py` has the real one."""

import json
import signal
import subprocess
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from slotwise_client import Client
from slotwise_service.edgeric import messages
from slotwise_service.edgeric.controller import Controller, Radio
from slotwise_service.edgeric.loop import Loop
from slotwise_service.edgeric.status import Status
from slotwise_solver import Scheduler
from tests.gnb import UNITS, Gnb, Ue, encode, read_reply
from tests.processes import SLOTWISE, environment, slotwise
from tests.service.edgeric.driving import FLOW, driven, fading, stock


@pytest.mark.parametrize(("users", "lag"), [(4, 2), (4, 1), (9, 2), (12, 2), (21, 2)])
@pytest.mark.slow
def test_the_grants_fill_the_band_and_the_record_is_the_gnbs(users, lag):
    cell, warnings = driven(gnb := Gnb(fading(users), lag=lag))
    assert (gnb.used() > 0.98, warnings) == (True, [])
    assert np.log(gnb.rates()).mean() > np.log(stock(Gnb(fading(users), "qos_sched")).rates()).mean() - 0.01
    in_flight = 0.13 / min(users // 4, 4)  # In Mbit/s: a user's part of the nine slots that await ACKs.
    assert [arm["mean_reward"] for arm in cell.arms()] == pytest.approx(gnb.rates(), abs=in_flight)


@pytest.mark.parametrize(("tries", "deaf_part"), [(1, 0.35), (5, 0.5)])
def test_a_gbr_and_a_short_queue_hold_beside_a_deaf_user_while_metrics_are_missed(tries, deaf_part):
    """The gNB retransmits whatever the weights are, so with HARQ the deaf user has more than its part."""
    gnb = Gnb([Ue(6), Ue(9, offers=20), Ue(12, deaf=True), Ue(10)], tries=tries)
    random = np.random.default_rng(0)
    arms = [{"id": "17921", "model": FLOW, "min_rate": 3}]
    cell, warnings = driven(gnb, 3000, lambda _: random.random() < 0.9, arms)
    assert gnb.rates()[0] > 0.97 * 3
    assert (gnb.ues[17922].down.queue < 20 * 30, warnings) == (True, [])
    assert gnb.ues[17923].down.blocks < deaf_part * UNITS * gnb.slot
    assert cell.arm("17923")["rate"] < 0.25 * cell.arm("17924")["rate"]


@pytest.mark.parametrize("users", [4, 12])
@pytest.mark.slow
def test_it_stands_back_under_the_wrong_policy(users):
    _, (warning,) = driven(gnb := Gnb(fading(users), "qos_sched"), 5000)
    assert "pf_sched" in warning
    assert gnb.rates().sum() > 0.88 * stock(Gnb(fading(users), "qos_sched")).rates().sum()


@pytest.mark.slow
def test_replies_that_are_lost_for_a_while_are_warned_of_once_and_it_goes_on():
    gnb, arms = Gnb(fading(12)), [{"id": "17924", "model": FLOW, "min_rate": 1.2}]
    hear = gnb.hear
    gnb.hear = lambda *reply: gnb.slot > 1200 and hear(*reply)
    cell, (warning,) = driven(gnb, 7000, arms=arms)
    assert "--weights" in warning
    assert cell.arm("17924")["rate"] == pytest.approx(1.2, rel=0.1)


@pytest.mark.parametrize("users", [4, 12])
@pytest.mark.slow
def test_replies_that_were_held_up_do_not_make_all_the_later_ones_late(users):
    gnb, arms = Gnb(fading(users)), [{"id": "17924", "model": FLOW, "min_rate": 13 / users}]

    def seen(slot):
        gnb.lag = 7 if slot % 500 == 100 else 1
        return True

    _, warnings = driven(gnb, 3000, seen, arms)
    assert (gnb.rates()[3] > 0.97 * 13 / users, warnings) == (True, [])


def test_a_user_that_the_gnb_cannot_reach_costs_the_others_little_and_comes_back():
    gnb, awake = Gnb([Ue(10) for _ in range(4)]), []

    def seen(slot):
        gnb.ues[17921].asleep = 1000 <= slot < 4000
        if slot in (1000, 4000):
            awake.append([ue.down.blocks for ue in gnb.ues.values()])
        return True

    _, warnings = driven(gnb, 5000, seen, [{"id": "17921", "model": FLOW, "min_rate": 6}])
    assert (np.diff(awake, axis=0).sum() > 0.95 * 3000 * UNITS, warnings) == (True, [])
    assert gnb.ues[17921].down.blocks - awake[1][0] > 0.25 * 1000 * UNITS


class Socket:
    """Has these messages waiting, and stops the loop after them."""

    def __init__(self, *waiting):
        self.waiting, self.sent, self.stopped = list(waiting), [], threading.Event()
        self.send = self.sent.append

    def get(self, _):
        return zmq.POLLIN * bool(self.waiting)

    def recv(self):
        if self.waiting:
            return self.waiting.pop(0)
        self.stopped.set()
        raise zmq.Again


def test_a_late_decision_goes_out_under_the_newer_counter_and_no_counter_has_two():
    gnb, weights = Gnb(fading(4)), Socket()
    metrics = Socket(gnb.step(), gnb.step(), gnb.step())
    cell = Scheduler({"cell": {"capacity": UNITS, "template": {"model": FLOW}}, "arms": []})
    controller = Controller(cell, Radio(UNITS, "cqi", None, False), pytest.fail)
    Loop(controller, Status(1), metrics, weights, None).run(metrics.stopped)
    assert ([read_reply(packed)[0] for packed in weights.sent], cell.cell()["last_slot"]) == ([2, 3], 3)


def test_choosing_the_mcs_mends_reports_that_are_too_high():
    driven(gnb := Gnb([Ue(8, bias=2), Ue(8)]), 3000, link={"lag_ms": 4, "choose_level": True})
    assert gnb.rates() == pytest.approx(stock(Gnb([Ue(8), Ue(8)])).rates(), rel=0.15)


def test_garbage_is_not_read_as_metrics():
    def user(rnti, cqi):
        return 3, encode((1, rnti), (2, encode((1, cqi))))

    assert messages.read_metrics(encode((1, 7), user(9, 15))).users["9"].cqi == 15
    for packed in (b"\xff", encode(user(9, 16)), encode(user(0, 1)), encode(user(9, 1), user(9, 2))):
        assert messages.read_metrics(packed) is None


def test_the_status_line():
    status, users = Status(0.5), {"9": messages.UserMetrics(9, 0, 1000, 5, 0, 0)}
    for slot in (1, 2, 3, 4, 5, 6, 9):
        status.count(messages.Metrics(slot, users), answered=True, overruled=slot == 3)
    assert status.line() == "1 user(s), 16.00 Mbit/s, 50.0% of replies in time"
    assert status.line().startswith("no metrics")


class Wired:
    """The gNB's sockets. Each slot waits for its reply, so that no test depends on the machine's speed."""

    def __init__(self, folder, context):
        self.flags = [
            part for n in ("metrics", "weights", "mcs") for part in (f"--{n}", f"ipc://{folder}/{n}")
        ]
        self.metrics, self._weights = context.socket(zmq.PUB), context.socket(zmq.SUB)
        self.metrics.bind(self.flags[1])
        self._weights.subscribe(b"")
        self._weights.connect(self.flags[3])

    def run(self, gnb, slots):
        for _ in range(slots + 1200):
            self.metrics.send(gnb.step())
            while gnb.answered != gnb.slot and self._weights.poll(100):
                gnb.hear(self._weights.recv())
            if not (slots := slots - (gnb.answered == gnb.slot)):
                return
        pytest.fail("no replies came")

    @contextmanager
    def controller(self, *flags):
        command = [SLOTWISE, "edgeric", *self.flags, *map(str, flags)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as process:
            try:
                assert "52 resource blocks" in process.stdout.readline()
                yield process
            finally:
                process.kill()


@pytest.fixture
def wired(tmp_path_factory):
    context = zmq.Context()
    yield (sockets := Wired(tmp_path_factory.mktemp("z"), context))
    context.destroy(linger=0)
    del sockets


@pytest.mark.slow
def test_a_gbr_in_mid_run_and_restarts_of_both_sides(service, wired):
    flags = ("--url", service.url, "--cell", "gnb", "--units", UNITS)
    with Client(service.url, cell="gnb") as client:
        with wired.controller(*flags):
            wired.run(gnb := Gnb(fading(4)), 300)
            wired.metrics.send(b"\xff garbage")
            while client.cell()["arm_count"] < 4:
                wired.run(gnb, 20)
            client.replace_arm("17924", {"model": FLOW, "min_rate": 3}, wait=True)
            wired.run(gnb, 1500)
            wired.run(gnb := Gnb(fading(4)), 3000)  # The GBR may have been 150 ms ahead at the restart.
            assert gnb.rates()[3] > 0.95 * 3
        with wired.controller(*flags) as process:
            wired.run(gnb, 50)
            assert any("4 user(s)" in line for line in process.stdout)
            process.send_signal(signal.SIGTERM)
            assert process.wait() == 0
        assert (client.cell()["attached"], client.cell()["last_slot"]) == (False, gnb.slot)
        assert client.arm("17924")["rate"] == pytest.approx(3, rel=0.15)


@pytest.mark.slow
def test_a_scenario_without_a_service(wired, tmp_path):
    (file := tmp_path / "cell.json").write_text(
        json.dumps({"arms": [{"id": 17921, "model": FLOW, "max_rate": 1}]})
    )
    with wired.controller("--scenario", file):
        wired.run(gnb := Gnb(fading(2)), 1500)
    assert gnb.rates()[0] == pytest.approx(1, rel=0.15)
    refused = slotwise("edgeric", *wired.flags, "--weights", "nowhere")
    assert (refused.returncode, refused.stderr.startswith("slotwise: --weights:")) == (1, True)
