"""The client on other people's hosts: with proxies in the environment, behind nginx, and across a fork."""

import asyncio
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import pytest

from clients.load.stores import eventually, free_ports
from slotwise_client import AsyncClient, Client, SlotwiseError, Unavailable
from tests.commands import invoke
from tests.stores import keys, logged_slots

FLOW = {"kind": "flow"}


@pytest.fixture
def proxied(monkeypatch):
    """The URLs that were asked of a stand-in proxy, which the environment names. It forwards nothing."""
    asked = []

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(403)

        do_PUT = do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{server.server_port}")
        yield asked
        server.shutdown()


@pytest.mark.parametrize("host", ["127.0.0.1", "LocalHost", "127.1", "0.0.0.0"])
def test_a_service_on_loopback_is_reached_without_the_proxy(service, proxied, host):
    url = f"http://{host}:{service.port}"

    async def asynchronously():
        async with AsyncClient(url, api_key="secret") as client:
            return await client.cell()

    with Client(url, api_key="secret") as client:
        assert client.cell()["name"] == asyncio.run(asynchronously())["name"] == "default"
    assert invoke("export", "--url", url).exit_code == 0
    assert not proxied


@pytest.mark.slow
def test_nor_does_a_holder_or_the_example_in_curl_use_it(service, proxied):
    with Client(service.url, cell="unproxied", api_key="secret") as client:
        client.configure(template={"model": FLOW})
        with client.attach() as cell:
            cell.report({"a": 9})
        assert client.cell()["last_slot"] == 0
    if shutil.which("curl"):
        example = Path(__file__).parents[2] / "examples" / "plain_curl.sh"
        subprocess.run(["sh", example, service.url], capture_output=True)
        service.http.delete("/cells/example-curl").raise_for_status()
    assert not proxied


@pytest.mark.parametrize("host", ["slotwise.invalid", "localhost.invalid", "127.0.0.1.invalid"])
def test_any_other_host_is_reached_through_the_proxy(proxied, host):
    with Client(f"http://{host}") as client, pytest.raises(SlotwiseError, match="403"):
        client.cell()
    assert proxied == [f"http://{host}/cells/default"]


NGINX = """
daemon off; master_process off; pid nginx.pid; events {}
http {
  access_log off;
  client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
  uwsgi_temp_path temp; scgi_temp_path temp;
  upstream replicas { server 127.0.0.1:%d; server 127.0.0.1:%d; }
  server { listen 127.0.0.1:%d; %s location / { proxy_pass http://replicas; } }
}
"""


@pytest.fixture
def nginx(service, replica, tmp_path):
    """The URL of an nginx that takes turns between two replicas, and a function that runs it."""
    if not (program := shutil.which("nginx")):
        pytest.skip("they need nginx; on Debian, `apt install nginx-light`")
    (port,) = free_ports(1)

    def listening():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    @contextmanager
    def running(limit=None):
        setting = f"client_max_body_size {limit};" if limit else ""
        (tmp_path / "nginx.conf").write_text(NGINX % (service.port, replica.port, port, setting))
        with subprocess.Popen([program, "-p", tmp_path, "-c", "nginx.conf", "-e", "errors"]) as process:
            try:
                eventually(listening)
                yield
            finally:
                process.kill()

    return f"http://127.0.0.1:{port}", running


def report_many(cell, slots):
    """Report on 200 flows, which makes about 6 kB of log for each slot."""
    for slot in range(slots):
        backlogs = {f"u{n}": 1000.5 + n + slot for n in range(200)}
        cell.report(dict.fromkeys(backlogs, 9), backlogs=backlogs, delivered=backlogs if slot else None)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, "100k"])
def test_a_holder_catches_up_through_nginx(nginx, store, limit):
    (url, running), name = nginx, f"behind-{limit}"
    with Client(url, cell=name) as client:
        with running(limit):
            client.apply(
                {"cell": {"capacity": 50}, "arms": [{"ids": [f"u{n}" for n in range(200)], "model": FLOW}]}
            )
            cell = client.attach()
        report_many(cell, 1000)
        with running(limit):
            cell.close()
    log = store.xrange(keys.of_cell(name).log)
    assert sum(len(fields[b"rows"]) for _, fields in log) > 2 * 2**20
    assert (logged_slots(log), cell.dropped_slots) == (list(range(1000)), 0)
    assert not store.keys(keys.staged(name, "*"))


@pytest.mark.slow
def test_a_limit_that_no_part_passes_is_said_and_can_be_raised(nginx, caplog):
    url, running = nginx
    with Client(url, cell="behind-1k") as client:
        with running("1k"):
            client.configure(template={"model": FLOW})
            with pytest.raises(SlotwiseError, match=r"a proxy refused a request of [\d,]+ bytes"):
                client.register({"ids": list(range(1000)), "model": FLOW})
            cell = client.attach()
            report_many(cell, 5)
            eventually(lambda: "client_max_body_size" in caplog.text)
            with pytest.raises(Unavailable, match="client_max_body_size"):
                cell.flush(timeout=1)
        with running():
            cell.close()
            assert client.cell()["last_slot"] == 4
    assert "slots are stored again; 0 so far are missing" in caplog.text


def test_parts_that_are_lost_or_another_holders_store_nothing(service):
    with Client(service.url, cell="parts") as client:
        client.configure()
    path = "/cells/parts/holders/"
    service.http.put(f"{path}me?protocol=1").raise_for_status()
    replies = [
        service.http.put(f"{path}other/parts?offset=0", content=b"x"),
        service.http.put(f"{path}me/parts?offset={2**26}", content=b"x"),
        service.http.put(f"{path}me/parts?offset=9", content=b"x"),
        service.http.post(f"{path}me?parts={'0' * 64}"),
    ]
    codes = [reply.content and reply.json()["code"] for reply in replies]
    assert codes == ["lease_lost", "body_too_large", b"", "parts_lost"]
    assert replies[-1].status_code == httpx.codes.SERVICE_UNAVAILABLE  # so that the holder tries again


FORKING = """
import os, sys, traceback
import pytest
from slotwise_client import Client, SlotwiseError

def in_a_child(work):
    if not (child := os.fork()):
        try:
            work()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    return lambda: os.waitpid(child, 0)[1] == 0

def use_the_parents_cell():
    for call in (lambda: cell.report({"a": 9}), cell.flush):
        with pytest.raises(SlotwiseError, match=r"call attach\\(\\) after the fork"):
            call()
    cell.close()
    client.close()

def attach_anew():
    with client.attach() as own:
        assert own.report({"a": 9}).slot == 2

def ask_about(arm):
    assert all(client.arm(arm)["id"] == arm for _ in range(100))

client = Client(sys.argv[1], cell="forked", retries=0, timeout=20)
client.configure(template={"model": {"kind": "flow"}})
with client.attach() as cell:
    cell.report({"a": 9, "b": 9})
    assert in_a_child(use_the_parents_cell)()
    assert client.cell()["attached"]
    cell.report({"a": 9})
assert in_a_child(attach_anew)()
assert client.cell()["last_slot"] == 2

succeeded = in_a_child(lambda: ask_about("a"))
ask_about("b")
assert succeeded()
"""


@pytest.mark.slow
def test_a_forked_child_is_told_to_attach_and_shares_no_connection(service):
    result = subprocess.run([sys.executable, "-c", FORKING, service.url], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
