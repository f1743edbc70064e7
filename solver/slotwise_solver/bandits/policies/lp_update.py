"""Solve the relaxed problem over a short horizon in every slot, and round its first step.

This is LP-update (Gast, Gaujal and Yan), with the long-run problem's relative values at the horizon (Gast and
Narasimha). It has no fixed priority among the states, so it also approaches the bound where the population
would cycle under every index policy.

An arm's score is the LP's gain from serving it, plus a bonus times the fraction of it that the LP serves. If
the LP serves x of the arms in a state, the first floor(x) count as served and the next gets the remainder,
in the order of their virtual queues and then of `ties.rank`. The guard can still overrule the result.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.bound import horizon
from slotwise_solver.bandits.bound.horizon import Basis, Ending, Programme
from slotwise_solver.bandits.bound.relaxation import is_affordable, relax
from slotwise_solver.bandits.policies.lagrangian import Lagrangian
from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.learners import split_learners
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.schema import Whole
from slotwise_solver.core.state import Ledger
from slotwise_solver.core.ties import ranks

_MOST_VARIABLES, _MOST_COEFFICIENTS = 20_000, 200_000
_BONUS = 0.25  # a fraction of the mean magnitude of the LP's gains


class LpUpdate(Policy):
    name = "lp-update"
    fills = False
    slow = needs_transitions = True

    horizon: Annotated[int, Field(ge=1, le=200), Whole] = Field(20, description="In slots.")

    def objection(self, cell: Cell) -> str | None:
        for place, cohort in enumerate(cell.cohorts):
            if cell.fairness(cohort):
                return f"arm '{cell.example(place)}' is weighed by fairness, which is no sum of rewards"
        return self.size_objection(cell)

    def size_objection(self, cell: Cell) -> str | None:
        variables, coefficients = horizon.size_of(split_learners(cell) if cell.learns else cell, self.horizon)
        if variables <= _MOST_VARIABLES and coefficients <= _MOST_COEFFICIENTS:
            return None
        return (
            f"its LP would have {variables:,} variables and {coefficients:,} coefficients, past "
            f"{_MOST_VARIABLES:,} and {_MOST_COEFFICIENTS:,}; lower the horizon, or make more arms alike"
        )

    def plan(self, cell: Cell) -> Plan:
        """The plan also has the tables of `lagrangian`, for use while an arm is unplanned or the LP fails."""
        if not cell.ids or self.size_objection(cell) or not is_affordable(cell):
            warning = "the arms are too many or too large for an LP, so all have fallback scores"
            return replace(super().plan(cell), warnings=[warning] * bool(cell.ids))
        tables, parts = Lagrangian().plan(cell).cohorts, []
        for cohort, end in zip(cell.cohorts, horizon.endings(cell, relax(cell)), strict=True):
            part = tables[cohort.key]
            parts.append(CohortPlan(part.tables, part.facts | {"values": np.array(end).tolist()}))
        found = self._programme(cell, parts).find_basis()
        for part, basis in zip(parts, found or [Basis("", "")] * len(parts), strict=True):
            part.facts["basis"] = list(basis)
        by_key = {cohort.key: part for cohort, part in zip(cell.cohorts, parts, strict=True)}
        warnings = ["HiGHS could not solve the LP, so the arms have the scores of `lagrangian`"] * (not found)
        return Plan(self.name, self.model_dump(), by_key, warnings=warnings)

    def prepare(self, cell: Cell, plan: Plan) -> Programme | None:
        parts = self.parts(cell, plan)
        if not all("values" in part.facts for part in parts):
            return None
        programme, planned = self._programme(cell, parts), "basis" in parts[0].facts  # not before format 5
        bases = [Basis(*part.facts["basis"]) for part in parts] if planned else programme.find_basis()
        return programme if bases and programme.start_from(bases) else None

    def _programme(self, cell: Cell, parts: list[CohortPlan]) -> Programme:
        prices = [part.promise_prices(cohort) for cohort, part in zip(cell.cohorts, parts, strict=True)]
        return Programme(
            cell, self.horizon, prices, [Ending(*np.array(part.facts["values"])) for part in parts]
        )

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        scores, arms, cell = super().score(plan, context), context.arms, plan.cell
        programme: Programme | None = plan.prepared
        if programme is None:
            return scores
        rows = arms["row"] + (arms["beyond"] > 0.5)
        order = ranks(context.memory.runs(Ledger), cell.spec.seed, context.memory.slot or 0)
        relief_by_arm = _queue_relief(plan, context)
        for run in range(len(rows)):
            available = context.available[run]
            counts = np.bincount(rows[run][available], minlength=len(plan.tables["index"]))
            if (step := programme.first_step(counts, context.capacities)) is None:
                continue
            served = _served_fractions(
                step.parts, counts, rows[run], available, (order[run], -relief_by_arm[run])
            )
            bonus = _BONUS * (
                counts @ np.abs(step.gains).max(axis=1) / max(counts.sum(), 1) + 1e-3 * cell.payoffs.unit
            )
            scores[run] = step.gains[rows[run]] + bonus * (served - 0.5 * ~step.binding)
        return scores


def _queue_relief(plan: PolicyPlan, context: SlotContext) -> Floats:
    """[R, N]: the sum over an arm's promises of the virtual queue times what a service takes off it."""
    relief = np.zeros(context.memory.shape)
    for account in plan.guard.accounts if plan.guard.on else ():
        effects = plan.guard.effects_now(account, context)
        relief -= context.memory[account.key]["length"] * effects.mean(axis=-1)
    return relief


def _served_fractions(
    parts: Floats, counts: Ints, rows: Ints, available: Bools, order: tuple[Floats, Floats]
) -> Floats:
    """[N, H]: the fraction of each arm on each resource, from each state's fractions `parts` [rows, H]."""
    served = parts[rows]
    shared = np.logical_or.reduce((parts > 1e-9) & (parts < 1 - 1e-9), axis=1)
    split = np.flatnonzero(available & shared[rows])
    split = split[np.lexsort((order[0][split], order[1][split], rows[split]))]
    own = rows[split]
    places = np.arange(len(split)) - np.searchsorted(own, own)
    reached = np.clip((np.cumsum(parts, axis=1) * counts[:, None])[own] - places[:, None], 0.0, 1.0)
    served[split] = np.diff(reached, axis=1, prepend=0.0)
    return served.round(6)
