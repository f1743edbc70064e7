"""A plan as stored: its facts in a JSON header, and the cohorts' tables joined end to end."""

import numpy as np

from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.plan import CohortPlan, Plan, purpose
from slotwise_solver.protocol.packing.arrays import pack, unpack


def pack_plan(plan: Plan, spec: CellSpec) -> bytes:
    parts = list(plan.cohorts.values())
    names = list(parts[0].tables) if parts else []
    cohorts = [
        (key, len(part.tables[names[0]]) if names else 0, part.facts) for key, part in plan.cohorts.items()
    ]
    meta = {**vars(plan), "cohorts": cohorts, "purpose": purpose(spec)}
    del meta["loss"]
    return pack(meta, {name: np.concatenate([part.tables[name] for part in parts]) for name in names})


def unpack_plan(packed: bytes | None, spec: CellSpec) -> Plan | None:
    """The plan, unless it was made for another policy or other resources than those of `spec`."""
    if packed is None:
        return None
    meta, tables = unpack(packed)
    if meta.pop("purpose") != purpose(spec):
        return None
    cohorts, start = {}, 0
    for key, rows, facts in meta.pop("cohorts"):
        cohorts[key] = CohortPlan(
            {name: table[start : start + rows] for name, table in tables.items()}, facts
        )
        start += rows
    return Plan(cohorts=cohorts, **meta)
