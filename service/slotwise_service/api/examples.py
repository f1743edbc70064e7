"""The examples of the OpenAPI document. They describe one cell of flows, and work in the order given."""

from typing import Any

from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.specs import CellSpec, Scenario
from slotwise_solver.protocol.reports import SlotReport
from slotwise_solver.protocol.requests import Pinning, Retraining

INTRODUCTION = """\
A **cell** shares out the **units** of its resources, such as the resource blocks of its subbands, among its
**arms**. An arm is a **flow**, which has a queue and may take many units, or a bandit arm, which takes one.
In each **slot** a controller reports the arms' states, and gets the decision.

The examples describe a cell with two subbands, a voice call and two downloads. To try them, send these in
order:

1. `PUT /cells/{cell}` gives the cell its subbands.
2. `POST /arms` registers the flows.
3. `POST /slots` reports their CQIs and backlogs, and the reply has their grants.
4. `GET /arms/{id}` shows what a flow gets.

Under Schemas, each kind of model has an example of its own.
"""

_CELL = {"resources": {"low": 12, "high": 13}, "slot_ms": 1, "max_grants": 4}
_CALL = {"id": "ue-1.voice", "user": "ue-1", "model": {"kind": "flow", "deadline_ms": 50}, "min_rate": 0.04}

ARMS = [
    _CALL,
    {"id": "ue-1.data", "user": "ue-1", "model": {"kind": "flow"}},
    {"id": "ue-2.data", "user": "ue-2", "model": {"kind": "flow"}, "max_rate": 20},
]

REQUESTS: dict[type, Any] = {
    CellSpec: _CELL,
    ArmSpec: _CALL,
    Scenario: {"cell": _CELL, "arms": ARMS},
    Retraining: {"updates": 500},
    Pinning: {"version": 1},
    SlotReport: {
        "states": {"ue-1.voice": [12, 5], "ue-1.data": [12, 5], "ue-2.data": [6, 11]},
        "backlogs": {"ue-1.voice": 100, "ue-1.data": 30_000, "ue-2.data": 80_000},
        "delays": {"ue-1.voice": 40},
    },
}

DECISION = {
    "slot": 0,
    "assignments": {"ue-1.voice": "low", "ue-1.data": "low", "ue-2.data": "high"},
    "policy": "auto",
    "plan_version": 2,
    "grants": {"ue-1.voice": {"low": 2}, "ue-1.data": {"low": 10}, "ue-2.data": {"high": 13}},
}

MODELS: list[dict[str, Any]] = [
    {"kind": "flow", "rates": "cqi-256qam", "symbols": 132, "coding": "worst-unit", "deadline_ms": 100},
    {"kind": "throughput", "rates": "cqi"},
    {"kind": "age", "success": 0.8},
    {"kind": "queue", "success": 0.9, "arrival": 0.2},
    {"kind": "channel", "p_good_to_bad": 0.1, "p_bad_to_good": 0.3},
    {"kind": "mdp", "transitions": [[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]], "rewards": [[0, -5], [-1, -1]]},
    {"kind": "unknown", "n_states": 10, "group": "sensors"},
]
