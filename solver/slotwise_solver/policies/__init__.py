"""The policies. To add one, write its file and enter its class here."""

from slotwise_solver.policies.auto import Auto
from slotwise_solver.policies.best_channel import BestChannel
from slotwise_solver.policies.deep import DeepPow, DeepTop, Dip
from slotwise_solver.policies.dpp import DriftPlusPenalty
from slotwise_solver.policies.fawt import Fawt
from slotwise_solver.policies.lagrangian import Lagrangian
from slotwise_solver.policies.lp_update import LpUpdate
from slotwise_solver.policies.modified_whittle import ModifiedWhittle
from slotwise_solver.policies.myopic import Myopic
from slotwise_solver.policies.partial_index import PartialIndex
from slotwise_solver.policies.pow import Pow
from slotwise_solver.policies.proportional_fair import ProportionalFair
from slotwise_solver.policies.qos import Qos
from slotwise_solver.policies.rollout import Rollout
from slotwise_solver.policies.round_robin import RoundRobin
from slotwise_solver.policies.uniform import Random
from slotwise_solver.policies.weighted_lp import WeightedLp
from slotwise_solver.policies.whittle import Whittle
from slotwise_solver.step.policy import Policy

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
