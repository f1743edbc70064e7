"""The warnings that a cell's memory gives rise to. Those about its plan come with the plan."""

from collections.abc import Iterator

import numpy as np

from slotwise_solver.base.arrays import Bools
from slotwise_solver.step.guard.admission import SUSPENSIBLE
from slotwise_solver.step.memory import Memory
from slotwise_solver.step.state import Repairs, Totals

_MOST_NAMED = 5  # arms, in the warnings of one kind
_REPAIR_SHOWN = 100_000  # slots for which a repair is warned of


def repairs(memory: Memory) -> Iterator[str]:
    count, at = memory[Repairs]["repairs"].item(), memory[Repairs]["repaired_at"].item()
    if count and (since := memory[Totals]["slots"].item() - at) < _REPAIR_SHOWN:
        yield (
            f"a number in the cell's running state was not finite, and was reset {since:,} slots ago "
            f"({count:,} in all); scheduling goes on"
        )


def suspensions(ids: list[str], aside: Bools) -> Iterator[str]:
    for name, column in zip(SUSPENSIBLE, aside.T, strict=True):
        places = np.flatnonzero(column).tolist()
        cause = "it offers more than it can be given, or costs several fair parts of the airtime"
        cause = (
            cause if name == "deadline_ms" else "it does not fit in the capacity that other promises leave"
        )
        for n in places[:_MOST_NAMED]:
            yield f"arm '{ids[n]}' has its {name} suspended, and goes on without it: {cause}"
        if places[_MOST_NAMED:]:
            yield f"{len(places) - _MOST_NAMED:,} more arms have their {name} suspended"
