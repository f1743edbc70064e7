"""Training a cell's networks: stack its cohorts by shape, resume from a checkpoint, and read off tables."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from slotwise_solver.bandits.networks import buffers
from slotwise_solver.bandits.networks.actor_critic import ActorCritic, Problems
from slotwise_solver.bandits.networks.counts_replay import CountsReplay
from slotwise_solver.bandits.networks.printed_replay import PrintedReplay
from slotwise_solver.bandits.networks.sampled_replay import SampledReplay
from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.models.transitions import Transitions

_FIRST_RATE, _LAST_RATE, _RATE_HALVES_AT = 6e-3, 4e-4, 600  # the learning rate, and its decay in updates
_RANGES_OF_PRICES = 3.0  # the default largest index of sampled replay, in ranges of the reward
_GAINS_IN_A_UNIT = 4.0  # the unit of reward, in mean gains from one service
_REPLAYS = {"counts": CountsReplay, "sampled": SampledReplay, "printed": PrintedReplay}


@dataclass(frozen=True)
class Task:
    """The settings in which DeepPOW, DIP and DeepTOP differ.

    Attributes:
        replay: A key of `_REPLAYS`.
        mu_max: The cap on the penalty price; NaN for the default cap, and None for no dual actor.
        blend: Whether to treat the resources as one, which is picked at random.
        prices: [H], the resources' prices at which the tables of scores are read.
        fresh: By cohort key, the transitions since the last round. Replay of counts does not use them.
        index_max: The largest index M, or None for the default. Replay of counts does not use it.
        outdated: The keys of the cohorts whose replay buffers are to start again.
    """

    replay: str = "counts"
    mu_max: float | None = None
    blend: bool = False
    prices: Floats | None = None
    fresh: Mapping[str, Transitions] = field(default_factory=dict)
    index_max: float | None = None
    outdated: frozenset[str] = frozenset()

    @property
    def replays_log(self) -> bool:
        return self.replay != "counts"


@dataclass(frozen=True)
class Trained:
    """The result of a round of training.

    Attributes:
        tables: The scores [S, H], by cohort key.
        diverged: Whether the training of some networks diverged, and was rolled back.
        loss: The critics' mean loss over the round; None without any update that was kept.
    """

    tables: dict[str, Floats]
    checkpoint: bytes
    updates: int
    diverged: bool
    loss: float | None


def train(cell: Cell, task: Task, checkpoint: bytes, updates: int) -> Trained:
    stored = safetensors.torch.load(checkpoint) if checkpoint else {}
    stacks: dict[str, list[Cohort]] = defaultdict(list)
    for cohort in cell.cohorts:
        shape = (cohort.model.planned_size, len(_features(cohort)), 1 if task.blend else len(cell.resources))
        variant = ("" if task.mu_max is None else " dual") + (f" {task.replay}" if task.replays_log else "")
        stacks[f"{shape}{variant}"].append(cohort)

    kept: dict[str, Tensor] = {}
    for cohort in cell.cohorts if task.replays_log else ():
        name = buffers.name_of(cell, cohort)
        before = None if cohort.key in task.outdated else stored.get(name)
        kept[name] = buffers.extended(cell, before, task.fresh.get(cohort.key))
    tables, diverged, most, unit = {}, False, 0, _unit(cell, task)
    all_losses: list[float] = []
    for name, cohorts in stacks.items():
        prefix = f"{name}/"
        own = {key.removeprefix(prefix): value for key, value in stored.items() if key.startswith(prefix)}
        done = int(own["updates"]) if own else 0
        posed = problems(cell, cohorts, task, kept)
        networks, age = resume(cell, cohorts, task, posed, own, done)
        prices = None if task.prices is None else networks.problems.rewards.new_tensor(task.prices / unit)
        torch.set_flush_denormal(True)  # Adam's moments for a dead ReLU decay into slow denormal numbers
        try:
            losses = [networks.update(_rate(age + step), prices) for step in range(updates)]
        finally:
            torch.set_flush_denormal(False)
        finite = all(bool(value.isfinite().all()) for _, value in _state(networks))
        if finite and not (losses and losses[-1] > 10 * max(losses[: 20 if task.replays_log else 1]) + 1):
            age, done = age + updates, done + updates
            all_losses += losses
        else:
            diverged, (networks, age) = True, resume(cell, cohorts, task, posed, own, done)

        with torch.no_grad():
            at = networks.problems.rewards.new_zeros(networks.resources) if prices is None else prices
            scores = networks.scores(at)
        for cohort, table in zip(cohorts, scores.mT.double().cpu().numpy(), strict=True):
            tables[cohort.key] = unit * table[: cohort.model.size] * np.ones(len(cell.resources))
        keys = torch.tensor(list(json.dumps([cohort.key for cohort in cohorts]).encode()), dtype=torch.uint8)
        state = dict(_state(networks), keys=keys, age=torch.tensor(age), updates=torch.tensor(done))
        kept |= {prefix + key: value.detach().cpu().contiguous() for key, value in state.items()}
        most = max(most, done)
    loss = float(np.mean(all_losses)) if all_losses else None
    return Trained(tables, safetensors.torch.save(kept), most, diverged, loss)


def _unit(cell: Cell, task: Task) -> float:
    """The unit by which rewards are divided: their widest range, unless one service gains far less than that.

    A queue's cost at its cap is hundreds of times the indices that decide. As the unit, it would make those
    indices smaller than the networks' error.
    """
    usual = _GAINS_IN_A_UNIT * max(float(np.abs(c.model.lookahead).max(axis=1).mean()) for c in cell.cohorts)
    whole = cell.payoffs.unit
    return whole if task.replays_log or not usual else float(np.clip(usual, whole / 100, whole))


def _rate(age: int) -> float:
    return max(_FIRST_RATE / (1 + age / _RATE_HALVES_AT), _LAST_RATE)


def _state(networks: ActorCritic) -> Iterator[tuple[str, Tensor]]:
    """The weights and the optimiser's moments."""
    for name, parameter in networks.named_parameters():
        yield name, parameter.data
        for moment in ("exp_avg", "exp_avg_sq"):
            if parameter.requires_grad:
                yield f"{name}.{moment}", networks.optimiser.state[parameter][moment]


def resume(
    cell: Cell, cohorts: list[Cohort], task: Task, posed: Problems, stored: dict[str, Tensor], done: int
) -> tuple[ActorCritic, int]:
    """Networks that start from the `stored` weights, and the updates since the newest cohort joined them."""
    random = torch.Generator().manual_seed((cell.spec.seed + done) % 2**63)
    networks = _REPLAYS[task.replay](posed, random)
    before = {key: n for n, key in enumerate(json.loads(bytes(stored["keys"].tolist())))} if stored else {}
    rows = [(n, before[cohort.key]) for n, cohort in enumerate(cohorts) if cohort.key in before]
    age = int(stored["age"]) if len(rows) == len(cohorts) else 0
    for parameter in networks.optimiser.param_groups[0]["params"]:
        moments = {name: torch.zeros_like(parameter) for name in ("exp_avg", "exp_avg_sq")}
        networks.optimiser.state[parameter] = {"step": parameter.new_tensor(float(age)), **moments}
    if rows:
        now, then = map(list, zip(*rows, strict=True))
        for name, value in _state(networks):
            if name in stored:  # Older checkpoints lack the `level` network or the `offsets`.
                value.view(len(cohorts), -1)[now] = stored[name].view(len(before), -1)[then].to(value.device)
    return networks, age


def _features(cohort: Cohort) -> Floats:
    """[F, S], each scaled to at most 1: a constant, and the model's features or else the state's number."""
    given = cohort.model.kind.state_features()
    rows = np.arange(cohort.model.planned_size)[None] if given is None else given.T
    rows = rows - rows.mean(axis=1, keepdims=True)
    scaled = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    return np.vstack([np.ones(rows.shape[1]), scaled])


def problems(cell: Cell, cohorts: list[Cohort], task: Task, kept: Mapping[str, Tensor]) -> Problems:
    unit, size = _unit(cell, task), cohorts[0].model.planned_size
    rows = []
    for cohort in cohorts:
        model, tables, guarantee = cohort.model, cohort.model.tables(), cohort.main_guarantee
        transitions = model.by_action(tables.transitions)
        rewards = (model.by_action(tables.rewards) - model.rewards.min()) / unit
        if task.blend:
            transitions, rewards = (np.stack([t[0], t[1:].mean(axis=0)]) for t in (transitions, rewards))
        excess, mu_max = np.zeros_like(rewards), 0.0
        if task.mu_max is not None and guarantee:
            span = guarantee.span
            excess = guarantee.excess(size).T / span
            mu_max = 5.0 if math.isnan(task.mu_max) else min(task.mu_max * span / unit, 1e4)
        rows.append((transitions.reshape(-1, size), rewards, excess, _features(cohort), [mu_max]))
    device = "cuda" if torch.cuda.is_available() else "cpu"
    moves, earned, over, features, caps = (
        torch.tensor(np.array(column), dtype=torch.float32, device=device)
        for column in zip(*rows, strict=True)
    )
    # The highest Whittle index is the largest gain from one service for an arm that is never served again.
    discount = min(cell.spec.discount, 0.999)
    never_served = torch.eye(size, device=device) - discount * moves[:, :size]
    values = torch.linalg.solve(never_served, earned[:, 0, :, None])
    q = earned + discount * (moves @ values).view(earned.shape)
    reach = 1 + 1.5 * float((q - q[:, :1]).max())
    log = None
    if task.replays_log:
        reach = task.index_max / unit if task.index_max else _RANGES_OF_PRICES + float(caps.max())
        parts = [buffers.replayed(c, kept[buffers.name_of(cell, c)], unit, blend=task.blend) for c in cohorts]
        starts = torch.tensor(np.cumsum([0, *map(len, parts)]), device=device)
        log = earned.new_tensor(np.concatenate([*parts, np.zeros((1, 5))])), starts
    excess_or_none = None if task.mu_max is None else over
    return Problems(moves, earned, excess_or_none, features, cell.spec.discount, reach, caps, log)
