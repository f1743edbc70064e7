"""HTTP as other clients and proxies speak it."""

import json
import re
import socket
import time

import pytest

from tests.arms import CQI


def exchange(served, *pieces):
    with socket.create_connection(("127.0.0.1", served.port), timeout=30) as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            link.sendall(piece)
            time.sleep(0.001)
        return list(iter(lambda: link.recv(2**16), b""))


def request(line, last=False):
    return f"{line} HTTP/1.1\r\nHost: x\r\n{'Connection: close' if last else 'Accept: */*'}\r\n\r\n".encode()


@pytest.mark.parametrize("last", ["HEAD /openapi.json", "GET /healthz"])
def test_replies_with_and_without_a_body_keep_their_order(service, last):
    lines = ["HEAD /openapi.json", "GET /nowhere", "GET /healthz"]
    text = b"".join(exchange(service, b"".join(map(request, lines)) + request(last, last=True)))
    assert re.findall(rb"HTTP/1.1 (\d+)", text) == [b"200", b"404", b"200", b"200"]


@pytest.mark.parametrize(
    "path", ["/openapi.json", "/healthz", "/readyz", "/", "/docs", "/cells/default/export"]
)
def test_head_is_a_get_without_its_body(service, path):
    head, whole = (service.http.request(method, path) for method in ("HEAD", "GET"))
    assert (head.status_code, head.content) == (200, b"")
    assert head.headers["content-type"] == whole.headers["content-type"]


@pytest.mark.parametrize("protocol", ["h2c", "websocket"])
@pytest.mark.parametrize("step", [7, 10_000], ids=["in pieces", "at once"])
def test_an_offer_to_upgrade_is_passed_over(service, new_cell, protocol, step):
    (cell := new_cell()).add("ab", CQI)

    def post(connection, framing, body):
        head = f"POST /slots?cell={cell.name} HTTP/1.1\r\nHost: x\r\nConnection: {connection}\r\n"
        return f"{head}Upgrade: {protocol}\r\n{framing}\r\n\r\n{body}".encode()

    first, second = (json.dumps({"states": {arm: 9}}) for arm in "ab")
    sent = request("GET /healthz") + post("Upgrade, HTTP2-Settings", f"Content-Length: {len(first)}", first)
    sent += post("Upgrade, close", "Transfer-Encoding: chunked", f"{len(second):x}\r\n{second}\r\n0\r\n\r\n")
    text = b"".join(exchange(service, *(sent[at : at + step] for at in range(0, len(sent), step))))
    assert re.findall(rb'"slot":(\d),"assignments":{"(\w)"', text) == [(b"0", b"a"), (b"1", b"b")]


def test_an_http_1_0_client_gets_no_chunks(service, new_cell):
    (cell := new_cell()).add("ab", CQI)
    reply = b"".join(exchange(service, f"GET /cells/{cell.name}/export HTTP/1.0\r\n\r\n".encode()))
    head, _, body = reply.partition(b"\r\n\r\n")
    assert (b"chunked" in head, json.loads(body)) == (False, cell.ok("GET", "/export"))


@pytest.mark.parametrize("page", ["/", "/docs"])
def test_the_pages_work_behind_a_path_prefix(service, page):
    links = re.findall(r"""(?:src=|href=|url: )["']([^"'#]+)""", service.http.get(page).text)
    assert len(links) > 3
    assert all(not link.startswith("/") and service.http.get(f"/{link}").is_success for link in links)
    assert service.http.get("/openapi.json").json()["servers"] == [{"url": "."}]
