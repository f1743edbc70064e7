"""The policies. To add one, write its file and enter its class here."""

from slotwise_solver.bandits.policies.best_channel import BestChannel
from slotwise_solver.bandits.policies.deep import DeepPow, DeepTop, Dip
from slotwise_solver.bandits.policies.dpp import DriftPlusPenalty
from slotwise_solver.bandits.policies.fawt import Fawt
from slotwise_solver.bandits.policies.lagrangian import Lagrangian
from slotwise_solver.bandits.policies.lp_update import LpUpdate
from slotwise_solver.bandits.policies.modified_whittle import ModifiedWhittle
from slotwise_solver.bandits.policies.partial_index import PartialIndex
from slotwise_solver.bandits.policies.pow import Pow
from slotwise_solver.bandits.policies.rollout import Rollout
from slotwise_solver.bandits.policies.uniform import Random
from slotwise_solver.bandits.policies.whittle import Whittle
from slotwise_solver.bandits.policy import Policy
from slotwise_solver.engine.policies.auto import Auto
from slotwise_solver.engine.policies.myopic import Myopic
from slotwise_solver.engine.policies.proportional_fair import ProportionalFair
from slotwise_solver.engine.policies.qos import Qos
from slotwise_solver.engine.policies.round_robin import RoundRobin
from slotwise_solver.engine.policies.weighted_lp import WeightedLp

POLICIES: dict[str, type[Policy]] = {
    policy.name: policy
    for policy in (
        Auto,
        Whittle,
        Pow,
        Lagrangian,
        LpUpdate,
        PartialIndex,
        DeepPow,
        Dip,
        DeepTop,
        Rollout,
        WeightedLp,
        ModifiedWhittle,
        BestChannel,
        Fawt,
        DriftPlusPenalty,
        Myopic,
        ProportionalFair,
        Qos,
        RoundRobin,
        Random,
    )
}
