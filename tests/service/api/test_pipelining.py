import re
import socket

import pytest


def exchange(served, requests):
    with socket.create_connection(("127.0.0.1", served.port), timeout=30) as link:
        link.sendall(requests)
        return list(iter(lambda: link.recv(2**16), b""))


def request(line, last=False):
    return f"{line} HTTP/1.1\r\nHost: x\r\n{'Connection: close' if last else 'Accept: */*'}\r\n\r\n".encode()


@pytest.mark.parametrize("last", ["HEAD /openapi.json", "GET /healthz"])
def test_replies_with_and_without_a_body_keep_their_order(service, last):
    lines = ["HEAD /openapi.json", "GET /nowhere", "GET /healthz"]
    text = b"".join(exchange(service, b"".join(map(request, lines)) + request(last, last=True)))
    assert re.findall(rb"HTTP/1.1 (\d+)", text) == [b"200", b"404", b"200", b"200"]


def test_a_head_alone_is_not_kept_waiting(service):
    assert service.http.head("/openapi.json", timeout=30).status_code == 200
