"""Link adaptation on stale reports. In a cell with a `link`, a flow is scheduled on its expected goodput.

Its reports predict its level on the air (`prediction`), and that level its chance of being decoded
(`decoding`). Together they set its rates before the flow rule runs (`outlook`). After the allocation, units
are moved to the blocks that gain most by them (`regrouping`), and each block gets its level (`blocks`).
"""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.link import Links
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Columns, Memory
from slotwise_solver.core.report import Report, for_kernel
from slotwise_solver.radio.link import blocks, decoding, outlook, regrouping
from slotwise_solver.radio.link.records import AckState, History, Predicted, ReportState
from slotwise_solver.radio.records import Radio

_OF_A_BLOCK = ("forecast", "forecast_offset", "forecast_spread", "tilt")


class LinkStep:
    """For all the runs of a cell. `bids` [R, N] and `units` [R, N, H] are the allocator's."""

    def __init__(
        self, context: SlotContext, links: Links, radios: list[Radio], bids: Any, units: Ints, regroups: bool
    ) -> None:
        cell, memory, runs = context.cell, context.memory, range(len(units))
        histories, reports = memory.stacked(History, cell.resources), memory[ReportState]
        reports["reports"] *= histories["reported"].any(axis=0)  # All the resources may have been replaced.
        reports["in_a_row"] *= reports["reports"] > 0
        predicted: Any = np.empty(units.shape, Predicted.dtype)
        self._shape, self._acks = units.shape, memory.runs(AckState)
        self._radios, self._regroups = radios, regroups
        self._outlooks = [outlook.arrays(context, links, run, histories, predicted[run]) for run in runs]
        self._blocks = [
            blocks.arrays(context, links, run, bids[run], units[run], predicted[run]) for run in runs
        ]

    def predict(self, report: Report) -> None:
        """Take in the last slot's acks, and put the expected goodput in the place of the reported `rates`."""
        if report.feedback.acks is not None:
            decoding.update_olla(self._acks, for_kernel(report.feedback.acks), self._acks, 0)
        levels = report.levels
        if levels is None:
            levels = np.repeat(report.states.astype(np.int16), self._shape[-1])
        ages = for_kernel(report.limits.get("level_ages") if report.limits else None)
        for arrays in self._outlooks:
            outlook.predict_goodput(arrays, levels.reshape(self._shape), ages)

    def send(self) -> Ints:
        """Revise the allocation in place. Returns the blocks' levels [R, N], with -1 for no block."""
        levels = np.empty(self._shape[:2], np.int64)
        for run, arrays in enumerate(self._blocks):
            if self._regroups:
                regrouping.regroup(arrays, self._radios[run])
            blocks.choose_levels(arrays, self._radios[run], levels[run])
        return levels


def to_keep(memory: Memory) -> Columns:
    """What the log needs of a slot, for acks that come late."""
    return {name: memory[AckState][name][0].copy() for name in _OF_A_BLOCK}


def take_late_acks(
    memory: Memory, logged: Logged, acks: Floats | None, known: Floats | None, lateness: int
) -> None:
    """Only a block's first answer counts, so those that are already `known` are left out."""
    if acks is not None and "forecast" in logged.kept:
        acks = acks if known is None else np.where(np.isnan(known), acks, np.nan)
        decoding.update_olla(memory.runs(AckState), acks[None], logged.waiting().runs(AckState), lateness)
