"""DeepPOW, DIP and the DeepTOP baseline. The worker trains their networks, and slots read only tables."""

import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from slotwise_solver.bandits.policies.fawt import feasible_first
from slotwise_solver.bandits.policies.partial_index import OnlinePrices
from slotwise_solver.bandits.policy import Policy, PolicyPlan
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.models.transitions import Fresh
from slotwise_solver.core.plan import CohortPlan, Plan
from slotwise_solver.core.schema import Whole
from slotwise_solver.core.state import Totals

_MOST_WORK = 10**9  # the limit on 256 x (resources x states)^2 for one arm
_MOST_NETWORKS = 256  # cohorts; each has its own networks
_MOST_AT_ONCE = 1000  # gradient updates in one round of training
_INDEX_ERROR = 0.15  # the error allowed for in a learned index, as a fraction of the widest reward range


class _Deep(Policy):
    epsilon: float = Field(
        0.1, ge=0, le=1, description="The share of random slots at first; with counts, half by slot 1,000."
    )
    updates: Annotated[int, Field(ge=1, le=1000), Whole] = Field(60, description="In each round of training.")

    replay: Literal["counts", "sampled", "printed"] = Field(
        "counts",
        description="What the networks train on: the estimated model (counts), or minibatches of logged "
        "transitions, with the papers' own gradients (printed) or with ours (sampled).",
    )
    index_max: float | None = Field(
        None,
        ge=1e-100,
        le=1e100,
        description="For sampled and printed: the largest index (M). Default: 3 ranges of reward, plus U.",
    )

    def _task(self, cell: Cell, plan: Plan, memory: Memory) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def round_updates(self) -> int:
        return self.updates

    @property
    def replays_log(self) -> bool:
        return self.replay != "counts"

    def objection(self, cell: Cell) -> str | None:
        if missing := [package for package in ("torch", "safetensors") if not find_spec(package)]:
            return f"it needs {' and '.join(missing)}; run `pip install {' '.join(missing)}`"
        for place, cohort in enumerate(cell.cohorts):
            if self.replays_log and cohort.model.hidden:
                return f"arm '{cell.example(place)}' has a hidden state, and so no transitions to sample"
            if 256 * (len(cell.resources) * cohort.model.planned_size) ** 2 > _MOST_WORK:
                return f"arm '{cell.example(place)}' has too many states for so many resources"
        return None

    def train(
        self, cell: Cell, plan: Plan, memory: Memory, checkpoint: bytes, updates: int | None, fresh: Fresh
    ) -> tuple[Plan, bytes]:
        if not cell.cohorts:
            return replace(plan, updates=0), b""
        if len(cell.cohorts) > _MOST_NETWORKS:
            warning = (
                f"over {_MOST_NETWORKS} distinct arms are too many to train, so all have fallback scores"
            )
            return replace(plan, warnings=[warning, *plan.warnings]), b""

        from slotwise_solver.bandits.networks.training import Task, train  # the API must not load torch

        task = Task(
            **self._task(cell, plan, memory),
            replay=self.replay,
            fresh=fresh.transitions,
            index_max=self.index_max,
            outdated=fresh.outdated,
        )
        if updates is None:
            by_slot = self.replays_log and "updates" not in self.model_fields_set
            updates = min(fresh.slots, _MOST_AT_ONCE) if by_slot else self.updates
        trained = train(cell, task, checkpoint, updates)
        parts = {
            key: CohortPlan(part.tables | {"index": trained.tables[key]}, part.facts)
            for key, part in plan.cohorts.items()
        }
        diverged = ["training diverged, so the networks were kept as they were"] if trained.diverged else []
        warnings = diverged + plan.warnings
        plan = replace(plan, cohorts=parts, warnings=warnings, updates=trained.updates, loss=trained.loss)
        return plan, trained.checkpoint

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        scores, random = super().score(plan, context), context.random
        # Networks that came from another cell bring their experience with them.
        experience = np.maximum(context.memory[Totals]["slots"], plan.plan.updates or 0)
        chance = self.epsilon / (1 + experience / (np.inf if self.replays_log else 1000))
        if not (exploring := random.random(chance.shape) < chance).any():
            return scores
        # Explore with random scores of the usual magnitude, since the guard scales its prices by the scores.
        size = np.abs(scores).mean(axis=(-2, -1), keepdims=True) + 1e-9 * plan.cell.payoffs.unit
        return np.where(exploring[:, None, None], 2 * size * random.random(scores.shape), scores)


class DeepPow(_Deep):
    name = "deeppow"
    matches = False

    mu_max: float | None = Field(None, ge=0, le=1e100, description="The cap on the penalty price (U).")

    def _task(self, cell: Cell, plan: Plan, memory: Memory) -> dict[str, Any]:
        return {"mu_max": math.nan if self.mu_max is None else self.mu_max}


class Dip(_Deep, OnlinePrices):
    name = "dip"

    def _task(self, cell: Cell, plan: Plan, memory: Memory) -> dict[str, Any]:
        prices = self.online_prices(cell, memory)
        first = [(plan.prices or {}).get(name, 0.0) for name in cell.resources]  # where the online ones start
        return {"prices": np.array(first) if prices is None else prices[0]}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        """Add a margin to the learned indices, so that only a clearly negative one leaves a unit idle."""
        margin = 0.0 if self.replay == "printed" else _INDEX_ERROR * plan.cell.payoffs.unit
        return super().score(plan, context) + margin


class DeepTop(_Deep):
    """DeepTOP learns one index for all resources, so with several a small jitter picks the arm's resource."""

    name = "deeptop"

    fawt: bool = Field(False, description="Put FaWT's feasibility rule ahead of the indices.")

    def _task(self, cell: Cell, plan: Plan, memory: Memory) -> dict[str, Any]:
        return {"blend": True}

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        scores = super().score(plan, context)
        scores = feasible_first(scores, plan, context) if self.fawt else scores
        return scores * (1 + 1e-6 * context.random.random(scores.shape)) if scores.shape[-1] > 1 else scores
