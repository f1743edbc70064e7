"""Stale reports. In a cell with a `link`, a flow is scheduled on the goodput that it can expect.

Its reports predict its level on the air (`prediction`), and that its chance of being decoded (`decoding`).
This sets its rates before the scoring (`outlook`). After the auction, units are moved to the blocks that
gain most by them (`regrouping`), and each block gets its level (`blocks`).
"""

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.history import Logged
from slotwise_solver.core.memory import Columns, Memory
from slotwise_solver.core.report import Report, for_kernel
from slotwise_solver.engine.step.link import blocks, decoding, outlook, regrouping
from slotwise_solver.engine.step.link.arrays import LinkArrays
from slotwise_solver.engine.step.link.state import Answers
from slotwise_solver.engine.step.situation import Situation

_OF_A_BLOCK = ("forecast", "forecast_offset", "forecast_spread", "tilt")


def expect(situation: Situation, link: LinkArrays, report: Report) -> None:
    """Hear the last slot's acks, and put the expected goodput in the place of the reported `rates`."""
    if report.feedback.acks is not None:
        decoding.hear(link.answers, for_kernel(report.feedback.acks), link.answers)
    shape, levels = situation.arrays.scores.shape, report.levels
    if levels is None:
        levels = np.repeat(report.states.astype(np.int16), shape[-1])
    ages = for_kernel(report.limits.get("level_ages") if report.limits else None)
    outlook.foresee(situation.bundle, link, levels.reshape(shape), ages)


def send(situation: Situation, link: LinkArrays, actions: Ints, grants: Ints, carried: Floats) -> Ints:
    """Revises the auction's results in place, and returns the blocks' levels."""
    regrouping.regroup(situation.bundle, link, actions, grants, carried)
    return blocks.send(situation.bundle, link, grants, carried)


def to_keep(memory: Memory) -> Columns:
    """What the log needs of a slot, for acks that come late."""
    return {name: memory[Answers][name][0].copy() for name in _OF_A_BLOCK}


def hear_late(memory: Memory, logged: Logged, acks: Floats | None, known: Floats | None) -> None:
    """A block's first answer counts, and no other."""
    if acks is not None and "forecast" in logged.kept:
        acks = acks if known is None else np.where(np.isnan(known), acks, np.nan)
        decoding.hear(memory.only_if(True, Answers), acks[None], logged.waiting().only_if(True, Answers))
