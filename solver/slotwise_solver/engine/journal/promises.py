"""The sentences that tell an operator of a suspension, of its end, of starvation and of a repair."""

from collections.abc import Iterator

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine.journal.notes import Event, event
from slotwise_solver.radio import records
from slotwise_solver.radio.records import SUSPENSIBLE, Admission, Need, Slot, Standing

STARVED_BECAUSE = "the promises and priorities of the other flows, or the cell's policy, leave it nothing"
_HOPELESS = 100.0  # In whole cells: a greater need says only that next to nothing gets through.

# For each cause: what is wrong, and what the operator can do about it.
_CAUSES = {
    records.NO_CAUSE: ("it did not fit, or was not kept", "Check the device's channel and the cell's load."),
    records.OUT_OF_REACH: (
        "on its present channel it needs {}, which is more than it can be given",
        "Check the device's coverage, its losses and its caps, or lower the promise.",
    ),
    records.NO_ROOM: (
        "it needs {}, and does not fit in the capacity that other promises and the slices' limits leave",
        "Raise its priority, loosen other promises, or add capacity.",
    ),
    records.NO_GRANTS: (
        "the deadlines before it leave too few of the cell's max_grants",
        "Raise its priority or max_grants, or lengthen the deadlines.",
    ),
    records.TOO_DEAR: (
        "its load needs {}, which is more than a deadline may cost at its priority",
        "Give it a min_rate or a higher priority, or lower its load.",
    ),
    records.NOT_KEPT: (
        "it fits, with a need of {}, but it has fallen behind all the same",
        "Check for deep fades and lost blocks, and that the base station sends what is granted.",
    ),
}


def _explained(memory: Memory, n: int, kind: int) -> tuple[str, str]:
    admissions = memory[Admission]
    wrong, remedy = _CAUSES.get(admissions["cause"][0, n, kind], _CAUSES[records.NO_CAUSE])
    needed = admissions["needed"][0, n, kind]
    airtime = (
        f"{needed:.0%} of the cell's airtime"
        if needed < _HOPELESS
        else f"over {_HOPELESS:g} times the cell's airtime"
    )
    return wrong.format(airtime), remedy


def cause(memory: Memory, n: int, kind: int) -> str:
    """Why arm n's promise `SUSPENSIBLE[kind]` is suspended, as a clause."""
    return _explained(memory, n, kind)[0]


def suspended_seconds(cell: Cell, memory: Memory, n: int, kind: int) -> float:
    """How long that promise's present suspension, or its last one, has lasted by the cell's clock."""
    return round(float(memory[Admission]["suspended_slots"][0, n, kind]) * cell.slot_ms / 1000, 6)


def news(cell: Cell, memory: Memory) -> Iterator[Event]:
    """The events that the flow rule has marked. The marks are cleared once all have been taken."""
    turned, starves = memory[Need]["turned"][0], memory[Standing]["starves"][0]
    for n, kind in np.argwhere(turned).tolist():
        arm, promise = cell.ids[n], _promise(cell, n, kind)
        if memory[Admission]["suspended"][0, n, kind]:
            wrong, remedy = _explained(memory, n, kind)
            detail = f"Arm '{arm}' has its {promise} suspended until it can be kept: {wrong}. {remedy}"
            yield event(memory.slot, arm, "suspended", detail)
        else:
            seconds = suspended_seconds(cell, memory, n, kind)
            detail = f"Arm '{arm}' has its {promise} back, after a suspension of {seconds:,.1f} s."
            yield event(memory.slot, arm, "resumed", detail)
    for n in np.flatnonzero(starves).tolist():
        detail = (
            f"Arm '{cell.ids[n]}' is starved: it has had data and a channel for a second, and no grant, "
            f"since {STARVED_BECAUSE}. Give it a min_rate or a max_wait, or loosen the other promises."
        )
        yield event(memory.slot, cell.ids[n], "starved", detail)
    turned[:] = starves[:] = memory[Slot]["news"] = False


def _promise(cell: Cell, n: int, kind: int) -> str:
    name = SUSPENSIBLE[kind]
    if name == "deadline_ms":
        return f"deadline_ms of {cell.terms['deadline_ms'][n]:g} ms"
    value = cell.cohorts[cell.cohort_of[n]].promised[name]
    return f"{name} of {value:g}" + " Mbit/s" * (name == "min_rate" and bool(cell.terms["is_flow"][n]))


def repairs(memory: Memory) -> list[Event]:
    """The event of the repairs that have not been told yet, if there are any."""
    count, memory.untold_repairs = memory.untold_repairs, 0
    detail = (
        f"{count:,} number(s) in the cell's running state were not finite, and were reset to 0. "
        "Scheduling goes on, and the means concerned start again. Check the reports for extreme values."
    )
    return [event(memory.slot, None, "repaired", detail)] if count else []
