"""Small cells that reach every kernel, with every kind of argument that it is ever given.

Running them loads the kernels from disk, and compiles those that are not there.
"""

from typing import Any

import numpy as np

from slotwise_solver.bandits.indices.whittle import whittle_indices
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.narrowing import narrowed
from slotwise_solver.engine import late
from slotwise_solver.engine.live_cell import LiveCell
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.engine.step import step_of
from slotwise_solver.protocol.numbering import FIRST_EPOCHS
from slotwise_solver.protocol.parsing import parse_document
from slotwise_solver.protocol.slot import Slot
from slotwise_solver.radio.link.decoding import update_olla
from slotwise_solver.radio.link.records import AckState

_AGE = {"kind": "age", "success": 0.5, "cap": 2}
_CHANNEL = {"kind": "channel", "p_good_to_bad": 0.1, "p_bad_to_good": 0.1, "grid": 3}
_RATE = {"kind": "throughput", "rates": [1, 2], "transitions": [[0.5, 0.5], [0.5, 0.5]]}
_FLOW = {**_RATE, "kind": "flow", "deadline_ms": 9}
_TWO = {"x": 1, "y": 1}


def _cell(model: dict[str, Any], terms: dict[str, Any] | None = None, *others: Any, **settings: Any) -> Cell:
    arms = [{"ids": ["a", "b", "c"], "model": model, "min_share": 0.1, **(terms or {})}, *others]
    scenario = Scenario.model_validate({"cell": settings, "arms": arms})
    return Cell.of(scenario.cell, scenario.arms)


def _serve(cell: Cell, state: Any, **amounts: int) -> None:
    size = len(cell.ids)
    live = LiveCell(cell, go_live(cell, None), Memory(size), np.arange(size), size)
    body = {name: dict.fromkeys(cell.ids, value) for name, value in {"states": state, **amounts}.items()}
    parsed = parse_document(body | {"capacities": {cell.resources[0]: 1}})
    for _ in range(2):
        Slot(live, parsed, Slot.place(live, parsed, FIRST_EPOCHS)).serve(())
    context = step_of(live.deciding, live.memory).context  # Late feedback that changes nothing.
    late.correct(live.deciding, live.memory, context, context, age=1)


def _mixed() -> Cell:
    return _cell(
        _RATE, {"min_rate": 0.1, "max_wait": 9, "slice": "s"}, fairness=1, slices={"s": {"max_share": 1}}
    )


def _bandits() -> None:
    for cell in (
        _cell(_AGE),
        _mixed(),
        _cell(_AGE, {"priority": 2}, slices={"s": {"dedicated_share": 0.1}}),
        *(_cell(_AGE, policy=policy) for policy in ("rollout", "proportional-fair", "dpp")),
        _cell(_AGE, weight_budget=1),
        _cell(_AGE, resources=_TWO),
    ):
        _serve(cell, 1)
    _serve(_cell(_CHANNEL), None)
    narrowed(np.ones((2, 2), np.int64), np.zeros(2, bool))


def _flows() -> None:
    _serve(_cell(_FLOW, resources=_TWO), [0, 1], backlogs=9)
    for settings in ({"max_grants": 1, "link": {"lag_ms": 1}}, {"contiguous": True}):
        cell = _cell(_FLOW, {"min_rate": 0.001}, {"id": "d", "model": _RATE}, resources=_TWO, **settings)
        _serve(cell, 1)
    acks = Memory(1).runs(AckState)
    update_olla(acks, np.ones((1, 1)), acks, 0)


def of_every_slot() -> None:
    """For a process that decides slots, but makes no plans."""
    _bandits()
    _flows()


def everything() -> None:
    of_every_slot()
    for policy in ("whittle", "pow", "lagrangian", "partial-index"):
        make_plan(_cell(_AGE, policy=policy))
    make_plan(_mixed())
    whittle_indices(np.full((64, 2, 2, 2), 0.5), np.ones((64, 2, 2)))
    for cell in (_mixed(), _cell(_FLOW | {"traffic": {"bytes": 9, "every_ms": 1}})):
        simulate(go_live(cell, None), slots=2, runs=2)
