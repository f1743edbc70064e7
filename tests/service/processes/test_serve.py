import os
import signal
import subprocess
import sys
import threading

import httpx
import pytest
import redis

from clients.load.stores import eventually
from slotwise_service.store.embedded import address
from tests.arms import CQI, PAPER, PAPER_INDICES
from tests.processes import SLOTWISE, is_alive, slotwise
from tests.stores import embedded_store, keys, need_redis


@pytest.mark.slow
def test_a_stop_ends_every_process_and_keeps_the_data(serve, new_cell, tmp_path):
    def ends(served, stop):
        children = served.children()
        stop(served.process.pid)
        assert served.process.wait(30) == 0
        assert not any(map(is_alive, children))
        assert "Traceback" not in served.log.read_text()
        return len(children)

    folder = tmp_path / ("a folder too deep for a socket address " * 3)
    first = serve(folder=folder)
    cell = new_cell(on=first)
    cell.add("a", CQI)
    assert (first.data_dir / "store.sock").stat().st_mode & 0o077 == 0
    with address(first.data_dir) as url, redis.Redis.from_url(url) as store:
        assert store.get(keys.FORMAT) == b"%d" % keys.FORMAT_VERSION
    assert first.children("store")[0].net_connections("inet") == []
    assert ends(first, lambda pid: os.killpg(pid, signal.SIGINT)) == 3
    second = serve("--workers", "2", "--no-worker", folder=folder)
    assert cell.via(second).arm("a")["status"] == "ready"
    assert ends(second, lambda pid: os.kill(pid, signal.SIGTERM)) == 3


@pytest.mark.slow
def test_kill_9_loses_nothing_that_was_acknowledged(serve, new_cell):
    served = serve("--no-worker")
    served = killed_and_served_again(served, serve, new_cell, served.kill)
    killed_and_served_again(served, serve, new_cell, served.process.kill)


def killed_and_served_again(first, serve, new_cell, kill):
    cell = new_cell(on=first, policy="random", capacity=2)
    cell.ok("POST", "/arms", {"ids": list(range(10)), "model": CQI})
    children, arms, slots = first.children(), [], []

    def drive():
        try:
            for slot in range(5000):
                body = {"slot": slot, "states": dict.fromkeys(range(10), slot % 16)}
                slots.append((body, cell.ok("POST", "/slots", body)))
                if slot % 5 == 0:
                    arms.extend(cell.ok("POST", "/arms", {"id": f"late-{slot}", "model": CQI})["ids"])
        except (httpx.TransportError, AssertionError):
            pass  # the kill

    driver = threading.Thread(target=drive)
    driver.start()
    eventually(lambda: len(slots) > 60)
    kill()
    first.process.wait()
    driver.join()

    cell = cell.via(second := serve(port=first.port))
    assert eventually(lambda: not any(map(is_alive, children)))
    assert cell.ok("GET")["last_slot"] in (len(slots) - 1, len(slots))
    assert set(arms) <= {arm["id"] for arm in cell.ok("GET", "/arms")["arms"]}
    assert [cell.ok("POST", "/slots", body) for body, _ in slots] == [reply for _, reply in slots]
    assert eventually(lambda: cell.ok("GET")["status"] == "ready")
    return second


@pytest.mark.slow
def test_slots_do_not_wait_for_a_worker_and_a_lost_job_is_made_up(serve, new_cell):
    served = serve("--no-worker")
    cell = new_cell(on=served, policy="whittle", discount=0.75)
    arms = [{"ids": ["young", "old"], "model": {"kind": "age", "success": 0.5}}, {"id": "p", "model": PAPER}]
    waited = cell.send("POST", "/arms", arms, wait=True, timeout=0.1)
    assert (waited.status_code, waited.json()["status"]) == (202, "solving")
    assert (cell.arm("p")["status"], cell.arm("p")["indices"]) == ("solving", None)
    assert cell.served({"young": 2, "old": 9}) == {"old": "default"}

    with redis.Redis.from_url(served.store_url) as store:
        assert store.delete(keys.JOBS) == 1
    with subprocess.Popen([SLOTWISE, "worker", "--data-dir", served.data_dir]) as worker:
        try:
            eventually(lambda: cell.ok("GET")["status"] == "ready")
        finally:
            worker.terminate()
    assert worker.returncode == 0
    assert cell.arm("p")["indices"]["default"] == pytest.approx(PAPER_INDICES, abs=1e-6)


@pytest.mark.slow
def test_an_outside_redis_with_an_api_key(serve, new_cell, tmp_path):
    need_redis()
    socket = tmp_path / "redis.sock"
    command = ["redis-server", "--port", "0", "--unixsocket", socket, "--save", "", "--requirepass", "s3cret"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) as outside:
        try:
            served = serve(
                "--no-worker", SLOTWISE_REDIS_URL=f"unix://:s3cret@{socket}", SLOTWISE_API_KEY="k3y"
            )
            for headers in ({}, {"Authorization": "Bearer other"}, {"Authorization": b"Bearer \xff"}):
                assert served.http.get("/cells", headers=headers).json()["code"] == "unauthorized"
            assert served.http.get("/readyz").status_code == 200
            served.http.headers["Authorization"] = "Bearer k3y"
            cell = new_cell(on=served)
            cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": CQI})
            assert [cell.served({"a": 1, "b": 2}, slot=0) for _ in range(2)] == [{"b": "default"}] * 2
            assert not served.data_dir.exists()
            wrong = slotwise("serve", "--redis-url", f"unix://:gu3ss@{socket}")
            assert wrong.returncode == 1
            assert "gu3ss" not in wrong.stderr
        finally:
            outside.terminate()
    away = cell.send("POST", "/slots", {})
    assert (away.status_code, away.headers["Retry-After"]) == (503, "1")
    assert (served.http.get("/healthz").status_code, served.http.get("/readyz").status_code) == (200, 503)
    assert "s3cret" not in served.log.read_text()


def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    with embedded_store(tmp_path) as (_, url), redis.Redis.from_url(url) as store:
        store.set(keys.FORMAT, keys.FORMAT_VERSION + 1)
    for _ in range(2):
        result = slotwise("serve", "--port", 0, "--data-dir", tmp_path)
        assert result.returncode == 1
        assert f"format {keys.FORMAT_VERSION + 1}, newer" in result.stderr


@pytest.mark.slow
def test_what_stops_a_start_is_said_in_one_line(service, tmp_path):
    (tmp_path / "file").touch()
    for flags, cause in [
        (["--data-dir", service.data_dir], "another `slotwise serve`"),
        (["--data-dir", tmp_path / "file"], "cannot use the data directory"),
        (["--data-dir", tmp_path / "data", "--port", service.port], "cannot listen"),
        (["--redis-url", "localhost"], "malformed"),
        (["--host", "0.0.0.0", "--data-dir", tmp_path / "file"], "SLOTWISE_API_KEY"),
    ]:
        result = slotwise("serve", *flags)
        assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
        assert cause in result.stderr
    assert service.http.get("/readyz").status_code == 200


def test_help_comes_without_the_solver():
    probe = """
import sys
from slotwise_service.cli import app
for command in [[], *([entry.name or entry.callback.__name__] for entry in app.registered_commands)]:
    app([*command, "--help"], standalone_mode=False)
sys.exit(bool({"numpy", "numba", "torch"} & sys.modules.keys()))
"""
    assert "--prune" in subprocess.check_output([sys.executable, "-c", probe], text=True)
