"""The kernels that check a report's numbers, and put them in roster order.

`places` has each entry's place in the roster, or -1 for one to leave out. If it is empty, the entries are in
roster order. A NaN is a null. The work is by the entry, so that a short report is quick in a large cell.
"""

import numpy as np

from slotwise_solver.core.arrays import MAX_MAGNITUDE, Bools, Floats, Ints
from slotwise_solver.core.cells.levels import Levels, first_open
from slotwise_solver.core.cells.terms import ArmTerms
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Rows
from slotwise_solver.core.report import UNAVAILABLE

SOUND, HUGE, NOT_A_FLOW, OUT_OF_RANGE, HIDDEN, WRONG_LENGTH = range(6)  # What may be wrong with an entry.


@kernel
def lay_out_numbers(
    numbers: Floats, places: Ints, is_open: Bools, least: float, most: float, whole: bool, arranged: Floats
) -> Ints | None:
    """Fill in `arranged` [N], with NaN for the faulty ones. `is_open` [N] says which arms may have a number,
    and is empty if all may.

    Returns each entry's fault, or None if all are sound.
    """
    faults, is_sound = np.zeros(len(numbers), np.int64), True
    for n in range(len(arranged)):
        arranged[n] = np.nan
    for k, number in enumerate(numbers):
        n = places[k] if len(places) else k
        if n < 0 or np.isnan(number):
            continue
        if abs(number) > MAX_MAGNITUDE:
            faults[k] = HUGE
        elif len(is_open) and not is_open[n]:
            faults[k] = NOT_A_FLOW
        elif number < least or number > most or (whole and np.floor(number) < number):
            faults[k] = OUT_OF_RANGE
        else:
            arranged[n] = number
        is_sound &= faults[k] == SOUND
    return None if is_sound else faults


@kernel
def lay_out_states(
    numbers: Floats,
    rows: Floats,
    places: Ints,
    terms: Rows[ArmTerms],
    usable: Bools,
    allowed: Bools,
    rounds: bool,
) -> tuple[Ints, Levels | None, Ints | None]:
    """From the entries that are single `numbers` [K], and those that are `rows` [K, any]. Either may be
    empty.

    Returns the states [N] from 0, the levels [N, H] if any flow's differ, and the faults as above.
    """
    (size, width), count, varied, is_sound = allowed.shape, max(len(numbers), len(rows)), False, True
    states, faults = np.empty(size, np.int64), np.zeros(count, np.int64)
    filled = size * (len(rows) > 0)
    levels = np.full(filled * width, UNAVAILABLE, np.int16).reshape(filled, width)
    for n in range(size):
        states[n] = 0 if terms[n].hidden else UNAVAILABLE
    for k in range(count):
        n, length = places[k] if len(places) else k, 0
        for h in range(rows.shape[1] * (n >= 0 and len(rows) > 0)):
            length += not np.isnan(rows[k, h])
        if length and not terms[n].is_flow:
            faults[k] = NOT_A_FLOW
        elif length:
            own, fault, differs = terms[n], SOUND if length == width else WRONG_LENGTH, False
            for h in range(width * (length == width)):
                level, wrong = _state(own, rows[k, h], rounds)
                levels[n, h], fault = level, max(fault, wrong)
                differs |= level != levels[n, 0]
            faults[k], varied = fault, varied or (differs and not fault)
            if not fault:
                states[n] = first_open(levels[n], usable[own.base :], allowed[n])
        elif n >= 0 and len(numbers) and not np.isnan(numbers[k]):
            states[n], faults[k] = (0, HIDDEN) if terms[n].hidden else _state(terms[n], numbers[k], rounds)
        if n >= 0 and len(levels) and (faults[k] or not length):
            for h in range(width):
                levels[n, h] = states[n]
        is_sound &= faults[k] == SOUND
    return states, levels if varied else None, None if is_sound else faults


@leaf
def _state(terms: ArmTerms, number: float, rounds: bool) -> tuple[int, int]:
    """The state, counted from 0, and the fault."""
    state, last = (np.floor(number + 0.5) if rounds else number) - terms.first_state, terms.size - 1.0
    is_state = (
        (state >= 0) & (np.floor(state) == state) & (state <= (MAX_MAGNITUDE if terms.saturates else last))
    )
    fault = SOUND if is_state else HUGE if abs(number) > MAX_MAGNITUDE else OUT_OF_RANGE
    return int((state if state < last else last) if is_state else UNAVAILABLE), fault
