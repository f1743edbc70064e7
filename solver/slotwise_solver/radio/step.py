"""The way of a slot through the radio: queues, the link's forecast, the flow rule, allocation and levels."""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.report import Report, for_kernel
from slotwise_solver.core.state import Grant, Ledger
from slotwise_solver.radio import bidding, queues
from slotwise_solver.radio.allocation.market import ANY_UNITS, RUNS, WHOLE_GROUPS, Bid, market_of
from slotwise_solver.radio.link import LinkStep
from slotwise_solver.radio.rule import Rule
from slotwise_solver.radio.terms import RuleTerms

_NO_LEVELS = np.empty((0, 0, 0), np.int16)


class FlowStep:
    """For all the runs of a cell with flows. `rules` has the flow rule of each run.

    Attributes:
        values: [R, N, H], the allocator's own value of each unit. A bandit arm bids by this.
    """

    def __init__(
        self, context: SlotContext, flows: Flows, terms: RuleTerms, rules: list[Rule], by_unit: bool
    ) -> None:
        cell, memory, shape = context.cell, context.memory, _shape(context.cell.spec)
        self.values, self._units = np.empty(context.scores.shape), np.zeros(context.scores.shape, np.int64)
        self._actions, self._carried = memory[Ledger]["action"], memory[Grant]["carried"]
        bids: Any = Bid.zeros(*memory.shape)
        limits = shape, bool(cell.spec.transform_precoding), cell.most_units, len(terms.slices)
        self._runs = [
            (
                rule,
                queues.arrays(context, flows, run),
                bidding.arrays(context, flows, run, by_unit, self._units[run]),
                market_of(bids[run], context.rates[run], self.values[run], *limits),
            )
            for run, rule in enumerate(rules)
        ]
        regroups, radios = shape != RUNS and len(cell.resources) > 1, [rule.radio for rule in rules]
        self._link = cell.links and LinkStep(context, cell.links, radios, bids, self._units, regroups)

    def take_report(self, report: Report) -> None:
        """Find the flows that are awake, fill in their `rates`, and follow their queues."""
        levels = _NO_LEVELS if report.levels is None else report.levels.reshape(self.values.shape)
        limits = report.limits or {}
        by_flow = report.backlogs, report.delays, limits.get("layers"), limits.get("max_units")
        for rule, arrays, _, _ in self._runs:
            queues.take_report(arrays, rule.radio, levels, *map(for_kernel, by_flow))

    def predict(self, report: Report) -> None:
        """In a cell with a `link`, put the expected goodput in the place of the reported `rates`."""
        if self._link:
            self._link.predict(report)

    def score(self) -> None:
        for rule, _, arrays, market in self._runs:
            bidding.score(arrays, rule.radio, market)

    def grant(self, slot: int) -> tuple[Ints, Ints, Ints, Floats, Ints | None]:
        """The actions, the grants in two forms, what those carry, and their levels, as in `Decision`."""
        for rule, _, arrays, market in self._runs:
            rule.claim()
            bidding.grant(arrays, rule.radio, market, slot)
        levels = self._link.send() if self._link else None
        granted = [bidding.conclude(arrays, rule.radio) for rule, _, arrays, _ in self._runs]
        return self._actions.copy(), self._units, granted[0], self._carried.copy(), levels


def _shape(spec: CellSpec) -> int:
    """On one resource any units are a run, and groups of one unit are always whole."""
    if spec.has_runs and (len(spec.capacities) > 1 or spec.transform_precoding):
        return RUNS
    return WHOLE_GROUPS if spec.largest_group > 1 else ANY_UNITS
