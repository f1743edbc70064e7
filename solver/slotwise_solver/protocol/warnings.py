"""The warnings that are derived from a cell's memory. Those about its plan are in `Plan.warnings`."""

from collections.abc import Iterator

import numpy as np

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.state import Ledger, Repairs, Totals
from slotwise_solver.engine.journal import promises
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.trouble import Trouble
from slotwise_solver.radio.records import SUSPENSIBLE

_MOST_NAMED = 5  # the most arms that are named in the warnings of one kind
_REPAIR_SHOWN = 100_000  # the slots for which the warning of a repair stays
_SLOTS_FOR_A_MEAN, _MISSED_BY = 200, 0.02  # A promise is missed after so many slots, by this part of it.


def repairs(memory: Memory) -> Iterator[str]:
    count, at = memory[Repairs]["repairs"].item(), memory[Repairs]["repaired_at"].item()
    if count and (since := memory[Totals]["slots"].item() - at) < _REPAIR_SHOWN:
        yield (
            f"a number in the cell's running state was not finite, and was reset {since:,} slots ago "
            f"({count:,} in all); scheduling goes on"
        )


def broken_promises(cell: Cell, memory: Memory, means: Means) -> Iterator[str]:
    """Warn of the bandit arms that miss a promise while the guard is off, so that nothing makes up for it."""
    settled = (memory[Ledger]["slots"][0] >= _SLOTS_FOR_A_MEAN) & ~(
        cell.flows.is_flow if cell.flows else np.False_
    )
    for promised in () if cell.spec.guarded else cell.promises:
        name = promised.promise.name
        missed = means.shortfalls[name][0] > _MISSED_BY * np.abs(promised.values)
        places = np.flatnonzero(settled & missed).tolist()
        for n in places[:_MOST_NAMED]:
            yield (
                f"arm '{cell.ids[n]}' {'is under' if promised.promise.floor else 'has passed'} its {name} of "
                f"{promised.values[n]:g}, with {means.achieved[name][0, n]:.4g}; the guard is off"
            )
        if places[_MOST_NAMED:]:
            yield f"{len(places) - _MOST_NAMED:,} more arms miss their {name}"


def suspensions(cell: Cell, memory: Memory, trouble: Trouble) -> Iterator[str]:
    for kind, name in enumerate(SUSPENSIBLE):
        places = np.flatnonzero(trouble.suspended[:, kind]).tolist()
        for n in places[:_MOST_NAMED]:
            yield (
                f"arm '{cell.ids[n]}' has its {name} suspended, and goes on without it: "
                f"{promises.cause(memory, n, kind)}"
            )
        if places[_MOST_NAMED:]:
            yield f"{len(places) - _MOST_NAMED:,} more arms have their {name} suspended"


def starvation(cell: Cell, trouble: Trouble) -> Iterator[str]:
    """Warn of the flows that could have been served for a second, and got no grant."""
    places = np.flatnonzero(trouble.starved).tolist()
    for n in places[:_MOST_NAMED]:
        yield (
            f"arm '{cell.ids[n]}' is starved: it has had data and a channel for "
            f"{trouble.unserved_seconds[n]:.1f} s, and no grant; {promises.STARVED_BECAUSE}"
        )
    if places[_MOST_NAMED:]:
        yield f"{len(places) - _MOST_NAMED:,} more arms are starved"
