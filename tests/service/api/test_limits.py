"""Input that is, or expands to, too much; and Schemathesis on the OpenAPI document."""

import select
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from tests.arms import CQI
from tests.conftest import CellHandle
from tests.processes import Served

MANY = {f"r{n}": 1 for n in range(64)}


def distinct(count, **model):
    return [
        {"id": n, "model": {"kind": "age", "success": n / count, "cap": 1000, **model}} for n in range(count)
    ]


def filled(prefix, piece, suffix, mebibytes=60):
    return prefix + piece * (mebibytes * 2**20 // len(piece)) + suffix


def keyed(prefix, count, suffix):
    return prefix + ",".join(f'"k{n}":""' for n in range(count)) + suffix


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    served = Served(tmp_path_factory.mktemp("capped"), "--no-worker")
    cell = CellHandle(served.http, "capped")
    cell.ok("PUT", "", {"resources": MANY})
    cell.served({})
    (api,) = served.children("api")
    api.rlimit(psutil.RLIMIT_DATA, (api.memory_info().data + 640 * 2**20,) * 2)
    yield cell
    served.close()


TOO_MUCH = {
    "caps": ("POST", "/arms", lambda: distinct(20_000), 422),
    "states": (
        "POST",
        "/arms",
        lambda: [{"id": n, "model": {"kind": "unknown", "n_states": 1000 - n}} for n in range(9)],
        422,
    ),
    "cohorts": (
        "POST",
        "/arms",
        lambda: [distinct(1)[0] | {"id": n, "weight": 1 + n} for n in range(5000)],
        422,
    ),
    "scenario": ("PUT", "/scenario", lambda: {"arms": distinct(5000)}, 422),
    "ids": (
        "POST",
        "/arms",
        lambda: [{"ids": list(range(n * 10**5, (n + 1) * 10**5)), "model": CQI} for n in range(12)],
        422,
    ),
    "arrays": ("POST", "/arms", lambda: filled("[", "[],", "[]]"), 413),
    "objects": ("POST", "/arms", lambda: filled("[", '{"a":{}},', "{}]"), 413),
    "strings": ("POST", "/arms", lambda: filled('{"ids":[', '"abc",', '"a"]}'), 413),
    "fields": ("POST", "/arms", lambda: keyed('{"id":"a",', 1_000_000, "}"), 422),
    "model fields": (
        "POST",
        "/arms",
        lambda: keyed('{"id":"a","model":{"kind":"age","success":{', 1_000_000, "}}}"),
        422,
    ),
    "bad arms": ("PUT", "/scenario", lambda: filled('{"arms":[', "{},", "{}]}", 6), 422),
    "numbers": ("POST", "/slots", lambda: filled('{"states":[', "0.5,", "0]}"), 413),
    "report fields": ("POST", "/slots", lambda: keyed("{", 400_000, "}"), 422),
    "acks": ("POST", "/slots", lambda: keyed('{"feedback":{"acks":{', 400_000, "}}}"), 422),
    "options": ("PUT", "", lambda: keyed('{"options":{', 100_000, "}}"), 413),
    "updates": ("POST", "/retrain", lambda: {"updates": 10**12}, 422),
    "columns": ("POST", "/transitions", lambda: filled("arm,state,action,next_state\n", "ab,", "\n"), 422),
    "lines": ("POST", "/transitions", lambda: filled("", "{}\n", ""), 422),
    "long line": ("POST", "/transitions", lambda: filled('{"arm":[', "[],", "[]]}"), 422),
}


@pytest.mark.parametrize("case", TOO_MUCH)
@pytest.mark.slow
def test_too_much_is_refused_under_a_memory_cap(capped, case):
    method, path, body, status = TOO_MUCH[case]
    assert capped.refused(method, path, body())[0] == status
    assert capped.ok("GET")["arm_count"] == 0


@pytest.mark.slow
def test_the_limit_is_on_what_the_cell_holds_not_on_what_it_has_held(bare, new_cell):
    cell, arms = new_cell(on=bare), distinct(101)
    cell.ok("POST", "/arms", arms[:99])
    for _ in range(2):
        cell.ok("POST", "/arms", arms[99])
        assert cell.refused("POST", "/arms", arms[100])[1] == "limit_exceeded"
        cell.ok("DELETE", "/arms/99")
    cell.ok("POST", "/arms", arms[100])
    cell.ok("POST", "/arms", arms[0] | {"id": "twin"})
    cell.ok("PUT", "/arms/5", arms[99] | {"id": 5})
    cell.ok("DELETE")


@pytest.mark.slow
def test_schemathesis_finds_no_5xx_and_no_reply_outside_the_document(serve, tmp_path):
    served = serve(SLOTWISE_API_KEY="k3y")
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = f"--checks {checks} --seed 7 --max-examples 5 --phases examples,fuzzing --request-timeout 120"
    command = [Path(sys.executable).with_name("st"), "run", f"{served.url}/openapi.json", *options.split()]
    command += ["--header", "Authorization: Bearer k3y", "--suppress-health-check", "all"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
    assert result.returncode == 0, result.stdout
    assert "Traceback" not in served.log.read_text()
    assert "k3y" not in served.log.read_text()
    for path in ("/metrics", "/cells/default/trend", "/transitions"):
        assert served.http.get(path).status_code == 401
    assert served.http.post("/slots", json={}).status_code == 401


def test_large_bodies_take_turns_and_slots_do_not_wait_for_them(service, new_cell):
    cell, size = new_cell(), 50 * 2**20
    head = (
        f"POST /arms?cell={cell.name} HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: {size}"
    )
    with ExitStack() as stack:
        first, second = (
            stack.enter_context(socket.create_connection(("127.0.0.1", service.port))) for _ in "12"
        )
        first.sendall(f"{head}\r\n\r\n".encode())
        assert b"100 Continue" in first.recv(99)  # the service says so when it starts to read
        second.sendall(f"{head}\r\n\r\n".encode())
        assert cell.ok("POST", "/slots", b"{" + b" " * 2**20 + b"}")["slot"] == 0
        assert not select.select([second], [], [], 0.2)[0]
        first.close()
        assert b"100 Continue" in second.recv(99)
