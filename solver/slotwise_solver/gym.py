"""Any scenario as a Gymnasium environment. It needs the extra `gym`."""

from collections.abc import Mapping
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from slotwise_solver.bandits.policy import PolicyPlan
from slotwise_solver.core import beliefs
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import Plan
from slotwise_solver.core.report import NO_FEEDBACK
from slotwise_solver.core.state import Outcome
from slotwise_solver.engine.flow_policy import FlowPolicy
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.means import Means
from slotwise_solver.engine.plans import go_live, make_plan
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.engine.simulation.simulator import simulate
from slotwise_solver.engine.step import decide, settle
from slotwise_solver.protocol.client_types import as_json
from slotwise_solver.protocol.requests import shaped
from slotwise_solver.studies.comparison import under
from slotwise_solver.studies.scenarios import STUDIES

__all__ = ["CellEnv"]

Observation = Any  # a dict of arrays, or one array if it is flat

_MOST = float(np.finfo(np.float32).max)


class _Agent(FlowPolicy):
    """The agent as a policy: `CellEnv.step` writes the action into the plan's `prepared` as its scores."""

    name = "agent"
    fills = False
    baseline = True

    def prepare(self, cell: Cell, plan: Any) -> Floats:
        return np.zeros((1, len(cell.ids), len(cell.resources)))

    def score(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        scores: Floats = plan.prepared.copy()
        return scores

    def weigh_flows(self, plan: PolicyPlan, context: SlotContext) -> Floats:
        weights: Floats = plan.prepared.max(axis=-1)
        return weights


class CellEnv(gymnasium.Env[Observation, Any]):
    """N arms on H resources, in the simulator and the decision step that our own policies are measured in.

        >>> env = CellEnv("three-state", slots=100)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, _, truncated, info = env.step(env.action_space.sample())

    An action is a score from -1 to 1 for each arm and resource, [N, H]. The cell serves those with the best
    total that fit, and leaves out a negative one unless it has `fill`. A flow's highest score is its weight
    per Mbit/s. The reward is the slot's expected reward, given its states and actions.

    An observation has `states` [N], counted from 0 and -1 for an absent arm. With channels it has `beliefs`
    [N]. With flows it has `levels` [N, H], and `backlogs` and `delays` [N], which are -1 for a full buffer.
    The last step's `info` has the run's `objective`, and each arm's `violation`.

    Args:
        scenario: The name of a built-in scenario, or a mapping with `cell` and `arms`.
        scale: The number of copies of every arm. The capacity is multiplied by it too.
        slots: The length of an episode.
        guard: Whether our guard keeps the promises on top of the agent's scores.
        flat: Make observations and actions one `Box` of one axis each, as most agents' libraries want. An
            action is then the scores row by row. An observation has the parts in the order above, each from
            -1 to 1: states and levels over the arm's highest, and amounts x as log(1 + x) / 20.
        render_mode: Only None, since there is nothing to draw.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        scenario: str | Mapping[str, Any],
        *,
        scale: int = 1,
        slots: int = 1000,
        guard: bool = False,
        flat: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:  # stable-baselines3 passes one, and retries without it after a TypeError
            raise TypeError(f"render_mode is {render_mode!r}, but there is nothing to draw; leave it out")
        if not isinstance(scenario, str):
            given = shaped(Scenario, as_json(scenario))
        elif scenario in STUDIES:
            given = STUDIES[scenario].scenario()
        else:
            raise Refusal(f"there is no built-in scenario {scenario!r}; use one of {', '.join(STUDIES)}")
        if not given.arms or scale < 1 or slots < 1:
            raise Refusal("give at least one arm, and a scale and slots of at least 1")
        given = given.scaled(scale)
        self._truth, self._slots = Cell.of(given.cell, given.arms), slots
        cell = under(self._truth, "myopic")
        self._cell = cell = cell.with_spec(cell.spec.model_copy(update={"guard": guard}))
        parts = make_plan(cell).cohorts if guard else {}
        self._plan = LivePlan.of(cell, Plan(_Agent.name, cohorts=parts), _Agent(), _Agent())
        self.ids, self.resources = list(cell.ids), list(cell.resources)

        size, width, sizes = len(cell.ids), len(cell.resources), cell.states.sizes
        self.action_space = spaces.Box(-1.0, 1.0, (size * width,) if flat else (size, width), np.float32)
        seen: dict[str, spaces.Space[Any]] = {}
        seen["states"] = spaces.MultiDiscrete(sizes + 1, start=np.full(size, -1))
        if cell.states.hidden:
            seen["beliefs"] = spaces.Box(0.0, 1.0, (size,), np.float32)
        if cell.flows:
            choices = np.tile(sizes[:, None] + 1, width)
            seen["levels"] = spaces.MultiDiscrete(choices, start=np.full((size, width), -1))
            seen |= {name: spaces.Box(-1.0, _MOST, (size,), np.float32) for name in ("backlogs", "delays")}
        self._flat, length = flat, sum(int(np.prod(part.shape or ())) for part in seen.values())
        self.observation_space = spaces.Box(-1.0, 1.0, (length,), np.float32) if flat else spaces.Dict(seen)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._seed = int(self.np_random.integers(2**63))
        self._world, self._memory = Environment(self._cell, 1, self._seed), Memory(len(self.ids))
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        scores, cell = np.asarray(action, np.float64), self._cell
        if scores.shape != self.action_space.shape or not np.isfinite(scores).all():
            raise ValueError(f"an action is finite numbers of shape {self.action_space.shape}")
        scores = scores.reshape(len(self.ids), -1)
        self._plan.prepared[0] = scores / (cell.objective.priorities[:, None] if cell.objective else 1.0)
        decision = decide(self._plan, self._memory, self._report)
        self._world.follow(decision)
        settle(SlotContext(cell, settled := self._memory.copy()), NO_FEEDBACK)
        reward = float(settled[Outcome]["reward"].sum())
        info: dict[str, Any] = {"served": decision.actions[0]}
        if truncated := self._report.slot + 1 >= self._slots:
            means = Means.of(self._plan, self._memory)
            info |= {"objective": float(means.objective[0]), "violation": means.violation[0]}
        return self._observe(), reward, False, truncated, info

    def rewards_of(self, policy: str = "auto") -> Floats:
        """[slots]: what a policy of ours that needs no training earns on this episode's random numbers."""
        cell = under(self._truth, policy)
        if (plan := go_live(cell, make_plan(cell))).policy.round_updates:
            raise Refusal(f"policy '{policy}' has to be trained; use `slotwise compare`")
        rewards: Floats = simulate(plan, slots=self._slots, runs=1, seed=self._seed).rewards[0]
        return rewards

    def _observe(self) -> Observation:
        report = self._report = self._world.report()
        seen: Observation = {"states": report.states[0].astype(np.int64)}
        if self._cell.states.hidden:
            beliefs.advance(self._cell, ahead := self._memory.copy(), report)
            seen["beliefs"] = beliefs.current(self._cell, ahead)[0].clip(0, 1).astype(np.float32)
        if report.levels is not None and report.backlogs is not None and report.delays is not None:
            seen["levels"] = report.levels[0].astype(np.int64)
            for name, amounts in (("backlogs", report.backlogs), ("delays", report.delays)):
                seen[name] = np.nan_to_num(amounts[0], nan=-1.0).astype(np.float32)
        return self._flattened(seen) if self._flat else seen

    def _flattened(self, seen: dict[str, Any]) -> Observation:
        highest, parts = np.maximum(self._cell.states.sizes - 1, 1)[:, None], []
        for name, given in seen.items():
            part = known = np.maximum(given.reshape(len(self.ids), -1), 0)
            if name != "beliefs":
                part = known / highest if name in ("states", "levels") else np.log1p(known) / 20
            parts.append(np.where(given.ravel() < 0, -1.0, np.minimum(part.ravel(), 1.0)))
        return np.concatenate(parts).astype(np.float32)


gymnasium.register("slotwise/Cell-v0", entry_point=CellEnv)  # type: ignore[arg-type]
