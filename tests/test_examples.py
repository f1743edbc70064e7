"""The demo, the examples and the load tests' machinery, run as a user runs them."""

import asyncio
import re
import shutil
import signal
import subprocess
import sys
from itertools import groupby, takewhile
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from clients.load.connection import Connection
from clients.load.controller import Controller
from clients.load.stores import eventually
from tests.processes import SLOTWISE, environment, is_alive

EXAMPLES = Path(__file__).parents[1] / "examples"


def output(service, name, where=None):
    program = "sh" if name.endswith(".sh") else sys.executable
    return subprocess.check_output(
        [program, EXAMPLES / name, where or service.url], text=True, env=environment(), timeout=200
    )


def decimals(text):
    return list(map(float, re.findall(r"\d+\.\d+", text)))


@pytest.mark.parametrize("where", [None, "in-process"])
def test_cqi_shares(service, where):
    shares = decimals(output(service, "cqi_shares.py", where))[::2]
    assert sum(shares) == pytest.approx(2, abs=0.01)
    assert min(shares) == pytest.approx(0.1 * 0.894, abs=0.005)  # nothing is owed in its slots at CQI 0
    assert shares[0] > 0.6


def test_multichannel_age(service):
    age, bound = decimals(output(service, "multichannel_age.py"))
    assert age == pytest.approx(bound, rel=0.05)


@pytest.mark.slow
def test_ack_sensing(service):
    text = output(service, "ack_sensing.py")
    assert decimals(text)[0] > 0.6
    assert "peak power 4 W" in text


@pytest.mark.slow
def test_shadow_learning(service):
    old, new = decimals(output(service, "shadow_learning.py"))
    assert new > 1.2 * old


def test_report_only(service):
    words = output(service, "report_only.py").split()
    assert int(words[0]) >= 6
    assert words[-6:] == ["has", *(f"rnti-{n}" for n in range(11, 16))]


@pytest.mark.skipif(not shutil.which("curl"), reason="they need curl; on Debian, `apt install curl`")
def test_plain_curl(service):
    assert re.findall(r'"assignments":{"(ue-\d)"', output(service, "plain_curl.sh")) == [
        "ue-2",
        "ue-1",
        "ue-2",
    ]


@pytest.mark.slow
def test_the_demo_keeps_the_promises_that_proportional_fair_misses_and_leaves_nothing_behind(tmp_path):
    variables = environment(TMPDIR=str(tmp_path), SLOTWISE_API_KEY="not for the demo")
    command = [SLOTWISE, "demo", "--port", "0", "--rate", "1000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path, env=variables) as demo:
        try:
            url = next(line for line in demo.stdout if line.startswith("Dashboard")).split()[1]
            assert "<title>Slotwise" in httpx.get(url).text
            row = next(line for line in demo.stdout if line.startswith("     600"))
            children = psutil.Process(demo.pid).children(recursive=True)
        finally:
            demo.send_signal(signal.SIGINT)
    ours, fair, qos = np.array(row.replace("%", "").split()[1:], float).reshape(3, 4)
    assert min(ours[1:].min(), qos[1:].min()) >= 95 > fair[1:].min()
    assert ours[0] > 0.9 * fair[0]
    assert demo.returncode == 0
    assert eventually(lambda: not any(map(is_alive, children)))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_demo_shows_a_suspension_that_ends_and_a_cell_that_learns_in_half_a_minute_of_slots():
    command = [SLOTWISE, "demo", "--port", "0", "--rate", "1000", "--seed", "5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment()) as demo:
        try:
            text = " ".join("".join(takewhile(lambda line: line[:8] != "   2,600", demo.stdout)).split())
            addresses = {cell: url for url, cell in re.findall(r"(http://\S+)/#cell=(\w+)", text)}
            events = [
                event
                for cell in ("camera", "sensors")
                for event in httpx.get(f"{addresses[cell]}/cells/{cell}/events").json()["events"]
                if event["kind"] in ("suspended", "resumed", "drift")
            ]
        finally:
            demo.send_signal(signal.SIGINT)
    # The worker may find the sensors' drift in one round of learning, or in several.
    assert [kind for kind, _ in groupby(event["kind"] for event in events)] == [
        "suspended",
        "resumed",
        "drift",
    ]
    assert all(f"[{event['kind']}] {event['detail']}" in text for event in events)
    assert text.count("[suspended]") == text.count("[resumed]") == 1
    assert re.search(r"basement.*\[suspended].*comes out.*\[resumed].*change places.*\[drift].*\[plan]", text)
    # Serving each sensor in turn on its good band gives a mean age of 3 x (1 + 0.1) / (2 x 0.9) + 1/2.
    first, _, learned, misled, _, relearned = map(float, re.findall(r"mean age in .*? was (\S+)", text))
    assert max(learned, relearned) < 1.2 * (3 * 1.1 / 1.8 + 0.5) < min(first, misled)


def test_a_load_controller_counts_slots_and_errors(service):
    async def drive(controller):
        async with Connection(service.port) as link:
            served = await controller.drive(link, slots=30)
            controller.name = "no-such-cell"
            return served, await controller.drive(link, slots=5, rate=500)

    served, refused = asyncio.run(drive(Controller(service.url, "load", 20, compact=True)))
    assert (len(served.latencies), served.errors, refused.latencies, refused.errors) == (30, 0, [], 5)
    assert service.http.get("/cells/load").json()["last_slot"] == 29
