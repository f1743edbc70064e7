"""Which server the embedded store runs, and data directories that move from one server to another."""

import os
import shutil
from contextlib import contextmanager
from importlib import metadata

import pytest
import redis

from clients.load.stores import eventually
from tests.commands import CommandError
from tests.stores import embedded_store, need_redis


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """Opens one data directory, with only the machine's Redis on the PATH or with nothing on it."""
    need_redis()
    (folder := tmp_path / "bin").mkdir()
    (folder / "redis-server").symlink_to(shutil.which("redis-server"))

    @contextmanager
    def opened(server):
        monkeypatch.setenv("PATH", str(folder) if server == "redis" else os.devnull)
        with embedded_store(tmp_path / "data") as (_, url), redis.Redis.from_url(url) as store:
            yield store

    return opened


def name_of(store):
    return store.info("server").get("server_name", "redis")


def fill(store):
    """Every type that a cell uses, both in the base file of a rewrite and in the incremental one after it."""
    for part in ("base", "incremental"):
        store.hset(f"{part}:hash", mapping={f"field {n}": bytes([n]) * n for n in range(200)})
        store.sadd(f"{part}:set", "a", "b")
        store.rpush(f"{part}:list", 1, 2)
        store.zadd(f"{part}:zset", {"a": 1.5})
        store.set(f"{part}:string", bytes(range(256)), ex=3600)
        for slot in range(5):
            store.xadd(f"{part}:stream", {"reply": slot}, f"{slot}-1", maxlen=3, approximate=False)
        if part == "base":
            store.bgrewriteaof()
            eventually(lambda: not store.info("persistence")["aof_rewrite_in_progress"])
    return contents(store)


def contents(store):
    readers = {
        b"hash": store.hgetall,
        b"set": store.smembers,
        b"list": lambda key: store.lrange(key, 0, -1),
        b"zset": lambda key: store.zrange(key, 0, -1, withscores=True),
        b"string": lambda key: (store.get(key), store.ttl(key) > 0),
        b"stream": store.xrange,
    }
    return {key: readers[store.type(key)](key) for key in store.scan_iter()}


@pytest.mark.parametrize(("writer", "reader"), [("valkey", "redis"), ("redis", "valkey")])
def test_either_server_opens_what_the_other_wrote(opened, caplog, writer, reader):
    with opened(writer) as store:
        written = fill(store)
        assert (name_of(store), len(written)) == (writer, 12)
    with opened(reader) as store:
        assert (name_of(store), contents(store)) == (reader, written)
    assert not caplog.records


def test_an_earlier_releases_snapshot_is_opened_by_a_server_that_reads_it(opened, tmp_path, caplog):
    with opened("valkey") as store:
        store.config_set("aof-use-rdb-preamble", "yes")
        written = fill(store)
    assert list(tmp_path.glob("data/appendonlydir/*.base.rdb"))
    with opened("redis") as store:
        assert (name_of(store), contents(store)) == ("valkey", written)
        store.bgrewriteaof()
        eventually(lambda: not store.info("persistence")["aof_rewrite_in_progress"])
    assert [record.program for record in caplog.records] == [str(tmp_path / "bin" / "redis-server")]
    with opened("redis") as store:
        assert (name_of(store), contents(store)) == ("redis", written)


def test_files_that_no_server_opens_are_left_as_they_are(opened, tmp_path):
    with opened("redis") as store:
        fill(store)
    (base,) = tmp_path.glob("data/appendonlydir/*.base.*")
    base.write_bytes(b"REDIS9999 a snapshot of some later version")
    before = {path: path.read_bytes() for path in base.parent.iterdir()}
    with pytest.raises(CommandError, match=r"the embedded store stopped; see .*store\.log"), opened("redis"):
        pass
    assert {path: path.read_bytes() for path in base.parent.iterdir()} == before


def test_an_old_server_is_passed_over_with_a_warning(opened, tmp_path, caplog):
    (old := tmp_path / "bin" / "valkey-server").write_text("#!/bin/sh\necho Redis server v=6.2.14 bits=64\n")
    old.chmod(0o700)
    with opened("redis") as store:
        assert name_of(store) == "redis"
    (said,) = caplog.records
    assert (said.program, said.version) == (str(old), "Redis server v=6.2.14 bits=64")


def test_without_any_server_the_error_says_what_to_install(opened, monkeypatch):
    monkeypatch.setattr(metadata, "files", lambda _: None)
    with pytest.raises(CommandError, match="redis-server 7 or later on the PATH"), opened("valkey"):
        pass
