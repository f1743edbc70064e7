"""The actor-critic behind DeepPOW (Zamir and Hou 2026, Section 6), DIP (2024, Section 6) and DeepTOP.

The critic estimates Q(s, a) at any prices. Each resource has an actor, which gives each state's index. Its
gradient is the critic's advantage of that resource over the best other action, with the resource priced at
the index, so it settles where that advantage is 0. For DeepPOW a dual actor gives the penalty price at each
price, and minimises the critic's value.

A subclass chooses the data that are replayed, the networks' inputs and their losses. Rewards are divided by
one unit for the whole cell, and each penalty by its own range.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from slotwise_solver.bandits.networks.stacked import Stacked


@dataclass(frozen=True)
class Problems:
    """The training problems of G arms, each with S states and A = 1 + H actions.

    Attributes:
        transitions: [G, A * S, S].
        rewards: [G, A, S].
        excess: [G, A, S], the penalty less its budget; None unless there is a dual actor.
        features: [G, F, S], the features of each state, through which states share what is learned.
        reach: The highest price of a resource to train on.
        mu_max: [G, 1], the highest penalty price.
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
    """The fraction of the way that the target critic moves toward the critic in each update."""
    pace: ClassVar[float]
    """A factor on the learning rate."""

    def __init__(self, problems: Problems, random: torch.Generator) -> None:
        super().__init__()
        self.problems, self._random = problems, random
        self.count, self.actions, self.size = problems.rewards.shape
        self.resources = self.actions - 1
        self.critic, self.actor, self.dual = self.networks()
        self.target = deepcopy(self.critic).requires_grad_(False)
        self.to(problems.rewards.device)
        self._own = torch.eye(self.resources, device=problems.rewards.device)
        self._target_and_critic = list(self.target.parameters()), list(self.critic.parameters())
        self._soft_update = get_ema_multi_avg_fn(1 - self.target_rate)  # type: ignore[no-untyped-call]
        learners = [parameter for parameter in self.parameters() if parameter.requires_grad]
        self.optimiser = torch.optim.Adam(learners, betas=(0.9, 0.99), fused=True)

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        """The critic, the index actors and the dual actor."""
        raise NotImplementedError

    def losses(self, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        """The actors' and the critic's losses, summed over the arms. `focus` is DIP's present prices [H]."""
        raise NotImplementedError

    def scores(self, prices: Tensor) -> Tensor:
        """[G, H, S]: the scores by which slots rank the arms, at these prices [H]."""
        raise NotImplementedError

    def update(self, rate: float, focus: Tensor | None = None) -> float:
        """One step for every network; returns the critic's loss."""
        actors, critic = self.losses(focus)
        self.optimiser.param_groups[0]["lr"] = self.pace * rate
        self.optimiser.zero_grad()
        (actors + critic).backward()  # type: ignore[no-untyped-call]
        self.optimiser.step()
        self._soft_update(*self._target_and_critic, None)
        return critic.item() / self.count

    def slack(self, served: Tensor, starts: Tensor | None = None) -> Tensor:
        """[G, B, 1]: the budget less the mean penalty of the policies that serve in the states [G, B, S].

        The mean is discounted, and taken over the first states `starts` [G, K], or else over all states.
        For the greedy policy this is the slope of the mean value in the penalty price, times 1 - discount. It
        comes from the tables, since the critic's own slope cannot tell a share of 0.10 from one of 0.07.
        """
        assert self.problems.excess is not None
        discount, (passive, active) = (
            min(self.problems.discount, 0.9999),
            self.problems.transitions[:, None].chunk(2, 2),
        )
        matrix = torch.where(served[..., None], active, passive).mul_(-discount)
        matrix.diagonal(dim1=2, dim2=3).add_(1)
        excess = torch.where(served, self.problems.excess[:, 1:], self.problems.excess[:, :1])
        totals: Tensor = torch.linalg.solve_ex(matrix, excess[..., None])[0]
        if starts is not None:
            totals = totals.take_along_dim(starts[:, None, :, None], 2)
        return (discount - 1) * totals.mean(2)

    def surplus(self, q: Tensor) -> Tensor:
        """[G, H, S]: what the best other resource gains over idling, from Q [G, A, S]; 0 if there is none."""
        gains = (q[:, 1:] - q[:, :1]).clamp(min=0)
        return (gains[:, None] * (1 - self._own[..., None])).amax(2)

    def over_the_rest(self, q: Tensor) -> Tensor:
        """[G, H, B, K]: each resource's advantage over the best other action, from Q [G, H, B, A, K]."""
        chosen = nn.functional.pad(self._own, (1, 0)).bool()[:, None, :, None]
        return (q * chosen).sum(3) - q.masked_fill(chosen, -torch.inf).amax(3)
