"""Generated clients send null for every optional field that is not set."""

import pytest

from slotwise_solver.core.cells.arm_specs import ArmSpec, Template
from slotwise_solver.core.cells.specs import CellSpec, Link, Slice
from slotwise_solver.core.models import KINDS
from slotwise_solver.protocol.reports import SlotFeedback, SlotReport
from tests.arms import CQI, PAPER

FLOW = {"kind": "flow"}


def with_nulls(shape, **given):
    return dict.fromkeys(getattr(shape, "__struct_fields__", None) or shape.model_fields) | given


@pytest.mark.parametrize(
    "model", [FLOW, CQI, PAPER, {"kind": "unknown", "n_states": 3}], ids=lambda m: m["kind"]
)
def test_an_arm_with_nulls_is_the_arm_without_them(new_cell, model):
    plain, generated = new_cell(), new_cell()
    plain.ok("POST", "/arms", {"ids": ["a", "b"], "model": model})
    arm = with_nulls(ArmSpec, model=with_nulls(KINDS[model["kind"]], **model))
    generated.ok("PUT", "/arms/a", arm)
    generated.ok("POST", "/arms", arm | {"id": "b"})
    assert generated.ok("GET", "/export") == plain.ok("GET", "/export")


def test_so_are_a_cell_a_scenario_and_a_report(new_cell):
    plain = new_cell(link={"lag_ms": 4}, slices={"s": {}}, template={"model": FLOW})
    nested = {
        "link": with_nulls(Link, lag_ms=4),
        "slices": {"s": with_nulls(Slice)},
        "template": with_nulls(Template, model=FLOW),
    }
    generated = new_cell(**with_nulls(CellSpec, **nested))
    assert generated.ok("GET", "/export") == plain.ok("GET", "/export")
    for _ in range(2):
        report = with_nulls(SlotReport, states={"a": 9}, feedback=with_nulls(SlotFeedback))
        assert generated.ok("POST", "/slots", report)["grants"] == {"a": {"default": 1}}
    generated.ok("POST", "/retrain", {"updates": None}, wait=True)
    assert generated.ok("PUT", "/scenario", {"cell": None, "arms": []})["unlisted"] == 1
    generated.ok("PUT", "", {"policy": "proportional-fair", "options": {"averaging": None}})


@pytest.mark.parametrize(
    ("arm", "cause"),
    [
        ({"model": None}, "model: give an object"),
        ({"model": FLOW, "priorty": None}, "priorty: unknown field"),
        ({"model": FLOW, "id": "b"}, "the path says 'a'"),
    ],
)
def test_null_excuses_no_mistake(new_cell, arm, cause):
    assert cause in new_cell().refused("PUT", "/arms/a", arm)[2]
