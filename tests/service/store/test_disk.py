"""A full disk, on a small file system of the test's own, and files as a power cut leaves them."""

import json
import subprocess
import zipfile
from contextlib import suppress

import pytest
import redis

from clients.load.stores import eventually
from slotwise_service.store.embedded import Settings
from tests.arms import CQI
from tests.processes import slotwise
from tests.stores import embedded_store


@pytest.fixture
def disk(tmp_path):
    (folder := tmp_path / "data").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", folder], capture_output=True
    ).returncode:
        pytest.skip("they mount a small file system, which needs root")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill_up(disk):
    with suppress(OSError), (disk / "ballast").open("wb", buffering=0) as ballast:
        while ballast.write(bytes(4096)):
            pass


@pytest.mark.parametrize("flags", [["--workers", "2"], ["--fsync-always"]], ids=["default", "fsync-always"])
@pytest.mark.slow
def test_a_full_disk_loses_nothing_that_was_acknowledged(disk, serve, new_cell, flags):
    served, answered = serve("--no-worker", *flags), []
    cell, apis = new_cell(on=served), served.children("api")
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": CQI})

    def report():
        body = {"slot": len(answered), "states": {"a": len(answered) % 16, "b": 8}}
        reply = cell.send("POST", "/slots", body)
        answered.extend([(body, reply.json())] * reply.is_success)
        return reply

    def fill():
        fill_up(disk)
        eventually(lambda: not report().is_success)
        for reply in (report(), served.http.get("/readyz")):  # that slot is in the store's memory
            assert (reply.status_code, "No space left on device" in reply.json()["detail"]) == (503, True)

    fill()
    (disk / "ballast").unlink()
    eventually(lambda: report().is_success)
    assert (served.http.get("/readyz").status_code, served.children("api")) == (200, apis)
    fill()
    assert "No space left" in served.log.read_text()
    served.kill()
    (disk / "ballast").unlink()
    with embedded_store(disk) as (_, url), redis.Redis.from_url(url) as store:
        kept = [json.loads(fields[b"reply"]) for _, fields in store.xrange(f"slotwise:{{{cell.name}}}:log")]
    assert kept == [reply for _, reply in answered]


@pytest.mark.slow
def test_fsync_always_starts_on_a_full_disk_serves_reads_and_recovers(disk, serve, new_cell):
    name = new_cell(on=(served := serve("--no-worker", "--fsync-always")), capacity=3).name
    served.process.terminate(), served.process.wait()
    fill_up(disk)
    http = serve("--fsync-always").http
    assert http.get(f"/cells/{name}").json()["capacity"] == 3
    assert "No space left" in http.post("/slots", params={"cell": name}, json={}).json()["detail"]
    (disk / "ballast").unlink()
    assert eventually(lambda: http.post("/slots", params={"cell": name}, json={"slot": 7}).is_success)


@pytest.fixture(params=["on the PATH", "bundled"])
def written(tmp_path, request, monkeypatch):
    """The append-only file after three writes, and where each ends."""
    if request.param == "bundled":
        monkeypatch.setenv("PATH", "")
    ends = []
    with embedded_store(tmp_path / "data") as (_, url), redis.Redis.from_url(url) as store:
        (path,) = tmp_path.glob("data/appendonlydir/*.incr.aof")
        for n in range(3):
            store.pipeline().set(f"slotwise:{{c}}:{n}", "x" * 2000).incr("writes").execute()
            ends.append(path.stat().st_size)
    return path, ends


@pytest.mark.parametrize(
    ("damage", "left"),
    [
        (lambda whole, ends: whole + bytes(4096), 3),
        (lambda whole, ends: whole[: ends[1] + 900] + bytes(9000), 2),
        (lambda whole, ends: whole[: ends[1] + 900], 2),
        (lambda whole, ends: whole[: ends[0]] + bytes(1024) + whole[ends[0] + 1024 :], 1),
        (lambda whole, ends: whole + b"\xff\x07rubbish", 3),
    ],
    ids=["zeros", "torn", "cut", "hole", "rubbish"],
)
def test_a_damaged_end_is_set_aside(written, tmp_path, caplog, damage, left):
    path, ends = written
    path.write_bytes(damaged := damage(path.read_bytes(), ends))
    with embedded_store(tmp_path / "data") as (_, url), redis.Redis.from_url(url) as store:
        assert int(store.get("writes")) == left
    (aside,) = tmp_path.glob("data/damaged-tail-*")
    (said,) = caplog.records
    assert (aside.read_bytes(), said.bytes) == (damaged[ends[left - 1] :], len(damaged) - ends[left - 1])
    assert said.cells == ["c"] * (left < 3)


@pytest.mark.parametrize("later", [0, 1])
def test_a_torn_file_takes_the_newer_ones_of_a_rewrite_with_it(written, tmp_path, later):
    (path, ends), whole = written, written[0].read_bytes()
    path.write_bytes(whole[: ends[0] + 900])
    path.with_name("appendonly.aof.2.incr.aof").write_bytes(newer := whole[ends[1] :] * later)
    with path.with_name("appendonly.aof.manifest").open("a") as manifest:
        manifest.write("file appendonly.aof.2.incr.aof seq 2 type i\n")
    with embedded_store(tmp_path / "data") as (_, url), redis.Redis.from_url(url) as store:
        assert int(store.get("writes")) == 1
    (aside,) = tmp_path.glob("data/damaged-tail-*")
    assert aside.read_bytes() == whole[ends[0] : ends[0] + 900] + newer


@pytest.mark.slow
def test_a_backup_mends_too_but_damage_in_the_middle_is_left_to_the_operator(written, tmp_path):
    path, ends = written
    path.write_bytes(damaged := (whole := path.read_bytes())[: ends[0]] + b"?" + whole[ends[0] + 1 :])
    refused = slotwise("backup", tmp_path / "b.zip", "--data-dir", tmp_path / "data")
    assert (refused.returncode, f"damaged at byte {ends[0]:,}" in refused.stderr) == (1, True)
    assert path.read_bytes() == damaged
    path.write_bytes(whole + bytes(512))
    done = slotwise("backup", tmp_path / "b.zip", "--data-dir", tmp_path / "data")
    assert (zipfile.is_zipfile(tmp_path / "b.zip"), "bytes=512" in done.stderr) == (True, True)


def test_the_store_has_a_memory_limit(tmp_path):
    limits = []
    for settings in (Settings(), Settings(memory=64)):
        with embedded_store(tmp_path, settings) as (_, url), redis.Redis.from_url(url) as store:
            limits.append(store.info("memory")["maxmemory"])
    assert limits[0] > limits[1] == 64 * 2**20
