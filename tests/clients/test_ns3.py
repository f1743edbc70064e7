from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from clients.ns3 import program
from clients.ns3.cell import MEASURED_FROM_MS, Run, Scheduler
from clients.ns3.comparison import simulate
from clients.ns3.fading import eva_trace
from clients.ns3.figures import Figures, measure
from clients.ns3.schedulers import BRIDGE, PF, slotwise
from clients.ns3.targets import TARGETS

needs_ns3 = pytest.mark.skipif(
    not program.can_build(),
    reason="they need ns-3; on Debian, `apt install g++ libns3-dev libcurl4-openssl-dev nlohmann-json3-dev`",
)


def short(mix, scheduler):
    return Run("reference", mix, scheduler, seed=1, seconds=1)


@needs_ns3
@pytest.mark.slow
def test_passing_through_gives_every_packet_the_time_that_it_has_under_pf():
    stock = short("mixed", PF)
    relayed = replace(stock, scheduler=Scheduler("relayed", BRIDGE, (("PassThrough", "true"),)))
    logs = program.simulate(stock.describe())
    assert program.simulate(relayed.describe()) == logs
    assert measure(stock, logs).summary["cell"] > 5


@needs_ns3
@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.slow
def test_the_service_gets_video_and_voice_through_in_time(service, delay):
    # One missed grant stalls five voice packets, which is too large a part of one second's.
    run = replace(short("mixed", slotwise(delay=delay)), seconds=2)
    figures = simulate(run, service.url).summary
    assert figures["video"] > 0.9
    assert figures["voice"] > 0.9
    assert figures["full_buffer"] > 3


@needs_ns3
def test_a_refusal_ends_the_run_with_the_services_message(service):
    with pytest.raises(program.Failed, match=r"422 .*policy"):
        simulate(short("full", slotwise(policy="no-such")), service.url)


def test_fading_has_unit_power_and_the_classical_autocorrelation():
    power = 10 ** (eva_trace(70, seed=1, blocks=25, ms=20_000) / 10)
    assert power.mean() == pytest.approx(1, abs=0.05)
    for lag in (2, 5):
        measured = np.corrcoef(power[:, lag:].ravel(), power[:, :-lag].ravel())[0, 1]
        assert measured == pytest.approx(j0(2 * np.pi * 70 * lag / 1000) ** 2, abs=0.05)


def test_a_lost_packet_is_as_late_as_a_slow_one():
    log = {"sent_us": [600_000] * 4, "received_us": [610_000, 680_000, 750_000, -1]}
    figures = measure(short("mixed", PF), [log] * 10).summary
    assert (figures["video"], figures["voice"], figures["gap_ms"]) == (0.5, 0.25, 750)


def test_a_hole_across_two_whole_seconds_shows_in_full_in_the_sliding_one():
    times = [1000 * (MEASURED_FROM_MS + ms) for ms in range(0, 2000, 10) if not 800 <= ms < 1200]
    run = replace(short("gbr", PF), seconds=2)
    figures = measure(run, [{"sent_us": times, "received_us": times}] * 10).summary
    assert figures["gbr_sliding_second"] == pytest.approx(figures["gbr_worst_second"] * 60 / 80)


def test_one_seed_that_misses_a_gbr_misses_the_target():
    def seed(cell, gbr):
        return Figures({"cell": cell, "gbr": gbr, "gbr_worst_second": 0.95}, [])

    results = {("reference", "gbr"): {"slotwise": [seed(9, 1.05), seed(9, 0.98)], "pss-tuned": [seed(7, 1)]}}
    verdicts = {target.figure: verdict[0] for target in TARGETS if (verdict := target.judge(results))}
    assert verdicts == {"cell": True, "gbr": False, "gbr_worst_second": True}
