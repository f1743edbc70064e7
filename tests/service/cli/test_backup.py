import re
import zipfile

import pytest

from slotwise_service.store.backup import copy_out
from tests.arms import CHANNEL, CQI
from tests.commands import invoke
from tests.conftest import CellHandle
from tests.processes import Served
from tests.stores import keys, on_store, plan_once

REPORT = {"states": {"u": 1, "t": 9}, "feedback": {"rewards": {"u": 2, "left": 1}, "acks": {"c": True}}}


def run(*arguments):
    result = invoke(*arguments)
    assert result.exit_code == 0 or result.stderr.count("\n") == 1, result.exception
    return result.stderr or result.stdout


def contents(served, name):
    """All that is stored of a cell, but for the tokens that a restore renews."""
    copy = {
        part: [item for row in rows for item in row]
        for part, (_, rows) in on_store(served, lambda r: copy_out(r, name)).items()
    }
    for part in ("head", "arms", "models", "uses"):
        copy[part] = dict(zip(copy[part][::2], copy[part][1::2], strict=True))
    return copy | {"head": copy["head"] | dict.fromkeys((b"epoch", b"setup", b"revision"))}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A running service with a cell that uses every key, and its backup."""
    folder = tmp_path_factory.mktemp("source")
    served = Served(folder, "--no-worker")
    cell = CellHandle(served.http, "site:7")
    arms = [
        {"id": "u", "model": {"kind": "unknown", "n_states": 2}},
        {"ids": ["t", "left", *range(700)], "model": CQI},
        {"id": "c", "model": CHANNEL, "min_share": 0.3},
        {"id": "f", "model": {"kind": "flow"}},
    ]
    cell.ok("PUT", "/scenario", {"cell": {"slot_ms": 20}, "arms": arms})
    cell.ok("PUT", "/arms/f", {"model": {"kind": "flow"}, "priority": 2})
    cell.ok("POST", "/transitions", "arm,state,action,next_state\nu,0,1,1\n")
    cell.ok("DELETE", "/arms/0")
    for slot in range(60):
        cell.ok("POST", "/slots", {"slot": slot, **REPORT})
    cell.ok("DELETE", "/arms/left")
    plan_once(served, cell)
    assert "saved 2 cell(s)" in run("backup", folder / "b.zip", "--data-dir", served.data_dir)
    yield served, cell, folder / "b.zip"
    served.close()


@pytest.mark.parametrize("target", ["embedded", "outside", "cluster"])
@pytest.mark.slow
def test_a_restored_cell_is_the_same_and_goes_on_alike(source, serve, request, tmp_path, target):
    served, cell, file = source
    flags = ["--data-dir", tmp_path / "data"]
    if target != "embedded":
        urls = request.getfixturevalue(target)
        flags = ["--redis-url", urls if target == "outside" else urls[0]]
    assert "restored 2 cell(s)" in run("restore", file, *flags)
    moved = serve("--no-worker", *flags)
    assert contents(moved, cell.name) == contents(served, cell.name)
    assert contents(moved, cell.name).keys() == set(keys.CellKeys._fields)
    for path in ("", "/arms", "/arms/u", "/trend", "/transitions", "/events", "/arms/f/history"):
        texts = (handle.send("GET", path).text for handle in (cell, cell.via(moved)))
        expected, found = (re.sub(r'"seconds_since_report":[^,]*', "", text) for text in texts)
        assert found.partition('"warnings"')[0] == expected.partition('"warnings"')[0]
    repeat = {"slot": 59, **REPORT}
    assert cell.via(moved).ok("POST", "/slots", repeat) == cell.ok("POST", "/slots", repeat)

    first = cell.via(moved).ok("POST", "/slots", REPORT, explain=True)
    assert "already has cell 'site:7'" in run("restore", file, *flags)
    assert cell.via(moved).ok("GET")["last_slot"] == 60
    run("restore", file, *flags, "--replace")
    assert cell.via(moved).ok("POST", "/slots", REPORT, explain=True) == first
    assert "saved" in run("backup", tmp_path / "again.zip", *flags)


@pytest.mark.slow
def test_a_damaged_backup_restores_nothing(source, bare, tmp_path):
    whole, file = source[2].read_bytes(), tmp_path / "bad.zip"
    with zipfile.ZipFile(source[2]) as archive:
        middle = archive.getinfo("cells/site:7.json").header_offset + 500
    before = on_store(bare, lambda redis: redis.keys())
    for content in (b"", whole[:-100], whole[:middle] + b"x" * 9 + whole[middle + 9 :]):
        file.write_bytes(content)
        assert "damaged" in run("restore", file, "--redis-url", bare.store_url)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("manifest.json", '{"format": 99, "cells": []}')
    assert "upgrade" in run("restore", file, "--redis-url", bare.store_url)
    assert not any(b"staged" in key or b"site" in key for key in on_store(bare, lambda redis: redis.keys()))
    assert set(before) <= set(on_store(bare, lambda redis: redis.keys()))


def test_a_backup_is_private_and_overwrites_no_other_file(source, tmp_path):
    served, _, file = source
    assert file.stat().st_mode & 0o077 == 0
    (other := tmp_path / "notes.txt").write_text("mine")
    assert "is not a backup" in run("backup", other, "--data-dir", served.data_dir)
    assert "No such file" in run("backup", tmp_path / "no" / "b.zip", "--data-dir", served.data_dir)
    assert "no store in" in run("backup", tmp_path / "b.zip", "--data-dir", tmp_path / "typo")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.txt", "mine")]
