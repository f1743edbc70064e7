"""A promise is judged on the slots since it was made, and the arm's own record goes on unbroken.

When an arm's promises change, its sums so far are noted, and are later subtracted from the present ones.
"""

import zlib

import numpy as np

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import State
from slotwise_solver.core.state import FlowTime, Ledger, Penalties, Totals
from slotwise_solver.radio.records import Queue

_BEFORE = "before"  # The tag of the noted sums.
_SUMS: dict[type[State], tuple[str, ...]] = {
    Ledger: ("slots", "served", "unused", "futile", "futile_served", "reward", "unrewarded"),
    Penalties: ("penalty", "penalty_slots"),
    FlowTime: ("skipped_slots", "withheld", "absent_slots", "absent_offered"),
    Queue: ("dropped",),
}


class _Promises(State):
    promises_digest: int  # Of the arm's promises in its last slot; 0 for none.
    promises_changed: int  # 1 once they have changed after its first slot.


def follow(cell: Cell, memory: Memory) -> None:
    """Note the sums of the arms whose promises are not those of their last slot, which has been entered."""
    seen = memory[Totals]["promises_seen"]
    if cell.promises or seen[0] > 1:
        kept, digests = memory[_Promises], cell.per_arm(_digest).astype(np.int64)
        changed = (kept["promises_digest"] != digests) & (memory[Ledger]["slots"] > 0) & (seen[0] > 0)
        kept["promises_digest"] = digests
        if changed.any():
            kept["promises_changed"] |= changed
            for kind, names in _SUMS.items():
                for name in names:
                    np.copyto(memory[kind, _BEFORE][name], memory[kind][name], where=changed)
            np.copyto(memory[Ledger, _BEFORE]["longest_wait"], longest_wait(memory), where=changed)
            memory[Ledger]["longest_wait"] *= ~changed
    seen[:] = 1 + len(cell.promises)


def since_promised(cell: Cell, memory: Memory) -> Memory:
    """A memory whose sums cover only the slots under each arm's present promises. It must not be changed."""
    if not (cell.promises and memory[_Promises]["promises_changed"].any()):
        return memory
    since = memory.copy()
    for kind, names in _SUMS.items():
        for name in names:
            since[kind][name] -= since[kind, _BEFORE][name]
    return since


def longest_wait(memory: Memory) -> Ints:
    """[R, N], since the arm joined. The ledger has only the longest under its present promises."""
    longest: Ints = np.maximum(memory[Ledger]["longest_wait"], memory[Ledger, _BEFORE]["longest_wait"])
    return longest


def _digest(cohort: Cohort) -> int:
    return zlib.crc32(repr(cohort.promised).encode()) | 1 if cohort.promised else 0
