"""An attached cell's log holds chunks of slots. Its oracle is a twin that gets the same reports over HTTP."""

import json
import struct

import numpy as np
import pytest
import redis

from slotwise_client import Client
from tests.commands import invoke
from tests.stores import keys, logged_slots, plan_once

FLOW, UNKNOWN, HIDDEN = {"kind": "flow"}, {"kind": "unknown", "n_states": 4}, {"kind": "channel"}


@pytest.fixture
def bare_store(bare):
    with redis.Redis.from_url(bare.store_url) as connection:
        yield connection


@pytest.fixture
def twins(bare, new_cell):
    """Makes two equal cells on the service without a worker, and attaches the first."""
    clients = []

    def make(model, **settings):
        cells = [new_cell(on=bare, capacity=1, **settings) for _ in range(2)]
        for cell in cells:
            cell.ok("POST", "/arms", {"ids": ["a", "b", "c"], "model": model})
            plan_once(bare, cell)
            clients.append(Client(bare.url, cell=cell.name))
        clients.append(clients[-2].attach())
        return *cells, clients[-1], clients[-2]

    yield make
    for client in reversed(clients):
        client.close()


def play(reporters, slots, model):
    """Report random states, with what was applied and its reward or ack. Every other feedback is late."""
    random = np.random.default_rng(slots[0])
    for place, slot in enumerate(slots):
        states = None if model is HIDDEN else dict(zip("abc", random.integers(1, 4, 3).tolist(), strict=True))
        arm, good = "abc"[random.integers(3)], bool(random.random() < 0.7)
        told = {"acks": {arm: good}} if model is HIDDEN else {"rewards": {arm: slot * good}}
        told = {"delivered": {arm: slot}} if model is FLOW else told | {"applied": {arm: "default"}}
        feedback = told | {"slot": slots[place - 1 - 3 * (place % 2)]} if place > 3 else None
        for reporter in reporters:
            reporter.report(states, slot=slot, feedback=feedback)


def rows(cell):
    return cell.send("GET", "/transitions").text.splitlines()[1:]


def test_its_log_follows_the_arms_that_leave_and_join_later(twins):
    ours, twin, attached, client = twins(UNKNOWN)
    play([attached, client], range(70), UNKNOWN)
    for cell in (ours, twin):  # The holder has not yet heard of this, and may still have slots to send.
        cell.ok("DELETE", "/arms/a")
        cell.ok("POST", "/arms", {"ids": ["d", "a"], "model": UNKNOWN})
    attached.close()
    assert rows(ours) == rows(twin)
    assert len(rows(twin)) == 2 * 69


@pytest.mark.parametrize("step", [1, 1000])
def test_its_log_keeps_log_slots_however_far_apart_their_numbers_are(twins, bare_store, step):
    ours, twin, attached, client = twins(UNKNOWN, log_slots=40, policy="round-robin")
    slots = [pair * 2 * step + half for pair in range(120) for half in (0, 1)]
    for slot in slots[:190]:
        for reporter in (attached, client):
            reporter.report({"a": slot % 4}, slot=slot)
    attached.close()
    stored = logged_slots(bare_store.xrange(keys.of_cell(ours.name).log))
    assert stored == slots[190 - len(stored) : 190]
    assert 40 <= len(stored) < 40 + 3 + 50  # at most a segment and a chunk more
    assert rows(ours) == rows(twin) != []
    for slot in slots[190:]:  # Single slots push the chunks out.
        for cell in (ours, twin):
            cell.served({"a": slot % 4}, slot=slot)
        assert slot != slots[200] or rows(ours) == rows(twin)
    assert logged_slots(bare_store.xrange(keys.of_cell(ours.name).log)) == slots[-40:]


@pytest.mark.slow
def test_a_log_of_large_chunks_keeps_about_32_mib(bare, new_cell, bare_store):
    cell, count = new_cell(on=bare, policy="round-robin"), 10_000
    roster = cell.ok("POST", "/arms", {"ids": list(map(str, range(count))), "model": UNKNOWN})["roster"]
    with Client(bare.url, cell=cell.name) as client, client.attach() as attached:
        for slot in range(400):
            attached.report([1] * count, rewards=[0.5] * count if slot else None, roster=roster)
            if slot % 50 == 0:
                attached.flush()
    log = bare_store.xrange(keys.of_cell(cell.name).log)
    assert 32 <= sum(len(value) for _, fields in log for value in fields.values()) / 2**20 < 35
    assert 0 < logged_slots(log)[0] < logged_slots(log)[-1] == 399
    cell.ok("DELETE")


def test_a_backup_has_its_chunks(twins, bare, tmp_path):
    ours, twin, attached, client = twins(UNKNOWN)
    play([attached, client], range(70), UNKNOWN)
    attached.close()
    assert invoke("backup", tmp_path / "b.zip", "--redis-url", bare.store_url).exit_code == 0
    expected = rows(twin)
    ours.ok("DELETE")
    assert invoke("restore", tmp_path / "b.zip", "--redis-url", bare.store_url, "--replace").exit_code == 0
    assert rows(ours) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "policy", "plans"),
    [(FLOW, "auto", 1), (FLOW, "qos", 1), (UNKNOWN, "round-robin", 3), (HIDDEN, "round-robin", 3)],
)
def test_every_slot_is_learned_but_a_plan_that_changes_no_decision_waits(
    twins, bare, bare_store, model, policy, plans
):
    ours, twin, attached, client = twins(model, policy=policy)
    first = ours.ok("GET")["plan_version"]

    def learn(start, slots=200):
        play([attached, client], range(start, start + slots), model)
        attached.flush()
        for cell in (ours, twin):
            plan_once(bare, cell)
        attached.flush()

    for start in (0, 200, 400):
        learn(start)
    assert [cell.ok("GET")["plan_version"] - first for cell in (ours, twin)] == [plans, 3]
    assert ours.ok("GET", "/export", learned=True) == twin.ok("GET", "/export", learned=True)
    assert ours.ok("GET", "/export", learned=True) != ours.ok("GET", "/export")
    bare_store.hincrbyfloat(keys.of_cell(ours.name).head, "planned_at", -60)
    learn(600, 300)
    assert ours.arm("a")["estimate"] == twin.arm("a")["estimate"]
    assert (ours.ok("GET")["learned_slots"], ours.ok("GET")["dropped_slots"]) == (900, 0)


def test_a_large_cell_of_flows_is_planned_only_when_asked_or_released(bare, new_cell):
    cell = new_cell(on=bare, resources={f"band-{n}": 1 for n in range(52)}, log_slots=16)
    cell.ok("POST", "/arms", {"ids": list("abcde"), "model": FLOW})
    plan_once(bare, cell)

    def learned_after_ten_slots(reporter, flush=lambda: None):
        for _ in range(10):
            reporter.report({"a": 9, "b": 9})
        flush()
        plan_once(bare, cell)
        return cell.ok("GET")["learned_slots"] or 0

    with Client(bare.url, cell=cell.name) as client:
        with client.attach() as attached:
            assert [learned_after_ten_slots(attached, attached.flush) for _ in range(2)] == [0, 0]
            client.retrain(wait=False)
            assert [learned_after_ten_slots(attached, attached.flush) for _ in range(2)] == [30, 30]
        assert max(learned_after_ten_slots(client) for _ in range(25)) > 200  # A plan is due every 200.


def test_a_chunk_as_format_6_stores_it_is_read(bare, new_cell, bare_store):
    """The entry is written out here byte by byte, so that a change of the format fails this test."""
    cell = new_cell(on=bare)
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": UNKNOWN})
    cell.served({}, slot=9)
    columns = {  # The chunk has the slots 7 to 9 of arm b, of an arm that is gone, and of arm a.
        "state": ("q", [3, 3], [1, 0, 2, 3, 0, -1, 0, 0, 1]),
        "action": ("q", [3, 3], [1, 0, 0, 0, 1, 0, 0, 0, 1]),
        "rewards": ("d", [2, 3], [0.25, 9, 9, 0.5, 9, 9]),
        "state.of": ("q", [6], [0, -1, 1, -1, 2, -1]),
        "action.of": ("q", [6], [0, -1, 1, -1, 2, -1]),
        "rewards.of": ("q", [4], [2, -1, 2, 7]),
    }
    layout = [[name, {"q": "<i8", "d": "<f8"}[code], shape] for name, (code, shape, _) in columns.items()]
    packed = struct.pack("<I", 508) + json.dumps([None, layout]).encode().ljust(508)
    packed += b"".join(struct.pack(f"<{len(values)}{code}", *values) for code, _, values in columns.values())
    entry = {"slots": struct.pack("<3q", 7, 8, 9), "serials": struct.pack("<3q", 1, -1, 0), "rows": packed}
    entry["versions"] = struct.pack("<3q", 1, 1, 2)
    bare_store.pipeline().delete(log := keys.of_cell(cell.name).log).xadd(log, entry, "9-1").execute()
    assert [row.split(",")[:6] for row in rows(cell)] == [
        ["b", "1", "1", "0.5", "", "3"],
        ["b", "3", "0", "0.25", "", "0"],
    ]
