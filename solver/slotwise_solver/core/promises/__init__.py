"""The kinds of promise. To add one, write its file and enter it at the end here: the order is stored."""

from slotwise_solver.core.promises.max_wait import MaxWait
from slotwise_solver.core.promises.penalty_budget import PenaltyBudget
from slotwise_solver.core.promises.promise import Promise
from slotwise_solver.core.promises.rates import MaxRate, MinRate
from slotwise_solver.core.promises.shares import MaxShare, MinShare

PROMISES: dict[str, Promise] = {
    promise.name: promise
    for promise in (MinShare(), MaxShare(), PenaltyBudget(), MinRate(), MaxRate(), MaxWait())
}
