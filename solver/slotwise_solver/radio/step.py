"""The way of a slot through the radio: queues, the link's forecast, the flow rule, allocation and levels."""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.report import Report, for_kernel
from slotwise_solver.core.state import Grant, Ledger
from slotwise_solver.radio import bidding, queues
from slotwise_solver.radio.allocation.allocator import allocate
from slotwise_solver.radio.allocation.holdings import Bid, holdings_of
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
        cell, memory, runs = context.cell, context.memory, range(len(rules))
        self.values, self._contiguous = np.empty(context.scores.shape), bool(cell.spec.contiguous)
        self._units, self._max_grants = np.zeros(self.values.shape, np.int64), context.limits["max_grants"]
        self._actions, self._carried = memory[Ledger]["action"], memory[Grant]["carried"]
        bids: Any = Bid.zeros(*memory.shape)
        for field, name in {
            "many": "is_flow",
            "worst_unit": "worst_unit",
            "user": "user",
            "slice": "slice",
        }.items():
            bids[field] = terms.arms[name]
        bids["sibling"] = cell.users.terms["next"]

        self._queues = [queues.arrays(context, flows, run) for run in runs]
        self._auctions = []
        for run, rule in enumerate(rules):
            held = holdings_of(
                bids[run], context.rates[run], self.values[run], self._units[run], len(terms.slices)
            )
            self._auctions.append(
                (rule, bidding.arrays(context, flows, run, by_unit, rule.radio, held), held)
            )
        self._link = cell.links and LinkStep(context, flows, cell.links, bids, self._units)

    def take_report(self, report: Report) -> None:
        """Fill in the `rates`, and follow the queues."""
        levels = _NO_LEVELS if report.levels is None else report.levels.reshape(self.values.shape)
        for arrays in self._queues:
            queues.take_report(arrays, levels, for_kernel(report.backlogs), for_kernel(report.delays))

    def predict(self, report: Report) -> None:
        """In a cell with a `link`, put the expected goodput in the place of the reported `rates`."""
        if self._link:
            self._link.predict(report)

    def score(self) -> None:
        for _, arrays, _ in self._auctions:
            bidding.score(arrays)

    def grant(self, slot: int) -> tuple[Ints, Ints, Floats, Ints | None]:
        """The actions, the grants, what those carry, and their levels, as in `Decision`."""
        for rule, arrays, held in self._auctions:
            rule.claim()
            bidders = bidding.open_bids(arrays, slot)
            allocate(held, bidders, self.values.shape[-1], self._max_grants.item(), self._contiguous)
            bidding.record(arrays)
        levels = self._link.send() if self._link else None
        return self._actions.copy(), self._units.copy(), self._carried.copy(), levels
