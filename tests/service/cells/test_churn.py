"""What a cell whose users keep changing leaves behind, and what it reuses."""

import time
import tracemalloc

import numpy as np

from slotwise_client import Client
from slotwise_service.cells.digest import digest_of
from slotwise_solver.core.cells.cell import template_cell
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.plans import carry_over, go_live
from slotwise_solver.protocol.parsing import parse_document
from tests.arms import CQI


def test_a_past_roster_takes_little_memory():
    reports = [
        parse_document({"slot": 0, "states": {f"gone-{n}": 1 for n in range(first, first + 100)}})
        for first in range(200)
    ]
    tracemalloc.start()
    digests = set(map(digest_of, reports))
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(digests) == 200
    assert kept < 200 * 4096


def test_a_plan_that_is_carried_over_is_as_one_laid_anew():
    alone = template_cell(CellSpec(template={"model": {"kind": "unknown", "n_states": 3}}))

    def cell_of(ids):
        return alone.with_arms(dict.fromkeys(ids, alone.cohorts[0]))

    cell = cell_of("abc")
    plan, _ = Knowledge().absorb(cell, [], Transitions.join([])).plan(cell, Memory(3))
    live = go_live(cell, plan)
    for ids in ("abcd", "bcd", "cda"):  # in the end one comes back whose estimate the plan still has
        live, anew = carry_over(live, cell_of(ids)), go_live(cell_of(ids), plan)
        assert live.cell.ids == list(ids)
        np.testing.assert_array_equal(live.tables["index"], anew.tables["index"])
        for ours, theirs in zip(live.cell.cohorts, anew.cell.cohorts, strict=True):
            np.testing.assert_array_equal(ours.model.rewards, theirs.model.rewards)


def test_a_cell_whose_users_outran_the_worker_gets_its_plan(service, new_cell):
    with Client(service.url, cell=new_cell().name) as cell:
        cell.configure(template={"model": CQI, "min_share": 0.01}, expire_after=1, wait=True)
        for first in range(60):
            cell.report(dict.fromkeys(range(first, first + 20), 5))
        deadline = time.monotonic() + 60
        while cell.cell()["status"] != "ready":
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert [arm["status"] for arm in cell.arms()] == ["ready"] * 20
