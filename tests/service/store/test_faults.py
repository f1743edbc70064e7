"""Faults in real processes. After each, a seeded cell must have decided as its undisturbed twin did."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import redis

from clients.load.stores import eventually
from slotwise_client import Client
from tests.arms import CHANNEL, CQI, PAPER
from tests.processes import Served
from tests.stores import LossyLine, keys

ARMS = [
    {"ids": list("abc"), "model": PAPER, "min_share": 0.2},
    {"ids": list("de"), "model": {"kind": "age", "success": 0.7}},
    {"id": "f", "model": CHANNEL, "min_share": 0.1},
]
SLOTS = 120


@pytest.fixture
def embedded_store(victim):
    with redis.Redis.from_url(victim.store_url) as connection:
        yield connection


@pytest.fixture(scope="module")
def lossy(victim, tmp_path_factory):
    """A line that loses replies, and a replica that reaches the store through it."""
    line = LossyLine(victim.data_dir / "store.sock")
    replica = Served(tmp_path_factory.mktemp("lossy"), "--redis-url", line.url, "--no-worker")
    yield line, replica
    replica.close()
    line.close()


def drive(url, name, fault=lambda: None):
    """The decisions and the arms' records. The fault strikes from another thread as the slots go on."""
    random = np.random.default_rng(0)
    with Client(url, cell=name, retries=30) as client, ThreadPoolExecutor(1) as pool:
        client.apply(
            {"cell": {"capacity": 2, "seed": 7, "policy": "whittle", "guard": True}, "arms": ARMS}, wait=True
        )
        decisions, acks = [], None
        for slot in range(SLOTS):
            if slot == 20:
                strike = pool.submit(fault)
            if slot == SLOTS - 20:
                strike.result()
            states = dict(zip("abcde", random.integers(1, 4, 5).tolist(), strict=True))
            decisions.append(client.report(states, acks=acks).assignments)
            acks = {"f": bool(random.integers(2))} if "f" in decisions[-1] else None
        return decisions, client.arms(), client.cell()["mean_reward"]


@pytest.fixture(scope="module")
def undisturbed(victim):
    return drive(victim.url, "undisturbed")


@contextmanager
def paused(served):
    (store,) = served.children("store")
    store.suspend()
    try:
        yield
    finally:
        store.resume()


@contextmanager
def full(store):
    store.config_set("maxmemory", 1)
    try:
        yield
    finally:
        store.config_set("maxmemory", 0)


@pytest.mark.parametrize("fault", ["api", "worker", "store", "restart", "pause", "full", "scripts"])
@pytest.mark.slow
def test_no_fault_changes_a_decision(victim, embedded_store, undisturbed, new_cell, fault):
    def strike():
        if fault in ("pause", "full"):
            with paused(victim) if fault == "pause" else full(embedded_store):
                time.sleep(2 if fault == "pause" else 0.3)
        elif fault == "scripts":
            embedded_store.script_flush()
        elif fault == "restart":
            victim.children("store")[0].terminate()
        else:
            victim.children(fault)[0].kill()

    assert drive(victim.url, f"after-{fault}", strike) == undisturbed
    assert embedded_store.xlen(keys.of_cell(f"after-{fault}").log) == SLOTS
    if fault in ("api", "worker"):
        eventually(lambda: f'role="{fault}"' in victim.log.read_text().lower())
        assert new_cell(on=victim).add("b", PAPER)["status"] == "ready"


@pytest.mark.parametrize("losses", [1, 2], ids=["resent by the service", "resent by the client"])
@pytest.mark.slow
def test_a_lost_reply_changes_no_decision(lossy, undisturbed, losses):
    line, replica = lossy
    assert drive(replica.url, f"lost-{losses}", lambda: line.lose_replies(b"digest", losses)) == undisturbed
    assert line.to_lose == 0


def test_a_write_whose_reply_was_lost_is_applied_once(lossy, new_cell):
    line, replica = lossy
    cell, rows = new_cell(on=replica), "arm,state,action,next_state\na,1,1,2\n"
    line.lose_replies(b"HSET", 1)
    assert cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": CQI})["created"] == 2
    assert line.to_lose == 0
    line.lose_replies(b"digest", 1)
    assert [cell.ok("POST", "/slots", {})["slot"] for _ in range(2)] == [0, 1]
    assert line.to_lose == 0

    def send(key):
        return replica.http.post(
            f"/transitions?cell={cell.name}", content=rows, headers={"Idempotency-Key": key}
        )

    line.lose_replies(b"XADD", 3)  # the first try and both repeats
    assert [send(key).status_code for key in ("first", "first", "second")] == [503, 200, 200]
    assert cell.send("GET", "/transitions").text.count("\na,") == 2


def test_a_paused_store_gives_every_request_its_503_and_not_one_after_another(victim, new_cell):
    cell = new_cell(on=victim)
    cell.add("a", CQI)
    requests = [("POST", "/slots", {"slot": 0}), ("GET", "", None), ("DELETE", "/arms/ghost", None)] * 20
    victim.http.timeout = 20  # in turn, they would take over a minute
    with paused(victim), ThreadPoolExecutor(len(requests) + 1) as pool:
        metrics = pool.submit(victim.http.get, "/metrics")
        replies = list(pool.map(lambda request: cell.send(*request), requests))
        assert "slotwise_store_up 0.0" in metrics.result().text
        assert victim.http.get("/healthz").status_code == 200
    victim.http.timeout = 120
    assert {(reply.status_code, reply.headers["Retry-After"]) for reply in replies} == {(503, "1")}
    assert cell.ok("POST", "/slots", {"slot": 0})["slot"] == 0


def test_a_full_store_refuses_writes_whole_and_lets_a_cell_be_deleted(victim, embedded_store, new_cell):
    cell = new_cell(on=victim)
    cell.add("a", PAPER)
    with full(embedded_store):
        for request in (("POST", "/slots", {}), ("POST", "/arms", {"id": "b", "model": CQI})):
            assert cell.refused(*request)[::2] == (
                503,
                "the store is out of memory; send the same request again",
            )
        assert (cell.ok("GET")["arm_count"], cell.ok("GET")["last_slot"]) == (1, None)
        cell.ok("DELETE", "/arms/a")
        cell.ok("DELETE")
    assert not embedded_store.exists(*keys.of_cell(cell.name))


def test_a_client_that_leaves_mid_request_gets_all_of_its_slot_or_none(victim, new_cell):
    cell, body = new_cell(on=victim), b'{"slot": 0, "states": {"a": 3}}'
    cell.add("a", CQI)
    head = f"POST /slots?cell={cell.name} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n".encode()
    with socket.create_connection(("127.0.0.1", victim.port)) as leaver:
        leaver.sendall(head + body[:10])
    assert cell.ok("GET")["last_slot"] is None
    with paused(victim), socket.create_connection(("127.0.0.1", victim.port)) as leaver:
        leaver.sendall(head + body)
        time.sleep(0.2)
    assert cell.ok("POST", "/slots", body)["assignments"] == {"a": "default"}
    assert (cell.ok("GET")["last_slot"], cell.arm("a")["share"]) == (0, 1)


@pytest.mark.parametrize("fate", ["deleted", "changed"])
def test_a_cell_that_goes_or_changes_during_its_job(victim, embedded_store, new_cell, fate):
    cell, (worker,) = new_cell(on=victim, policy="whittle", discount=0.75), victim.children("worker")
    slow = [{"id": n, "model": {"kind": "age", "success": 0.3 + n / 100}} for n in range(10)]
    eventually(
        lambda: not embedded_store.exists(keys.lease(cell.name)) and cell.ok("GET")["status"] == "ready"
    )
    cell.ok("PUT", "/scenario", {"cell": {"policy": "auto"}, "arms": [*slow, {"id": "p", "model": PAPER}]})
    eventually(lambda: embedded_store.exists(keys.lease(cell.name)))
    worker.suspend()
    assert cell.ok("GET")["status"] == "solving"
    cell.ok(*(("DELETE",) if fate == "deleted" else ("PUT", "", {"policy": "myopic"})))
    worker.resume()
    if fate == "deleted":
        assert eventually(lambda: not embedded_store.keys(f"*{{{cell.name}}}*"))
    else:
        eventually(lambda: cell.ok("GET")["status"] == "ready")
        assert cell.arm("p")["indices"]["default"] == [-4, 1, 1, -4]  # the gain in one slot
