"""Sampled replay: the papers' algorithms as printed, on minibatches of logged transitions.

Comments cite two equations each, the first of Zamir and Hou 2026 and the second of their 2024 paper. Neither
paper gives the batch size, the activation function, the learning and target rates, or the largest index M,
which is `Problems.reach`.

Q is hundreds of times larger than the advantages that decide, so it is learned in parts. At fixed prices,

    Q(s, a) = level / (1 - discount) + critic(s, a) - the price that a pays.

The level is a reward per slot, from a network that sees only the prices. It is subtracted from the critic's
target in (27).

The dual actor seeks the penalty price at which Q's slope is zero. With ReLU units that would be the nearest
kink, so all networks but the index actors use SiLU. The index actors keep ReLU, because the POW index jumps
at a promised share.
"""

import torch
from torch import Tensor, nn

from slotwise_solver.bandits.networks.actor_critic import ActorCritic
from slotwise_solver.bandits.networks.stacked import Stacked

_HIDDEN, _LEVEL_HIDDEN, _BATCH = 128, 64, 64
_ZOOM = 6.0  # scales the prices for the level and the dual actor, which bend within a small part of the range
_LONGEST_LOGIT, _PULL = 5.0, 0.1  # the dual actor's loss gains _PULL x (|logit| - _LONGEST_LOGIT)^2 past it


class SampledReplay(ActorCritic):
    target_rate, pace = 0.01, 0.5

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        self._states = self.problems.features[:, 1:].mT  # [G, S, F]: a state's number, or its features
        width = self._states.shape[-1]
        self.level = Stacked(self.count, (self.resources + 1, _LEVEL_HIDDEN, 1), self._random, smooth=True)
        critic_inputs = width + self.actions + self.resources + 1
        return (
            Stacked(self.count, (critic_inputs, _HIDDEN, 1), self._random, smooth=True),
            Stacked(self.count * self.resources, (width + self.resources, _HIDDEN, 1), self._random),
            Stacked(self.count, (1, _HIDDEN, 1), self._random, smooth=True),
        )

    def q(
        self, critic: Stacked, seen: Tensor, prices: Tensor, mu: Tensor, actions: Tensor | None = None
    ) -> Tensor:
        """Q less its level, from the states [G, B, F] and the prices [G, B, H] and [G, B, 1].

        With `actions` [G, B] it is [G, B, 1]. Without, it is [G, B, A], and has no gradient in the critic.
        """
        given = torch.cat([seen, self._scaled(prices, mu)], -1)
        paid = nn.functional.pad(prices, (1, 0))
        codes = torch.eye(self.actions, device=given.device)
        if actions is not None:
            found: Tensor = critic(torch.cat([given, codes[actions]], -1))
            return found - paid.gather(-1, actions[..., None])
        each = [given[:, :, None].expand(-1, -1, self.actions, -1), codes.expand(*given.shape[:2], -1, -1)]
        found = critic(torch.cat(each, -1).flatten(1, 2), frozen=True)
        return found.view(self.count, -1, self.actions) - paid

    def _scaled(self, prices: Tensor, mu: Tensor) -> Tensor:
        mu_max = self.problems.mu_max[:, None].clamp(min=1e-9)
        return torch.cat([prices / self.problems.reach, mu / mu_max], -1)

    def _indices(self, seen: Tensor, prices: Tensor) -> Tensor:
        """The indices [G, H, B]. An actor does not see the price of its own resource."""
        others = prices[:, None] / self.problems.reach * (1 - self._own[:, None])
        given = torch.cat([seen[:, None].expand(-1, self.resources, -1, -1), others], -1)
        found: Tensor = self.actor(given.flatten(0, 1))
        return found.view(self.count, self.resources, -1)

    def _penalty_price(self, prices: Tensor) -> Tensor:
        """The dual actor's penalty price [G, B, 1], from 0 to `mu_max`; 0 if there is no penalty."""
        if self.problems.excess is None:
            return torch.zeros_like(prices[..., :1])
        found: Tensor = self.dual(_ZOOM * prices / self.problems.reach)
        return self.problems.mu_max[:, None] * found.sigmoid()

    def scores(self, prices: Tensor) -> Tensor:
        return self._indices(self._states, prices.expand(self.count, self.size, -1))

    def losses(self, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        assert self.problems.log
        (rows, starts), reach, device = self.problems.log, self.problems.reach, self._own.device
        draws = torch.rand(self.count, _BATCH, self.resources + 2, generator=self._random).to(device)
        sizes, arms = starts.diff()[:, None], torch.arange(self.count, device=device)[:, None]
        batch = rows[(starts[:-1, None] + (draws[..., -1] * sizes).long()).clamp(max=len(rows) - 1)]
        state, action, reward, excess, following = batch.unbind(-1)
        seen, after = self._states[arms, state.long()], self._states[arms, following.long()]
        action = action.long()
        prices, mu = reach * (2 * draws[..., :-2] - 1), self.problems.mu_max[:, None] * draws[..., -2:-1]
        part = (sizes > 0) / _BATCH  # an arm with nothing logged learns nothing

        # The critic: (27); (19).
        with torch.no_grad():
            paid = nn.functional.pad(prices, (1, 0)).gather(-1, action[..., None])[..., 0]
            ahead = self.q(self.target, after, prices, mu).amax(-1)
            wanted = reward - paid - mu[..., 0] * excess + self.problems.discount * ahead
        wanted = wanted - self.level(_ZOOM * self._scaled(prices, mu))[..., 0]
        critic = (part * (self.q(self.critic, seen, prices, mu, action)[..., 0] - wanted) ** 2).sum()

        # The index actors: (25), from every transition; (18), from those on the actor's own resource.
        indices = self._indices(seen, prices)
        with torch.no_grad():
            own, held = self._own[:, None], indices.clamp(-reach, reach)
            points = (own * held[..., None] + (1 - own) * prices[:, None]).flatten(1, 2)
            q = self.q(self.critic, seen.repeat(1, self.resources, 1), points, self._penalty_price(points))
            slopes = self.over_the_rest(q.view(*indices.shape, self.actions, 1))[..., 0]
            slopes = torch.where((held != indices) & (slopes * indices > 0), 0.0, slopes)
            if focus is not None:
                slopes *= action[:, None] == torch.arange(1, self.actions, device=device)[:, None]
        actors = -(part[:, None] * slopes * indices).sum()

        if self.problems.excess is not None:
            actors = actors + (part * self._dual_loss(seen, prices)).sum()
        return actors, critic

    def _dual_loss(self, seen: Tensor, prices: Tensor) -> Tensor:
        """[G, B]: (26), per slot. The gradient bypasses the sigmoid, which would stall it once saturated."""
        logit: Tensor = self.dual(_ZOOM * prices / self.problems.reach)
        mu = (self.problems.mu_max[:, None] * logit.sigmoid() - logit).detach() + logit
        level: Tensor = self.level(_ZOOM * self._scaled(prices, mu), frozen=True)
        rest = (1 - self.problems.discount) * self.q(self.critic, seen, prices, mu).amax(-1)
        return rest + (level + _PULL * (logit.abs() - _LONGEST_LOGIT).relu() ** 2)[..., 0]
