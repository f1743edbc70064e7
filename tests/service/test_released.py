"""Cells that earlier releases stored open whole."""

import base64
import json
import zipfile
from pathlib import Path

import pytest
import redis

from slotwise_client import Client
from tests.commands import invoke
from tests.conftest import CellHandle
from tests.memories import RETIRED, Average, Buckets, VirtualQueue, unpack
from tests.stores import embedded_store, keys, loaded, on_store

RECENT = ("rate", "airtime", "mean_delay_ms")


def granted(reply):
    return sum(sum(units.values()) for units in reply["grants"].values())


def check_cells(served, cells, same_flow_rule=True):
    """Format 6 came with a new rule for flows under `auto`, which may decide an older cell otherwise."""
    for name, expected in cells.items():
        cell = CellHandle(served.http, name)
        assert cell.ok("GET", "/export") == expected["export"]
        for arm in expected["arms"]:
            shown = cell.arm(arm["id"])
            # A flow's recent means take in the slot that waits, and the default window has changed.
            near = {
                key: pytest.approx(arm[key], rel=0.03)
                for key in RECENT
                if arm.get(key) and not same_flow_rule
            }
            assert {key: shown[key] for key in arm} == arm | near
        reply, shown = cell.ok("POST", "/slots", expected["report"]), expected["reply"]
        if "grants" in shown and shown["policy"] == "auto" and not same_flow_rule:
            assert granted(reply) == granted(shown)
            reply |= {"assignments": shown["assignments"], "grants": shown["grants"]}
        assert reply == shown
        assert cell.served(expected["report"]["states"])
        assert cell.add(["new"], {"kind": "age", "success": 1})["status"] == "ready"


def test_a_store_of_format_1_opens_whole(serve, tmp_path):
    fixture = json.loads(Path(__file__).with_name("format-1.json").read_text())
    with embedded_store(tmp_path / "data") as (_, url), redis.Redis.from_url(url) as store:
        for command in fixture["commands"]:
            store.execute_command(*map(base64.b64decode, command))
        assert invoke("backup", tmp_path / "b.zip", "--redis-url", url).exit_code == 0
        assert store.get(keys.FORMAT) == b"1"  # so the older release still starts on it
    served = serve()
    assert on_store(served, lambda store: store.get(keys.FORMAT)) == b"6"
    check_cells(served, fixture["cells"])


def restored(served, number):
    fixture = zipfile.Path(path := Path(__file__).with_name(f"format-{number}.zip"))
    assert invoke("restore", path, "--redis-url", served.store_url, "--replace").exit_code == 0
    return json.loads((fixture / "expected.json").read_text())


@pytest.mark.parametrize("number", [2, 3, 4, 5, 6])
def test_a_backup_opens_whole(service, number):
    check_cells(service, restored(service, number), number >= 6)


@pytest.mark.parametrize("number", [2, 3, 4, 5, 6])
def test_a_released_cell_can_be_attached(service, number):
    for name, expected in restored(service, number).items():
        with Client(service.url, cell=name) as client:
            with client.attach() as cell:
                reply = cell.report(expected["report"]["states"])
            assert (bool(reply.assignments), client.cell()["last_slot"]) == (True, reply.slot)


def test_the_debts_of_format_2_are_kept(service, store):
    restored(service, 2)
    _, stored = unpack(store.get(keys.of_cell("format-2-wide").memory))
    memory = loaded(service, "format-2-wide").memory
    assert stored["debt"].any()
    for field, name in (("length", "debt"), ("integral", "offset")):
        assert memory[VirtualQueue, "min_share"][field][0].tolist() == stored[name].tolist()


def test_the_flows_of_format_5_keep_their_averages_debts_and_suspensions(service, store):
    expected = restored(service, 5)["format-5-flows"]
    _, stored = unpack(store.get(keys.of_cell("format-5-flows").memory))
    memory = loaded(service, "format-5-flows").memory
    pairs = [(Average, "fair_rate", "mean_rate"), (Buckets, "rate_debt", "debt:min_rate")]
    for kind, field, name in [*pairs, (Buckets, "rate_excess", "debt:max_rate")]:
        assert stored[name].any()
        assert memory[kind][field][0].tolist() == stored[name].tolist()
    cell = CellHandle(service.http, "format-5-flows")
    for _ in range(3):
        cell.served(expected["report"]["states"])
    assert [cell.arm(id)["suspended"] for id in ("edge", "gbr")] == [["min_rate"], []]
    _, columns = unpack(store.get(keys.of_cell("format-5-flows").memory))
    assert stored.keys() & RETIRED.keys()
    assert not columns.keys() & RETIRED.keys()


def test_the_journal_of_format_6_is_kept_and_goes_on(service):
    expected, cell = restored(service, "6-journal"), CellHandle(service.http, "format-6-journal")
    assert {"suspended", "left", "changed"} <= {event["kind"] for event in expected["events"]}
    with Client(service.url, cell=cell.name) as client:
        assert (client.events(), client.history()) == (expected["events"], expected["history"])
        assert client.history("gbr") == expected["gbr_history"]
        assert client.arm("gbr")["suspensions"] == expected["suspensions"]
        for _ in range(300):
            client.report({"gbr": 10, "bulk": 9})
        assert [event["kind"] for event in client.events(after=expected["events"][-1]["id"])] == ["resumed"]
        assert len(client.history("gbr")) == len(expected["gbr_history"]) + 6
