"""The one decision step. The API, `Scheduler` and the simulator all run it."""

from msgspec import Struct

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.report import Report, for_kernel
from slotwise_solver.engine.step import flows, link
from slotwise_solver.engine.step.observe import observe
from slotwise_solver.engine.step.policy import LivePlan
from slotwise_solver.engine.step.score import score
from slotwise_solver.engine.step.select import select


class Decision(Struct, gc=False):
    """Whom a slot serves, and why.

    Attributes:
        scores, boosts: [R, N, H], the policy's own and what the guard added. The next slot writes over them.
        actions: [R, N]: 0 for an arm that is not served, else its first resource, counted from 1.
        grants, carried: In a cell with flows, the units [R, N, H] and the flows' Mbit/s [R, N].
        levels: In a cell with a link, [R, N]: that of each flow's block, or -1.
    """

    scores: Floats
    boosts: Floats
    actions: Ints
    grants: Ints | None
    carried: Floats | None
    levels: Ints | None


def decide(plan: LivePlan, memory: Memory, report: Report) -> Decision:
    """Changes `memory`, so a caller that may have to go back copies it first."""
    situation = plan.over(memory)
    observe(plan, situation, report)
    if situation.link:
        link.expect(situation, situation.link, report)
    if plan.uses_flow_rule:
        flows.track(situation.bundle)
    if plan.cell.flows:
        flows.weigh(situation.bundle, for_kernel(plan.own.weigh_flows(plan, situation)))
    score(plan, situation)
    plan.guard.steer(situation)
    if plan.cell.flows:
        flows.claim(situation.bundle)
    actions, grants, carried = select(situation, report.slot)
    levels = None
    if situation.link and grants is not None and carried is not None:
        levels = link.send(situation, situation.link, actions, grants, carried)
    return Decision(situation.arrays.scores, situation.arrays.boosts, actions, grants, carried, levels)
