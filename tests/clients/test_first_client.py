"""The client of the first release, taken from git, works with today's solver and service."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

CONTROLLER = """
import sys
sys.path.insert(0, sys.argv[1])

import httpx, pytest, slotwise_client
from slotwise_client import Client, Decision, Refused, SlotwiseError, Unavailable

assert slotwise_client.__file__.startswith(sys.argv[1])

class Network(httpx.HTTPTransport):
    down = False

    def handle_request(self, request):
        if self.down:
            raise httpx.ConnectError("down")
        return super().handle_request(request)

with Client(sys.argv[2], cell="first-client", transport=(network := Network())) as client:
    client.configure(capacity=1)
    client.register({"id": "a", "model": {"kind": "flow"}})
    with client.attach() as cell:
        assert type(cell.report({"a": 9})) is Decision
        with pytest.raises(Refused, match="422 invalid_state") as refusal:
            cell.report({"a": 99})
        assert isinstance(refusal.value, ValueError)
        network.down = True
        with pytest.raises(Unavailable, match="not stored"):
            cell.flush(timeout=1)
        assert cell.report({"a": 9}).grants == {"a": {"default": 1}}
        network.down = False
    assert client.cell()["last_slot"] == 1
    with pytest.raises(SlotwiseError, match="closed"):
        cell.report({"a": 9})

    cell = client.attach()
    client.delete_cell()
    with pytest.raises(Refused, match="unknown_cell"):
        cell.close()
"""


@pytest.fixture
def first_client(tmp_path):
    """A zip file to import it from."""
    archive = tmp_path / "client.zip"
    command = f"git archive --output '{archive}' 4be9fe5:clients/python"
    if subprocess.run(command, shell=True, cwd=ROOT, capture_output=True).returncode:
        pytest.skip("the first release's client needs git and the history; run `git fetch --unshallow`")
    return archive


def test_it_attaches_and_gets_its_own_decisions_and_errors(first_client, service):
    command = [sys.executable, "-c", CONTROLLER, first_client, service.url]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
