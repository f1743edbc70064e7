"""The holder, the service or the network fails. A flow alone gets 1 Mbit/s in each slot, so sums tell all."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import pytest
import redis

from clients.load.stores import eventually
from slotwise_client import Client, Refused, Unavailable
from slotwise_solver.attachment.batches import MOST_SLOTS
from slotwise_solver.attachment.checks import read_batch
from tests.memories import unpack
from tests.stores import keys, logged_slots

SCENARIO = {
    "cell": {"capacity": 1, "log_slots": 10_000},
    "arms": [{"id": "a", "model": {"kind": "flow", "rates": [1], "symbols": 1000, "transitions": [[1]]}}],
}
HOLDER = """
import sys, time
from slotwise_client import Client, Refused
cell = Client(sys.argv[1], cell=sys.argv[2]).attach()
try:
    while True:
        print(cell.report({"a": 0}).slot, flush=True)
        time.sleep(0.005)
except Refused as refusal:
    print(refusal.code)
"""


def whole(served, name):
    """Its count of slots, once the head, the memory and the log are seen to agree."""
    cell = keys.of_cell(name)
    with redis.Redis.from_url(served.store_url) as store:
        reading = store.pipeline().hmget(cell.head, "slots", "last_slot").get(cell.memory).xrange(cell.log)
        (slots, last), packed, log = reading.execute()
    meta, memory = unpack(packed)
    assert int(slots) - 1 == int(last) == meta["slot"] == memory["reward"].item()
    logged = logged_slots(log)
    assert logged == list(range(int(slots) - len(logged), int(slots)))
    return int(slots), len(logged)


@contextmanager
def holder(served, name):
    with Client(served.url, cell=name) as client:
        client.apply(SCENARIO)
        command = [sys.executable, "-c", HOLDER, served.url, name]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                eventually(lambda: (client.cell()["last_slot"] or 0) > 50, 120)
                yield client, process
            finally:
                process.kill()


def takes_a_slot(client):
    try:
        return client.report({"a": 0})
    except Refused as refusal:
        if refusal.code != "cell_attached":
            raise


@pytest.mark.slow
def test_a_killed_holder_leaves_a_whole_cell_that_is_soon_free(service, store):
    with holder(service, "killed") as (client, process):
        process.kill()
        decided = int(process.stdout.read().split()[-1]) + 1
        assert 0 < store.pttl(keys.hold("killed")) <= 5000
        slot = eventually(lambda: takes_a_slot(client)).slot
    assert 50 < slot <= decided + 1
    assert whole(service, "killed") == (slot + 1, slot + 1)


@pytest.mark.slow
def test_a_holder_that_was_frozen_past_its_lease_is_told_and_writes_nothing(service):
    with holder(service, "frozen") as (client, process):
        process.send_signal(signal.SIGSTOP)
        eventually(lambda: not client.cell()["attached"])
        with client.attach() as later:
            slot = later.report({"a": 0}).slot
            process.send_signal(signal.SIGCONT)
            assert process.stdout.read().split()[-1] == "lease_lost"
    assert whole(service, "frozen") == (slot + 1, slot + 1)


@pytest.mark.slow
def test_a_service_that_is_killed_among_batches_gets_each_slot_once(serve, outside):
    served = serve("--redis-url", outside, "--no-worker")
    with holder(served, "outage") as (client, process):
        served.kill()
        before, _ = whole(served, "outage")
        serve("--redis-url", outside, "--no-worker", port=served.port)
        decided = next(line for line in process.stdout if int(line) > before + 300)
        eventually(lambda: client.cell()["last_slot"] > int(decided))
    slots, logged = whole(served, "outage")
    assert slots == logged > before + 300


class Unreliable(httpx.HTTPTransport):
    """`fault` is None, "request" or "reply": what is lost of each batch, from the first that has slots."""

    fault, lost = None, 0

    def handle_request(self, request):
        batch = request.method == "POST" and "/holders/" in request.url.path
        fault = self.fault if batch and (self.lost or read_batch(request.content).chunks) else None
        if fault != "request":
            (response := super().handle_request(request)).read()
        if fault:
            self.lost += 1
            raise httpx.ReadError("lost")
        return response


@pytest.mark.parametrize("fault", ["request", "reply"])
@pytest.mark.slow
def test_it_decides_through_an_outage_in_bounded_memory_and_counts_what_it_drops(service, store, fault):
    name, network, count = f"lost-{fault}", Unreliable(), MOST_SLOTS + 1000
    with Client(service.url, cell=name, transport=network) as client:
        client.apply(SCENARIO)
        with client.attach() as cell:
            network.fault = fault
            cell.report({"a": 0})
            eventually(lambda: network.lost)
            assert all(cell.report({"a": 0}).grants for _ in range(count - 1))
            with pytest.raises(Unavailable, match="not stored"):
                cell.flush(timeout=0.2)
            store.delete(keys.hold(name))  # its lease runs out, but nobody takes the cell
            network.fault = None
        assert client.arm("a")["mean_reward"] == 1
    logged = len(logged_slots(store.xrange(keys.of_cell(name).log)))
    assert int(store.hget(keys.of_cell(name).head, "slots")) == count == logged + cell.dropped_slots
    assert MOST_SLOTS - 100 <= logged <= MOST_SLOTS + 1


def test_an_arm_that_joined_and_left_while_replies_were_lost_is_gone(service):
    network = Unreliable()
    with Client(service.url, cell="lost-joins", transport=network) as client:
        client.configure(template={"model": {"kind": "flow"}}, expire_after=3)
        with client.attach() as cell:
            network.fault = "reply"
            cell.report({"passing": 9})
            eventually(lambda: network.lost and client.arms())
            for _ in range(5):
                cell.report({"staying": 9})
            client.register({"id": "own", "model": {"kind": "flow"}})
            time.sleep(0.1)
            network.fault = None
            cell.flush()
            assert len(cell.report({"own": 9, "staying": 9}).grants) == 1
        assert [arm["id"] for arm in client.arms()] == ["own", "staying"]
