"""What a release has promised: the README's commands, and data that was stored before."""

import base64
import inspect
import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
import redis
from typer.testing import CliRunner

from slotwise_client import Client
from slotwise_service.cli import app
from slotwise_service.processes.embedded_store import embedded_store
from slotwise_service.store import keys
from slotwise_service.store.cells import Cells
from slotwise_solver.bandits.guard.records import VirtualQueue
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.state import Ledger
from slotwise_solver.protocol.packing import arrays
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory
from slotwise_solver.protocol.packing.older_formats import RETIRED
from slotwise_solver.radio.records import Average, Buckets
from tests.cells import cell_of
from tests.conftest import CellHandle
from tests.processes import SLOTWISE, on_store

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not shutil.which("curl"), reason="they need curl; on Debian, `apt install curl`")
def test_the_readmes_commands_give_its_reply(serve, tmp_path):
    readme = (ROOT / "README.md").read_text()
    assert re.findall(r"^make (\w+)", readme, re.MULTILINE) == ["demo", "run"]
    make = f"make --silent -C {ROOT} --old-file .venv/.run BIN={Path(SLOTWISE).parent}"  # it is installed
    demo = subprocess.check_output(f"{make} demo ARGS='--port 0 --slots 5'", shell=True, text=True)
    assert demo.splitlines()[-1].split()[0] == "5"
    (runner := tmp_path / "runner").write_text(f'#!/bin/sh\nshift\nexec {make} run ARGS="$*"\n')
    runner.chmod(0o700)
    served = serve(program=runner)
    for command in re.findall(r"^curl .*", readme, re.MULTILINE):
        reply = subprocess.check_output(command.replace("localhost:8000", served.url), shell=True)
    shown = json.loads(re.search(r"```json\n(.*)", readme)[1])
    assert json.loads(reply) == shown | {"plan_version": json.loads(reply)["plan_version"]}


def test_the_manuals_python_runs(service, capsys):
    pages = "".join(
        (ROOT / "docs" / name).read_text() for name in ("api.md", "base-station.md", "attaching.md")
    )
    for code in re.findall(r"```python\n(.*?)```", pages, re.DOTALL):
        exec(code.replace("http://127.0.0.1:8000", service.url), {})
        printed = capsys.readouterr().out
        assert all(shown in printed for shown in re.findall(r"print\(.*# (.*)", code))


RECENT = ("rate", "airtime", "mean_delay_ms")


def granted(reply):
    return sum(sum(units.values()) for units in reply["grants"].values())


def check_cells(served, cells, same_flow_rule=True):
    """Format 6 came with a new rule for flows under `auto`, which may decide an older cell otherwise."""
    for name, expected in cells.items():
        cell = CellHandle(served.http, name)
        assert cell.ok("GET", "/export") == expected["export"]
        for arm in expected["arms"]:
            shown = cell.arm(arm["id"])
            # A flow's recent means take in the slot that waits, and the default window has changed.
            near = {
                key: pytest.approx(arm[key], rel=0.03)
                for key in RECENT
                if arm.get(key) and not same_flow_rule
            }
            assert {key: shown[key] for key in arm} == arm | near
        reply, shown = cell.ok("POST", "/slots", expected["report"]), expected["reply"]
        if "grants" in shown and shown["policy"] == "auto" and not same_flow_rule:
            assert granted(reply) == granted(shown)
            reply |= {"assignments": shown["assignments"], "grants": shown["grants"]}
        assert reply == shown
        assert cell.served(expected["report"]["states"])
        assert cell.add(["new"], {"kind": "age", "success": 1})["status"] == "ready"


def test_a_store_of_format_1_opens_whole(serve, tmp_path):
    fixture = json.loads(Path(__file__).with_name("format-1.json").read_text())
    with embedded_store(tmp_path / "data") as (_, url), redis.Redis.from_url(url) as store:
        for command in fixture["commands"]:
            store.execute_command(*map(base64.b64decode, command))
        assert CliRunner().invoke(app, ["backup", str(tmp_path / "b.zip"), "--redis-url", url]).exit_code == 0
        assert store.get(keys.FORMAT) == b"1"  # so the older release still starts on it
    served = serve()
    assert on_store(served, lambda store: store.get(keys.FORMAT)) == b"6"
    check_cells(served, fixture["cells"])


def restored(served, number):
    fixture = zipfile.Path(path := Path(__file__).with_name(f"format-{number}.zip"))
    assert (
        CliRunner()
        .invoke(app, ["restore", str(path), "--redis-url", served.store_url, "--replace"])
        .exit_code
        == 0
    )
    return json.loads((fixture / "expected.json").read_text())


@pytest.mark.parametrize("number", [2, 3, 4, 5, 6])
def test_a_backup_opens_whole(service, number):
    check_cells(service, restored(service, number), number >= 6)


@pytest.mark.parametrize("number", [2, 3, 4, 5, 6])
def test_a_released_cell_can_be_attached(service, number):
    for name, expected in restored(service, number).items():
        with Client(service.url, cell=name) as client:
            with client.attach() as cell:
                reply = cell.report(expected["report"]["states"])
            assert (bool(reply.assignments), client.cell()["last_slot"]) == (True, reply.slot)


def test_the_debts_of_format_2_are_kept(service, store):
    restored(service, 2)
    _, stored = arrays.unpack(store.get(keys.of_cell("format-2-wide").memory))
    memory = on_store(service, lambda redis: Cells(redis).load("format-2-wide")).memory
    assert stored["debt"].any()
    for field, name in (("length", "debt"), ("integral", "offset")):
        assert memory[VirtualQueue, "min_share"][field][0].tolist() == stored[name].tolist()


def test_the_flows_of_format_5_keep_their_averages_debts_and_suspensions(service, store):
    expected = restored(service, 5)["format-5-flows"]
    _, stored = arrays.unpack(store.get(keys.of_cell("format-5-flows").memory))
    memory = on_store(service, lambda redis: Cells(redis).load("format-5-flows")).memory
    pairs = [(Average, "fair_rate", "mean_rate"), (Buckets, "rate_debt", "debt:min_rate")]
    for kind, field, name in [*pairs, (Buckets, "rate_excess", "debt:max_rate")]:
        assert stored[name].any()
        assert memory[kind][field][0].tolist() == stored[name].tolist()
    cell = CellHandle(service.http, "format-5-flows")
    for _ in range(3):
        cell.served(expected["report"]["states"])
    assert [cell.arm(id)["suspended"] for id in ("edge", "gbr")] == [["min_rate"], []]
    _, columns = arrays.unpack(store.get(keys.of_cell("format-5-flows").memory))
    assert stored.keys() & RETIRED.keys()
    assert not columns.keys() & RETIRED.keys()


# The tables are read as the package loads, so the examples go in before it does.
EXTENDED = """
import importlib, importlib.util, re, sys
spec = importlib.util.find_spec("slotwise_solver")
package = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
page = open(sys.argv.pop(1)).read()
examples = dict(re.findall(r"```python\\n# ([\\w/.]+)[^\\n]*\\n(.*?)```", page, re.DOTALL))

def enter(path, home, table, name, entry):
    exec(examples[path], found := {"__name__": path})
    folder = importlib.import_module(f"{spec.name}.{home}")
    getattr(folder, table)[name] = eval(entry, found)

enter("core/models/machine.py", "core.models", "KINDS", "machine", "Machine")
enter("core/promises/min_reward.py", "core.promises", "PROMISES", "min_reward", "MinReward()")
enter("bandits/policies/costliest.py", "engine.policies", "POLICIES", "costliest", "Costliest")
exec(examples["engine/limits.py"], vars(importlib.import_module("slotwise_solver.engine.limits")))
spec.loader.exec_module(package)

from slotwise_service.api.bodies import slot_report
from slotwise_service.cli import app

arms = [{"ids": list("abc"), "model": {"kind": "age", "success": 1}}]
report = slot_report(bytearray(b'{"states": {"a": 1, "b": 5, "c": 2}, "reserved": 2}'))
answer = package.Scheduler({"cell": {"capacity": 3}, "arms": arms})._report(report, False)
assert answer.assignments == {"b": "default"}
app(sys.argv[1:])
"""


def test_the_manuals_policy_kind_promise_and_limit_each_take_one_entry(tmp_path):
    machine = {"kind": "machine", "failure": 0.25}
    arms = [{"id": "a", "model": machine}, {"id": "b", "model": machine, "min_reward": 0.7}]
    (tmp_path / "cell.json").write_text(json.dumps({"cell": {"capacity": 2}, "arms": arms}))
    options = ("-p", "costliest", "-p", "myopic+guard", "--slots", 2000, "--json")
    arguments = map(str, (ROOT / "docs" / "architecture.md", "compare", tmp_path / "cell.json", *options))
    output = subprocess.check_output([sys.executable, "-c", EXTENDED, *arguments])
    repairing, neglecting = json.loads(output)["results"]
    assert repairing["reward"]["mean"] == pytest.approx(2 / (1 + 0.25), rel=0.01)  # each repair takes a slot
    assert neglecting["violations"]["min_reward"]["mean"] < 0.005


def test_the_manuals_field_of_state_is_stored_and_follows_its_arm():
    page = (ROOT / "docs" / "architecture.md").read_text()
    (line,) = re.findall(r"```python\n# core/state.py.*\n(.*\n)```", page)
    exec(inspect.getsource(Ledger).replace("(State)", "(Ledger)") + line, names := {"Ledger": Ledger})
    longer, cell, older = names["Ledger"], cell_of([]), Memory(3)
    older[Ledger]["slots"] = 7
    memory = unpack_memory(pack_memory(older, np.arange(3)), cell, np.arange(3))
    memory[longer]["last_served"] += [4, 5, 6]
    after = unpack_memory(pack_memory(memory, np.arange(3)), cell, np.arange(1, 4))
    assert after[longer][["slots", "last_served"]].tolist() == [[(7, 5), (7, 6), (0, 0)]]


def test_the_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert CliRunner().invoke(app, ["--version"]).output == f"slotwise {project['version']}\n"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the default torch is small")
@pytest.mark.parametrize(
    ("failing", "tried"),
    [("none", ["+cpu"]), ("+cpu", ["+cpu", "uv==", "backend"]), ("cpu", ["+cpu", "uv==", "backend"])],
)
def test_make_tries_a_cpu_torch_first_and_goes_on_without(tmp_path, failing, tried):
    for name in ("Makefile", "Dockerfile", "constraints.txt", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (programs := tmp_path / ".venv" / "bin").mkdir(parents=True)
    for name in ("python", "pip", "uv"):
        (programs / name).write_text(
            f'#!/bin/sh\necho "$*" >> calls\ncase "$*" in *{failing}*) exit 1; esac\n'
        )
        (programs / name).chmod(0o700)
    said = subprocess.check_output(["make", ".venv/.run"], cwd=tmp_path, text=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert all(word in call for word, call in zip([*tried, "--editable"], calls, strict=True))
    assert ("no CPU build" in said) == (failing == "cpu")
