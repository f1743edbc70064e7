"""Real failovers. `make load ARGS=failovers` has more, and times them."""

import asyncio
import signal
import subprocess
from contextlib import suppress

import pytest
from redis import exceptions

from clients.load import failovers, stores
from clients.load.stores import eventually
from slotwise_service.store import scripts
from slotwise_service.store.address import Address
from slotwise_service.store.cells import Cells
from slotwise_service.store.client import Unusable
from slotwise_service.store.connection import await_store, connect
from tests.arms import CQI
from tests.commands import CommandError
from tests.processes import slotwise
from tests.stores import keys, need_redis


@pytest.fixture(autouse=True)
def _redis():
    need_redis()


@pytest.mark.parametrize("staged", [failovers.frozen_in_a_cluster, failovers.address_moved])
@pytest.mark.slow
def test_slots_and_plans_go_on_and_none_is_applied_twice(tmp_path, staged):
    with staged(tmp_path) as fault:
        assert failovers.live_through(fault).sound


@pytest.mark.slow
def test_a_planned_failover_loses_no_slot_that_waited_for_its_replica(tmp_path):
    with failovers.planned_by_a_sentinel(tmp_path, "--min-replicas", "1") as fault:
        assert failovers.live_through(fault)[2:] == (True, 0)


@pytest.mark.slow
def test_nothing_is_acknowledged_without_its_replica_not_even_a_repeat(serve, new_cell, tmp_path):
    with stores.pair(tmp_path) as (primary, replica):
        served = serve("--redis-url", primary.url, "--no-worker", "--min-replicas", 1)
        cell, writes = new_cell(on=served), [("/slots", {"slot": 5}), ("/arms", {"id": "a", "model": CQI})]
        cell.ok("POST", *writes[1])
        replica.process.send_signal(signal.SIGSTOP)
        for write in (writes[0], *writes):
            assert "--min-replicas is 1" in cell.refused("POST", *write)[2]
        assert (served.http.get("/readyz").status_code, cell.ok("GET")["arm_count"]) == (503, 1)
        replica.process.send_signal(signal.SIGCONT)
        assert cell.ok("POST", *writes[0])["slot"] == 5
        assert replica.ask("XLEN", keys.of_cell(cell.name).log) == 1
        with stores.server(tmp_path, "--replicaof", "127.0.0.1", primary.port):
            assert eventually(lambda: "give --min-replicas 2" in str(cell.ok("GET")["warnings"]))
    assert "needs --redis-url" in slotwise("serve", "--min-replicas", 1).stderr


@pytest.mark.slow
def test_room_can_be_made_on_a_full_store_that_waits_for_its_replica(serve, new_cell, tmp_path):
    with stores.pair(tmp_path) as (primary, replica):
        served = serve("--redis-url", primary.url, "--no-worker", "--min-replicas", 1)
        cell = new_cell(on=served)
        cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": CQI})
        assert served.http.get("/cells/default").is_success
        primary.ask("CONFIG", "SET", "maxmemory", 1)
        assert "out of memory" in cell.refused("POST", "/slots", {})[2]
        cell.ok("DELETE", "/arms/a")
        assert replica.ask("HKEYS", keys.of_cell(cell.name).arms) == [b"b"]
        cell.ok("DELETE")
        assert served.http.delete("/cells/default").status_code == 204
        assert not replica.ask("EXISTS", *keys.of_cell(cell.name), *keys.of_cell("default"))


@pytest.mark.slow
def test_in_a_cluster_a_write_waits_for_the_replica_of_its_own_primary(tmp_path):
    async def outcomes(url):
        async with connect(url, min_replicas=1) as client:
            probes = (client.run(scripts.PROBE([keys.probe(range(n, n + 99))])) for n in (0, 6000, 12_000))
            return [type(outcome) for outcome in await asyncio.gather(*probes, return_exceptions=True)]

    with stores.cluster(tmp_path, replicas=True) as nodes:
        nodes[4].process.kill()
        assert asyncio.run(outcomes(nodes[0].url)) == [bytes, Unusable, bytes]


def follows(url, strike, heir):
    """Whether a client that was connected before `strike` comes to write on `heir`."""

    async def run():
        async with connect(url) as client, asyncio.timeout(60):
            await Cells(client).check_writable()
            strike()
            while client.link.topology.entry != f"127.0.0.1:{heir.port}":
                with suppress(exceptions.RedisError):
                    await Cells(client).check_writable()
                await asyncio.sleep(0.05)
            await client.set("after", 1)
        return heir.ask("GET", "after") == b"1"

    return asyncio.run(run())


def test_a_primary_that_became_a_replica_leads_to_the_new_one(tmp_path):
    with failovers.address_kept(tmp_path) as fault:
        assert follows(fault.url, lambda: fault.strike(0), fault.heir)


def test_a_dead_seed_is_passed_over(cluster):
    nobody, live = stores.free_ports(1)[0], cluster[1].removeprefix("redis://")

    async def write():
        async with connect(f"redis://127.0.0.1:{nobody},{live}") as client:
            return [await client.incr(f"seeded-{n}") for n in range(9)]

    assert asyncio.run(write()) == [1] * 9


def test_a_sentinel_is_followed_even_while_the_old_primary_takes_writes(tmp_path):
    with stores.pair(tmp_path) as (primary, replica), stores.sentinel(tmp_path, primary) as sentinel:
        with pytest.raises(CommandError, match=r"watches \['cells'\]"):
            await_store(f"redis+sentinel://127.0.0.1:{sentinel.port}/other")
        assert follows(sentinel.url, lambda: sentinel.ask("SENTINEL", "FAILOVER", "cells"), replica)


def sentinel_in(folder, primary):
    folder.mkdir()
    return stores.sentinel(folder, primary)


def test_the_sentinel_with_the_newest_epoch_is_believed(tmp_path):
    with (
        stores.pair(tmp_path) as (primary, replica),
        stores.pair(tmp_path) as (outdated, _),
        sentinel_in(tmp_path / "current", primary) as current,
        sentinel_in(tmp_path / "behind", outdated) as behind,
    ):
        current.ask("SENTINEL", "FAILOVER", "cells")
        eventually(lambda: str(replica.port).encode() in current.ask("SENTINEL", "MASTER", "cells"))
        url = f"redis+sentinel://127.0.0.1:{behind.port},127.0.0.1:{current.port}/cells"
        assert follows(url, lambda: None, replica)
        assert outdated.ask("DBSIZE") == 0


@pytest.mark.slow
def test_a_sentinel_that_the_url_does_not_name_takes_over(tmp_path):
    with (
        stores.pair(tmp_path) as (primary, replica),
        sentinel_in(tmp_path / "named", primary) as named,
        sentinel_in(tmp_path / "other", primary) as other,
    ):

        def strike():
            named.process.kill()
            other.ask("SENTINEL", "FAILOVER", "cells")

        eventually(lambda: named.ask("SENTINEL", "SENTINELS", "cells"))
        assert follows(named.url, strike, replica)


def test_a_sentinel_without_a_password_leads_to_a_store_with_one(tmp_path):
    with stores.pair(tmp_path) as (primary, _), stores.sentinel(tmp_path, primary) as sentinel:
        primary.ask("ACL", "SETUSER", "app", "on", ">pw", "~*", "+@all")
        assert follows(f"redis+sentinel://app:pw@127.0.0.1:{sentinel.port}/cells", lambda: None, primary)


def test_scripts_and_their_errors_pass_through_tls(tmp_path):
    certificate, key, (port,) = tmp_path / "cert.pem", tmp_path / "key.pem", stores.free_ports(1)
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    tls = "--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key

    async def write(query=f"?ssl_ca_certs={certificate}"):
        async with connect(f"rediss://127.0.0.1:{port}/2{query}", writes=False) as client:
            return await client.run(scripts.PROBE(["probe"]), staged={"staged": b"value"})

    with stores.server(tmp_path, *tls, "--tls-auth-clients", "no") as node:
        assert (asyncio.run(write()), list(node.ask("INFO", "keyspace"))) == (b"OK", ["db2"])
        with pytest.raises(exceptions.ConnectionError, match="certificate verify failed"):
            asyncio.run(write(query=""))
        node.ask("CONFIG", "SET", "maxmemory", 1)
        with pytest.raises(exceptions.OutOfMemoryError):
            asyncio.run(write())


@pytest.mark.parametrize("more", [[], ["master", "sentinels"], ["masters"]])
def test_a_sentinel_with_a_user_that_may_do_little(tmp_path, more):
    with stores.pair(tmp_path) as (primary, _), stores.sentinel(tmp_path, primary) as sentinel:
        allowed = [f"+sentinel|{name}" for name in ("get-master-addr-by-name", *more)]
        sentinel.ask("ACL", "SETUSER", "look@out", "on", ">p:w", *allowed)
        sentinel.ask("ACL", "SETUSER", "default", "off")
        url = f"redis+sentinel://127.0.0.1:{sentinel.port}/cells?sentinel_username=look%40out&sentinel_password=p:w"
        assert follows(url, lambda: None, primary)


@pytest.mark.parametrize("url", ["redis://:secret@x?colour=1", "rediss+sentinel://:secret@x/m?colour=1"])
def test_an_unknown_option_is_named_without_the_password(url):
    with pytest.raises(CommandError, match=r"^the Redis URL has an option 'colour', which is not known$"):
        Address.parse(url)


@pytest.mark.slow
def test_a_user_without_info_or_config_gets_its_database(serve, new_cell, tmp_path):
    with stores.pair(tmp_path) as (primary, replica):
        primary.ask("ACL", "SETUSER", "app", "on", ">p@ss", "~slotwise:*", "+@all", "-@dangerous")
        served = serve("--redis-url", f"redis://app:p%40ss@127.0.0.1:{primary.port}/3", "--no-worker")
        assert new_cell(on=served).ok("POST", "/slots", {})["slot"] == 0
        assert list(primary.ask("INFO", "keyspace")) == ["db3"]
        assert served.http.get("/readyz").status_code == 200
        primary.ask("FAILOVER")  # this user may not ask where to
        eventually(lambda: replica.is_primary)
        assert "has become a replica" in eventually(lambda: served.http.get("/readyz").json().get("detail"))


@pytest.mark.parametrize(
    ("url", "nodes", "primary"),
    [
        ("redis://:a%2Cb@x:1,y:2/3", ["redis://:a%2Cb@x:1/3", "redis://:a%2Cb@y:2/3"], None),
        ("redis://x:1/0, redis://[::1]:2/0", ["redis://x:1/0", "redis://[::1]:2/0"], None),
        (
            "rediss+sentinel://x,y:2/main/1?sentinel_password=s",
            ["rediss://x:26379/1", "rediss://y:2/1"],
            "main",
        ),
        ("unix://:pw@/tmp/a,b.sock?db=1", ["unix://:pw@/tmp/a,b.sock?db=1"], None),
    ],
)
def test_a_url_names_its_nodes(url, nodes, primary):
    address = Address.parse(url)
    assert (list(map(address.of, address.seeds)), address.primary) == (nodes, primary)
