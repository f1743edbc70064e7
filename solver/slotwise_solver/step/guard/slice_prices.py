"""A slice's limits are promises too, whose one price falls on all of its arms."""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.cells.slices import Slices
from slotwise_solver.step import slicing
from slotwise_solver.step.guard import debts
from slotwise_solver.step.ledger import Outcome
from slotwise_solver.step.memory import Memory

_PREFIX = "slice-debts:"


def steer(
    slices: Slices, memory: Memory, outcome: Outcome | None, wanted: Floats, spreads: Floats
) -> tuple[Floats, Memory]:
    """[..., N]: the price of a unit for each arm, which could use `wanted` [..., N] of them in this slot.

    A slice is owed no more than it could have used, so an idle one saves up no debt.
    """
    columns = slicing.gathered(slices, memory, _PREFIX, 5)
    slots = slicing.gathered(slices, memory, "slice:", 2)[0].astype(np.int64)
    used = slices.shares(outcome.units) if outcome else np.zeros(slots.shape)
    prices, counted = np.zeros(slots.shape), (slots > 0) & (outcome is not None)
    floor = (-1, slices.least, debts.SLICE_FLOOR, used + np.fmax(slices.least - columns[4], 0.0))
    for place, (sign, limits, gains, seen) in enumerate(
        (floor, (1, slices.most, debts.SLICE_CAP, used.copy()))
    ):
        pace = np.where(limits == (sign < 0), 0.0, np.maximum(limits, 1e-9))
        terms = np.column_stack([sign * limits, *np.broadcast_arrays(1.0, 1.0, pace, np.inf, np.nan)])
        debt, offset = columns[2 * place], columns[2 * place + 1]
        no_due = np.empty((0,) * slots.ndim)
        debts.steer(prices, no_due, debt, offset, seen, counted, slots, terms, np.array(gains), sign, spreads)
    columns[4] = slices.shares(wanted)
    prices = np.concatenate([prices, np.zeros((*prices.shape[:-1], 1))], axis=-1)
    by_arm = prices[..., slices.slice_of] * (slices.parts / slices.parts.mean())
    return by_arm, slicing.scattered(slices, memory, _PREFIX, columns)


def revise(slices: Slices, memory: Memory, old: Outcome, new: Outcome) -> Memory:
    columns, more = slicing.gathered(slices, memory, _PREFIX, 5), slices.shares(new.units - old.units)
    columns[0], columns[2] = columns[0] - more, columns[2] + more
    return slicing.scattered(slices, memory, _PREFIX, columns)
