"""A user that joined by a template expires, whatever happens to the cell while a holder has it."""

import threading

import httpx
import pytest

from slotwise_client import Client
from tests.commands import invoke

OLD, NEW = ({"model": {"kind": "flow"}, "priority": priority} for priority in (1, 2))


class Gate(httpx.HTTPTransport):
    """While `lock` is held, no batch is under way, and the next one waits."""

    def __init__(self):
        super().__init__()
        self.lock = threading.Lock()

    def handle_request(self, request):
        if "/holders/" not in request.url.path:
            return super().handle_request(request)
        with self.lock:
            return super().handle_request(request)


@pytest.fixture
def held(service, request):
    """A client, its attached cell with the registered arm "own", and the lock that holds its batches back."""
    name = "".join(filter(str.isalnum, request.node.name))
    with Client(service.url, cell=name, transport=(gate := Gate())) as client:
        client.configure(template=OLD, expire_after=3)
        client.register({"id": "own", **OLD})
        with client.attach() as cell:
            yield client, cell, gate.lock


def stay_silent(cell):
    for _ in range(3):
        cell.report({})


def left_after_silence(client, cell, *, detached):
    cell.flush()
    if detached:
        cell.close()
        stay_silent(client)
    else:
        stay_silent(cell)
        cell.flush()
    return [arm["id"] for arm in client.arms()]


@pytest.mark.parametrize("detached", [False, True])
def test_the_template_changes_while_a_join_is_on_its_way(held, detached):
    client, cell, lock = held
    with lock:
        cell.report({"early": 9})
        client.configure(template=NEW, expire_after=3)
    assert left_after_silence(client, cell, detached=detached) == ["own"]


def test_the_template_changes_while_an_expiry_is_on_its_way(held):
    client, cell, lock = held
    cell.report({"early": 9})
    cell.flush()
    with lock:
        stay_silent(cell)
        client.configure(template=NEW, expire_after=3)
    assert left_after_silence(client, cell, detached=False) == ["own"]


@pytest.mark.parametrize("detached", [False, True])
def test_a_user_of_the_old_template_leaves_and_joins_again_between_two_batches(held, detached):
    client, cell, lock = held
    cell.report({"back": 9})
    cell.flush()
    client.configure(template=NEW, expire_after=3)
    cell.flush()
    with lock:
        stay_silent(cell)
        cell.report({"back": 9})
    cell.flush()
    client.retrain(wait=True)
    assert left_after_silence(client, cell, detached=detached) == ["own"]


def test_a_user_that_is_replaced_or_registered_meanwhile_stays(held):
    client, cell, lock = held
    cell.report({"replaced": 9})
    cell.flush()
    with lock:
        stay_silent(cell)
        cell.report({"registered": 9})
        client.replace_arm("replaced", NEW)
        client.register({"id": "registered", **OLD})
    assert left_after_silence(client, cell, detached=False) == ["own", "replaced", "registered"]


@pytest.mark.parametrize("detached", [False, True])
def test_a_backup_brings_back_users_that_had_left(bare, tmp_path, detached):
    with Client(bare.url, cell=f"restored-{detached}") as client:
        client.configure(template=OLD, expire_after=3)
        with client.attach() as cell:
            cell.report({"gone": 9, "back": 9})
            cell.flush()
            assert invoke("backup", tmp_path / "cells.zip", "--redis-url", bare.store_url).exit_code == 0
            stay_silent(cell)
            cell.flush()
            cell.report({"back": 9, "late": 9})
            cell.flush()
            assert (
                invoke(
                    "restore", tmp_path / "cells.zip", "--redis-url", bare.store_url, "--replace"
                ).exit_code
                == 0
            )
            assert [arm["id"] for arm in client.arms()] == ["gone", "back"]
            assert left_after_silence(client, cell, detached=detached) == []
