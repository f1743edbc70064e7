"""The client beside the solver, and without it."""

import subprocess
import sys

import pytest

from clients.generate import generated

ALONE = """
import sys
sys.modules.update(slotwise_solver=None, slotwise_types=None, numpy=None)

import httpx
from slotwise_client import Client, Refused, SlotwiseError

answers = [
    httpx.Response(200, json={"slot": 0, "assignments": {"a": "x"}, "policy": "auto", "plan_version": 1}),
    httpx.Response(404, json={"code": "unknown_cell", "detail": "no such cell"}),
]
client = Client(transport=httpx.MockTransport(lambda _: answers.pop(0)))
print(client.report(slot=0).assignments)
for call, kind in ((client.cell, Refused), (client.attach, SlotwiseError)):
    try:
        call()
    except kind as error:
        print(str(error).split(":")[0])
"""
TOGETHER = """
import {}, {}

scheduler = slotwise_solver.Scheduler()
print(type(scheduler.report()) is slotwise_client.Decision)
try:
    scheduler.arm("nobody")
except slotwise_client.Refused as error:
    print(isinstance(error, ValueError), error.code)
"""


def printed(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()


def test_the_generated_modules_are_up_to_date():
    for path, text in generated().items():
        assert path.read_text() == text, "run `make client`"


def test_the_client_works_without_the_solver():
    assert printed(ALONE) == [
        "{'a': 'x'}",
        "no such cell (404 unknown_cell)",
        "attach() needs slotwise-solver beside the client",
    ]


def test_importing_the_client_does_not_load_the_solver():
    script = "import slotwise_client, sys; print({'slotwise_solver', 'numpy'} & sys.modules.keys())"
    assert printed(script) == ["set()"]


@pytest.mark.parametrize(
    "order", [("slotwise_client", "slotwise_solver"), ("slotwise_solver", "slotwise_client")]
)
@pytest.mark.slow
def test_a_scheduler_answers_in_the_clients_classes_whichever_is_imported_first(order):
    assert printed(TOGETHER.format(*order)) == ["True", "True unknown_arm"]
