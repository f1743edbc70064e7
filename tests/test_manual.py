"""The README's commands and the manual's examples do what they say."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from markdown_it import MarkdownIt

import slotwise_solver
from slotwise_client import Client
from slotwise_solver import Scheduler
from tests.cells import cell_of
from tests.commands import invoke
from tests.memories import Ledger, Memory, pack_memory, unpack_memory
from tests.processes import SLOTWISE

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    page.relative_to(ROOT).as_posix()
    for pattern in ("*.md", "docs/**/*.md", "clients/*/*.md")
    for page in sorted(ROOT.glob(pattern))
]

needs_curl = pytest.mark.skipif(
    not shutil.which("curl"), reason="they need curl; on Debian, `apt install curl`"
)


@pytest.fixture
def own_cells(service):
    """Deletes the cells that a page's examples create, since another page may use the same names."""

    def names():
        return {cell["name"] for cell in service.http.get("/cells").json()["cells"]} - {"default"}

    before = names()
    yield
    for name in {"default", *names() - before}:
        service.http.delete(f"/cells/{name}").raise_for_status()


@needs_curl
def test_the_readmes_commands_give_its_reply(serve, tmp_path):
    readme = (ROOT / "README.md").read_text()
    assert re.findall(r"^make (\w+)", readme, re.MULTILINE) == ["run", "test", "demo"]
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


@needs_curl
def test_the_quick_start_of_the_api_gives_its_reply(service, own_cells):
    page = (ROOT / "docs" / "api.md").read_text()
    for command in re.findall(r"^curl .*", page, re.MULTILINE):
        reply = subprocess.check_output(command.replace("localhost:8000", service.url), shell=True)
    shown = json.loads(re.search(r"```json\n(.*?)```", page, re.DOTALL)[1])
    assert json.loads(reply) == shown | {"plan_version": json.loads(reply)["plan_version"]}


def test_the_api_page_names_every_route_and_every_field_of_their_main_bodies(service):
    page, document = (ROOT / "docs" / "api.md").read_text(), service.http.get("/openapi.json").json()
    names = [f"{method.upper()} {path}" for path, methods in document["paths"].items() for method in methods]
    bodies = ["ListedCell", "CellView", "ArmSpec", "ArmView", "SlotReport", "SlotFeedback", "SlotDecision"]
    for schema in (*bodies, "EventView", "FlowPoint", "CellPoint", "TrendPoint"):
        names += document["components"]["schemas"][schema]["properties"]
    assert [name for name in names if f"`{name}`" not in page and f'"{name}"' not in page] == []


def test_the_python_page_names_every_method_and_function():
    page = (ROOT / "docs" / "python.md").read_text()
    names = [name for owner in (Client, Scheduler) for name in dir(owner) if not name.startswith("_")]
    assert [name for name in (*names, *slotwise_solver.__all__) if not re.search(rf"`{name}[`(]", page)] == []


def tokens_of(page):
    return MarkdownIt().enable("table").parse((ROOT / page).read_text())


def python_examples(page):
    """Each block of Python, with its output if a block of text follows at once, and otherwise None."""
    return [
        (block.content, after.content if after and after.info == "text" else None)
        for block, after in pairwise([*tokens_of(page), None])
        if block.info in ("python", "py")
    ]


# The examples of architecture.md change the package, so the tests below run them in another way.
@pytest.mark.parametrize("page", [p for p in PAGES if python_examples(p) and p != "docs/architecture.md"])
def test_the_manuals_python_prints_what_it_shows(page, service, own_cells, capsys, monkeypatch, tmp_path):
    """A page's examples run in order, and a later one may use the names of an earlier one."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code, output in python_examples(page):
        exec(code.replace("http://127.0.0.1:8000", service.url), names)
        printed = capsys.readouterr().out
        assert output in (None, printed)
        for shown in re.findall(r"print\(.*# (.*)", code):
            assert shown in printed


def inline_parts(page):
    """Each paragraph, heading and table cell of a page, after the token that opens it."""
    return [
        (opening, token.children) for opening, token in pairwise(tokens_of(page)) if token.type == "inline"
    ]


def anchors(page):
    """The anchors that GitHub gives to a page's headings. It numbers those that repeat."""
    found = Counter(
        re.sub(r"[^\w -]", "", "".join(part.content for part in parts).lower()).replace(" ", "-")
        for opening, parts in inline_parts(page)
        if opening.type == "heading_open"
    )
    return {f"{anchor}-{n}" if n else anchor for anchor, count in found.items() for n in range(count)}


def test_every_relative_link_leads_to_a_file_and_every_anchor_to_a_heading():
    links = [
        (page, urlsplit(address))
        for page in PAGES
        for _, parts in inline_parts(page)
        for part in parts
        if (address := part.attrGet("href") or part.attrGet("src"))
    ]
    headings, broken = {ROOT / page: anchors(page) for page in PAGES}, []
    for page, link in links:
        target = ((ROOT / page).parent / unquote(link.path)).resolve() if link.path else ROOT / page
        is_there = target.exists() and target.is_relative_to(ROOT)
        if not link.scheme and not (is_there and unquote(link.fragment) in {"", *headings.get(target, ())}):
            broken.append(f"{page}: {link.geturl()}")
    assert links
    assert not broken, "\n".join(broken)


def test_the_replay_pages_commands_run_on_its_files(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "replay.md").read_text()
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"as `(\w+\.csv)`.*\n\n```csv\n([^`]*)", page):
        Path(name).write_text(content)
    results = [invoke(*line.split()) for line in re.findall(r"^slotwise (.*)", page, re.MULTILINE)]
    assert [result.stdout.partition(" slots")[0] for result in results] == ["2 users, 160", "2 flows, 160"]
    assert not any("warning" in result.stderr for result in results)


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
