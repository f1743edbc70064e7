"""A Redis that somebody else has set up, or that another release shares."""

from contextlib import closing

import pytest

from clients.load import stores
from clients.load.stores import eventually
from tests.arms import CQI
from tests.conftest import CellHandle
from tests.processes import Served
from tests.stores import keys, need_redis


@pytest.fixture(scope="module")
def evicting(tmp_path_factory):
    """The store, the line to it, and a service."""
    need_redis()
    with (
        stores.server(folder := tmp_path_factory.mktemp("lru"), "--maxmemory-policy", "allkeys-lru") as node,
        closing(stores.Forwarder(node)) as line,
        closing(Served(folder, "--redis-url", line.url, "--no-worker")) as served,
    ):
        yield node, line, served


@pytest.mark.slow
def test_a_store_that_may_evict_cells_is_named(evicting, new_cell):
    node, _, served = evicting
    said, cell = "maxmemory-policy is allkeys-lru; set it to noeviction", new_cell(on=served)
    assert (said in served.log.read_text(), said in cell.ok("GET")["warnings"][-1]) == (True, True)
    node.ask("CONFIG", "SET", "maxmemory-policy", "noeviction")
    assert "evict" not in str(cell.ok("GET")["warnings"])


@pytest.mark.parametrize("arms", [100, 3000])
def test_a_slot_takes_one_round_trip(evicting, new_cell, arms):
    _, line, served = evicting
    cell, states = new_cell(on=served), dict.fromkeys(range(arms), 7)
    cell.ok("POST", "/arms", {"ids": list(states), "model": CQI, "min_share": 0.0001})
    cell.served(states)
    before = line.round_trips
    for _ in range(50):
        cell.served(states)
    assert 50 <= line.round_trips - before < 75  # the format is looked at now and then


def test_a_newer_format_stops_a_running_api_with_the_cure(evicting, new_cell):
    node, _, served = evicting
    cell, head = new_cell(on=served), keys.of_cell("later").head
    node.ask("MSET", keys.FORMAT, keys.FORMAT_VERSION + 1)
    node.ask("HSET", head, "epoch", "of another shape")
    for status, _, detail in (
        CellHandle(served.http, "later").refused("GET"),
        cell.refused("POST", "/slots", {}),
    ):
        assert (status, "upgrade Slotwise" in detail) == (503, True)
    assert (served.http.get("/readyz").status_code, served.http.get("/healthz").status_code) == (503, 200)
    node.ask("DEL", head), node.ask("MSET", keys.FORMAT, keys.FORMAT_VERSION)
    assert eventually(lambda: cell.send("POST", "/slots", {}).json().get("slot") == 0)
