"""The actor-critic behind DeepPOW (Zamir and Hou 2026, Section 6), DIP (2024, Section 6) and DeepTOP.

The critic gives Q(s, a) at any prices. The actor for a resource gives each state's index, and climbs
the critic's advantage of that resource over the best other action, with the index as its price. For
DeepPOW a dual actor gives the penalty price at each price, and descends the critic's value.

A subclass says what is replayed to it, and so what the networks see and what their losses are.
Rewards are in a unit of the cell's, and penalties in units of their own range.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor, nn

from slotwise_solver.bandits.networks.stacked import Stacked


@dataclass(frozen=True)
class Problems:
    """G arms of one shape.

    Attributes:
        transitions: [G, A * S, S].
        rewards: [G, A, S].
        excess: [G, A, S], the penalty over budget; None unless there is a dual actor.
        features: [G, F, S], which states share beside a code of their own.
        reach: The highest price.
        mu_max: [G, 1].
        log: For sampled replay: [rows, 5] of state, action, reward, excess and next state, arm after arm, and
            [G + 1] where each arm's rows start.
    """

    transitions: Tensor
    rewards: Tensor
    excess: Tensor | None
    features: Tensor
    discount: float
    reach: float
    mu_max: Tensor
    log: tuple[Tensor, Tensor] | None = None


class ActorCritic(nn.Module):
    target_rate: ClassVar[float]
    pace: ClassVar[float]
    """Multiplies the rate of learning."""

    def __init__(self, problems: Problems, random: torch.Generator) -> None:
        super().__init__()
        self.problems, self._random = problems, random
        self.count, self.actions, self.size = problems.rewards.shape
        self.resources = self.actions - 1
        self.critic, self.actor, self.dual = self.networks()
        self.target = deepcopy(self.critic).requires_grad_(False)
        self.to(problems.rewards.device)
        self._own = torch.eye(self.resources, device=problems.rewards.device)
        self._followers: list[Tensor] = list(self.target.parameters())
        self._leaders: list[Tensor] = list(self.critic.parameters())
        learners = [parameter for parameter in self.parameters() if parameter.requires_grad]
        self.optimiser = torch.optim.Adam(learners, betas=(0.9, 0.99), fused=True)

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        """The critic, the index actors and the dual actor."""
        raise NotImplementedError

    def losses(self, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        """The actors' and the critic's, summed over the arms. `focus` has the cell's present prices [H]."""
        raise NotImplementedError

    def scores(self, prices: Tensor) -> Tensor:
        """[G, H, S]: what the slots rank by, at these prices [H]."""
        raise NotImplementedError

    def update(self, rate: float, focus: Tensor | None = None) -> float:
        """One step for every network; returns the critic's loss."""
        actors, critic = self.losses(focus)
        self.optimiser.param_groups[0]["lr"] = self.pace * rate
        self.optimiser.zero_grad()
        (actors + critic).backward()  # type: ignore[no-untyped-call]
        self.optimiser.step()
        with torch.no_grad():
            torch._foreach_lerp_(self._followers, self._leaders, self.target_rate)
        return critic.item() / self.count

    def over_the_rest(self, q: Tensor) -> Tensor:
        """[G, H, B, K]: each resource's advantage over the best other action, from Q [G, H, B, A, K]."""
        chosen = nn.functional.pad(self._own, (1, 0)).bool()[:, None, :, None]
        return (q * chosen).sum(3) - q.masked_fill(chosen, -torch.inf).amax(3)
