"""The scheduler in process, and its solvers. The names below are public; the modules behind them are not."""

from slotwise_solver.bandits.indices.conditions import sufficient_conditions
from slotwise_solver.bandits.indices.partial import partial_indices
from slotwise_solver.bandits.indices.pow import pow_indices
from slotwise_solver.bandits.indices.result import IndexResult
from slotwise_solver.bandits.indices.whittle import whittle_indices
from slotwise_solver.bandits.matching import match
from slotwise_solver.scheduler import Scheduler

__all__ = [
    "IndexResult",
    "Scheduler",
    "match",
    "partial_indices",
    "pow_indices",
    "sufficient_conditions",
    "whittle_indices",
]
