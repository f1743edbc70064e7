"""What a Mbit/s is worth to a flow with a deadline."""

import os

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.cell import Cell
from slotwise_solver.cells.flows import Flows
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.situation import FlowSlot, Situation

P = dict(lo=0.35, hi=4.0, drain=1.0, steep=0.5, learned=0, k=1.0, end=0.85, tc=1.0) | eval(
    os.environ.get("DL", "{}")
)


def weights(cell: Cell, flows: Flows, situation: Situation, slot: FlowSlot) -> tuple[Floats, Memory]:
    memory = situation.memory
    usable = slot.rates > 0
    heard = usable.any(axis=-1)
    now = slot.rates.sum(axis=-1) / np.maximum(usable.sum(axis=-1), 1)
    seen = memory["level_slots"] + heard
    step = heard / np.clip(seen, 1, 1000)
    mean = memory["level_mean"] + step * (now - memory["level_mean"])
    best = slot.rates.max(axis=-1)
    bm = memory["bm"] + step * (best - memory["bm"])
    bv = memory["bv"] + step * ((best - bm) ** 2 - memory["bv"])
    bd = memory["bd"] + step * ((best - memory["bl"]) ** 2 * (seen > 1) - memory["bd"])
    memory = memory.updated(
        {
            "level_slots": seen,
            "level_mean": mean,
            "bm": bm,
            "bv": bv,
            "bd": bd,
            "bl": np.where(heard, best, memory["bl"]),
        }
    )
    mean = np.maximum(mean, 1e-100)
    needs = np.where(slot.needs < np.inf, slot.needs, 0.0)
    drain = P["drain"] * needs / (mean * flows.units) * flows.slot_ms
    x = np.minimum(np.nan_to_num((slot.delays + drain) / flows.deadlines), 1.0)
    price = np.exp(memory.total("log_unit_price"))[..., None]
    if P["learned"]:
        coherence = np.maximum(P["tc"] * 2 * bv / np.maximum(bd, 1e-100), 1)
        left = np.maximum(P["end"] - x, 0) * np.nan_to_num(flows.deadlines) / flows.slot_ms
        chances = left / (coherence + drain / flows.slot_ms)
        hope = bm + (best - bm) * np.exp(-left / coherence) + P["k"] * np.sqrt(bv * np.log1p(chances))
        factor = P["lo"] * (P["hi"] / P["lo"]) ** x / (1.001 - x) ** P["steep"]
        return price * factor / np.maximum(np.minimum(hope, slot.needs), 1e-100), memory
    factor = P["lo"] * (P["hi"] / P["lo"]) ** x / (1.001 - x) ** P["steep"]
    return price * factor / np.maximum(np.minimum(mean, slot.needs), 1e-100), memory
