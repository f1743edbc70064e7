"""Events, history and the age of the figures, over HTTP and in an attached cell."""

import threading
import time

import numpy as np
import pytest
from msgspec import msgpack

from slotwise_client import Client, Unavailable
from slotwise_solver import Scheduler
from slotwise_solver.attachment.attached import AttachedCell
from slotwise_solver.attachment.handover import PROTOCOL
from tests.commands import invoke
from tests.conftest import CellHandle
from tests.learning import World, payouts, unknown
from tests.memories import pack, unpack
from tests.stores import keys

FLOW = {"kind": "flow"}
SETTINGS = {
    "capacity": 25,
    "slot_ms": 20,
    "template": {"model": FLOW},
    "expire_after": 5,
    "slices": {"s": {}},
}
ARMS = [{"id": "gbr", "model": FLOW, "min_rate": 0.1, "slice": "s"}, {"id": "bulk", "model": FLOW}]


def story(cell, slots=range(680)):
    """A GBR drives to the edge and back, and a visitor passes. The rule's second is 200 of these slots."""
    for slot in slots:
        visitor = {"visitor": 7} if 100 <= slot < 110 else {}
        cell.report({"gbr": 1 if 150 <= slot < 360 else 10, "bulk": 9} | visitor, slot=slot)


def timeless(entries):
    return [{key: value for key, value in each.items() if key not in ("id", "time")} for each in entries]


def journal(cell):
    return [timeless(part) for part in (cell.events(), cell.history(), cell.history("gbr"))]


@pytest.fixture(scope="module")
def expected():
    story(cell := Scheduler({"cell": SETTINGS, "arms": ARMS}))
    kinds = ["joined", "joined", "joined", "left", "starved", "suspended", "resumed"]
    assert ([event["kind"] for event in cell.events()], len(cell.history("gbr"))) == (kinds, 13)
    return journal(cell)


@pytest.fixture
def client(service, new_cell):
    with Client(service.url, cell=new_cell(**SETTINGS).name) as client:
        client.register(ARMS)
        yield client


def name_of(client):
    return client.cell()["name"]


def test_replicas_tell_what_one_process_tells(replica, client, expected):
    name = name_of(client)
    with Client(replica.url, cell=name) as other:
        for start in range(0, 680, 40):
            story(other if start % 80 else client, range(start, start + 40))
        story(other, [670])  # A repeat adds nothing.
        assert journal(other) == expected
    events = client.events()
    client.remove_arm("bulk")
    assert [event["kind"] for event in client.events(after=events[-1]["id"])] == ["left"]


def test_an_attached_cell_tells_the_same_although_a_reply_is_lost(service, client, expected):
    path, sent, ready = f"/cells/{name_of(client)}/holders/me", [], threading.Event()

    def send(body):
        reply = service.http.post(path, content=body)
        assert reply.status_code == 200, reply.text
        sent.append(bool(msgpack.decode(body)["notes"]))
        if sent[-1] and sum(sent) == 1:
            story(cell, range(340, 680))
            raise Unavailable("the reply was lost")
        return reply.content

    take = service.http.put(path, params={"protocol": PROTOCOL}).content
    cell = AttachedCell(
        lambda: take, lambda body: ready.wait() and send(body), lambda: service.http.delete(path)
    )
    story(cell, range(340))
    ready.set()
    cell.flush()
    cell.close()
    assert (sum(sent), journal(client)) == (2, expected)
    assert client.cell()["seconds_since_report"] is not None


@pytest.mark.slow
def test_events_and_history_outlive_a_restart_and_a_backup_keeps_them(serve, expected, tmp_path):
    served = serve()
    with Client(served.url, cell="kept") as client:
        client.apply({"cell": SETTINGS, "arms": ARMS})
        story(client, range(400))
    served.kill()
    served = serve()
    with Client(served.url, cell="kept") as client:
        story(client, range(400, 680))
        assert journal(client) == expected
        events, where = client.events(), (tmp_path / "b.zip", "--redis-url", served.store_url)
        assert invoke("backup", *where).exit_code == 0
        served.http.delete("/cells/kept")
        client.configure(capacity=1)
        assert client.history() == []
        assert invoke("restore", *where, "--replace").exit_code == 0
        assert (client.events(), journal(client)) == (events, expected)


def test_the_list_of_cells_and_the_metrics_show_trouble_and_the_age_of_the_figures(service, client):
    name = name_of(client)

    def listed():
        return next(cell for cell in service.http.get("/cells").json()["cells"] if cell["name"] == name)

    def metric(which):
        lines = service.http.get("/metrics").text.splitlines()
        found = [line for line in lines if line.startswith(f'slotwise_cell_{which}{{cell="{name}"}}')]
        return float(found[0].split()[1]) if found else None

    assert listed()["seconds_since_report"] is client.cell()["seconds_since_report"] is None
    assert metric("seconds_since_report") is None
    story(client, range(349))
    before = time.time()
    story(client, [349])
    after = time.time()
    client.configure(**SETTINGS, seed=1)  # A change is no report.
    for age in (lambda: listed()["seconds_since_report"], lambda: metric("seconds_since_report")):
        asked, shown = time.time(), age()
        assert asked - after - 0.002 <= shown <= time.time() - before + 0.002
    assert [listed()[key] for key in ("arms_short", "suspended_arms", "starved_arms")] == [1, 1, 0]
    assert (metric("arms_short"), metric("airtime")) == (1, pytest.approx(1))
    assert listed()["rate"] == metric("rate_mbps") == pytest.approx(client.cell()["rate"], rel=0.03)

    cell = CellHandle(service.http, name)
    client.register({"ids": ["a-bulk-2", "other"], "model": FLOW})
    page = cell.ok("GET", "/arms", search="BULK", limit=1)
    assert ([arm["id"] for arm in page["arms"]], page["total"], page["next_offset"]) == (["bulk"], 2, 1)
    client.remove_arm("bulk")
    assert cell.ok("GET", "/arms", order="trouble")["arms"][0]["missed"] == ["min_rate"]
    assert [arm["id"] for arm in client.arms(search="s")] == ["gbr"]


def test_a_deadline_that_is_missed_counts_in_the_trend(new_cell):
    cell = new_cell(capacity=1)
    cell.add(["late"], FLOW | {"deadline_ms": 5})
    for slot in range(50):
        cell.served({"late": 1}, backlogs={"late": 1000 * (slot + 1)}, delays={"late": slot})
    assert (cell.ok("GET", "/trend")["points"][-1]["arms_short"], cell.arm("late")["missed"]) == (
        1,
        ["deadline_ms"],
    )


def test_the_trend_has_no_bound_while_the_plan_is_for_other_arms(new_cell):
    steady = FLOW | {"rates": [1]}
    cell = new_cell(capacity=2, template={"model": steady})
    cell.add(["a"], steady)
    for slot in range(100):
        cell.served({"a": 0, "b": 0} if slot == 99 else {"a": 0})
    bounds = [point["bound"] for point in cell.ok("GET", "/trend")["points"]]
    assert bounds == [pytest.approx(np.log(2 * 0.12), abs=1e-3), None]


def test_the_worker_tells_of_plans_outliers_and_drift_and_a_pin_is_told_too(service, new_cell):
    with Client(service.url, cell=new_cell(capacity=3).name) as client:
        client.register([{"id": n, "model": unknown(1)} for n in range(3)])
        world = World(client, 3)
        for means in ([0.5, 0.9, 0.5], [0.5, 0.9, 0.5], [0.5, 0.1, 0.5]):
            world.run(payouts(means, [1, 1, 0]), 130)
            client.retrain(wait=True)
            world.rewards[2] = 65535 if len(world.versions) == 130 else 0.5
        client.pin(version := client.cell()["plan_version"])
        events = client.events()
        told = {
            kind: [e["detail"] for e in events if e["kind"] == kind] for kind in ("outlier", "drift", "plan")
        }
        assert (len(told["outlier"]), len(told["drift"])) == (1, 1)
        versions = {int(text.split()[1].rstrip(",")) for text in told["plan"]}
        assert versions | {1} == {
            plan["version"] for plan in client.plans()
        }  # The first may have had no arms.
        assert any(text.startswith(f"Plan {version} was pinned") for text in told["plan"])


def test_a_stored_number_that_is_not_finite_is_told_of_once(client, store):
    story(client, range(3))
    cell = keys.of_cell(name_of(client))
    meta, columns = unpack(store.get(cell.memory))
    store.set(cell.memory, pack(meta, columns | {"reward": np.full(2, np.nan)}))
    store.hset(cell.head, "revision", "spoiled")
    story(client, range(3, 6))
    assert [(event["kind"], event["slot"]) for event in client.events()[2:]] == [("repaired", 3)]


def test_the_stored_journal_is_bounded(client, store):
    client.replace_arm("gbr", {"model": FLOW})
    client.configure(**SETTINGS | {"slot_ms": 1000})
    with client.attach() as cell:
        story(cell, range(700))
    for wave in range(6):
        client.register({"ids": [f"{wave}-{n}" for n in range(1001)], "model": FLOW})
    stored = keys.of_cell(name_of(client))
    assert [store.xlen(key) for key in (stored.history, stored.flow_history, stored.arm_events)] == [
        600,
        600,
        5000,
    ]
    assert [point["slot"] for point in client.history("bulk")] == list(range(100, 700))
    assert client.events()[0]["kind"] == "changed"


def test_bad_requests_name_their_cause(new_cell):
    cell = new_cell()
    assert cell.refused("GET", "/arms/nobody/history")[:2] == (404, "unknown_arm")
    assert CellHandle(cell.http, "nowhere").refused("GET", "/events")[0] == 404
    for query in ({"after": -1}, {"after": 2**64}, {"arm": "<b>"}, {"arms": "a"}):
        status, _, detail = cell.refused("GET", "/events", **query)
        assert (status, next(iter(query)) in detail) == (422, True)
    assert cell.ok("GET", "/events", arm="nobody", after=2**53 - 1) == {"events": [], "last_id": 0}
