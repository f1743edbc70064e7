"""Sampled replay: the papers' algorithms, on minibatches of logged transitions.

Comments cite two equations each, the first of Zamir and Hou 2026 and the second of their 2024 paper. Neither
paper gives the batch size, the activation function, the learning and target rates, or the largest index M,
which is `Problems.reach`.

Q is hundreds of times larger than the advantages that decide, so it is learned in parts. At fixed prices,

    Q(s, a) = level / (1 - discount) + critic(s, a) - the price that a pays - penalty price x excess(s, a).

The level is a reward per slot, from a network that sees only the prices. It is subtracted from the critic's
target in (27).

Two things depart from the papers, without moving the point at which training settles. Half of a batch's
prices are drawn near those at which the actors ask the critic, and errors count relative to the prices. And
the dual actor's gradient is the greedy policy's `slack`, in place of the critic's slope in (26).

The index actors have ReLU units, because the POW index jumps at a promised share. The others have SiLU.
"""

import torch
from torch import Tensor, nn

from slotwise_solver.bandits.networks.actor_critic import ActorCritic
from slotwise_solver.bandits.networks.stacked import Stacked

_HIDDEN, _LEVEL_HIDDEN, _BATCH = 128, 64, 64
_NEAR, _SPREAD = 32, 0.25  # the prices of a batch that lie near the actors', and their relative deviation
_DUAL_BATCH, _FULL_SLACK = 4, 0.1  # the dual actor's prices, and the slack at which its gradient is clipped
_ZOOM = 6.0  # scales the prices for the level and the dual actor, which bend within a small part of the range
_LONGEST_LOGIT, _PULL = 5.0, 0.1  # the dual actor's loss gains _PULL x (|logit| - _LONGEST_LOGIT)^2 past it


class SampledReplay(ActorCritic):
    target_rate, pace = 0.05, 0.5

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        self._states = self.problems.features[:, 1:].mT  # [G, S, F]: a state's number, or its features
        self._arms = torch.arange(self.count, device=self._states.device)[:, None]
        width = self._states.shape[-1]
        self.level = Stacked(self.count, (self.resources + 1, _LEVEL_HIDDEN, 1), self._random, smooth=True)
        critic_inputs = width + self.actions + self.resources + 1
        return (
            Stacked(self.count, (critic_inputs, _HIDDEN, 1), self._random, smooth=True),
            Stacked(self.count * self.resources, (width + self.resources, _HIDDEN, 1), self._random),
            Stacked(self.count, (1, _HIDDEN, 1), self._random, smooth=True),
        )

    def q(
        self, critic: Stacked, states: Tensor, prices: Tensor, mu: Tensor, actions: Tensor | None = None
    ) -> Tensor:
        """Q less its level, from the states [G, B] and the prices [G, B, H] and [G, B, 1].

        With `actions` [G, B] it is [G, B, 1]. Without, it is [G, B, A], and has no gradient in the critic.
        """
        given = torch.cat([self._states[self._arms, states], self._scaled(prices, mu)], -1)
        paid = nn.functional.pad(prices, (1, 0))
        if self.problems.excess is not None:
            paid = paid + mu * self.problems.excess.mT[self._arms, states]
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

    @torch.no_grad()
    def _near_the_actors(self, seen: Tensor, prices: Tensor) -> tuple[Tensor, Tensor]:
        """Prices [G, B, H] about the indices of the states `seen`, and the dual actor's near those."""
        reach = self.problems.reach
        indices = self._indices(seen, prices).mT.clamp(-reach, reach)
        both = torch.cat([indices, self._penalty_price(indices)], -1)
        both += _SPREAD * (0.5 + both.abs()) * torch.randn(both.shape, generator=self._random).to(both.device)
        return both[..., :-1].clamp(-reach, reach), both[..., -1:].abs().minimum(
            self.problems.mu_max[:, None]
        )

    def losses(self, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        assert self.problems.log
        (rows, starts), reach, device = self.problems.log, self.problems.reach, self._own.device
        draws = torch.rand(self.count, _BATCH, self.resources + 2, generator=self._random).to(device)
        sizes = starts.diff()[:, None]
        batch = rows[(starts[:-1, None] + (draws[..., -1] * sizes).long()).clamp(max=len(rows) - 1)]
        state, action, reward, excess, following = batch.unbind(-1)
        state, action, following = state.long(), action.long(), following.long()
        seen = self._states[self._arms, state]
        prices, mu = reach * (2 * draws[..., :-2] - 1), self.problems.mu_max[:, None] * draws[..., -2:-1]
        prices[:, :_NEAR], mu[:, :_NEAR] = self._near_the_actors(seen[:, -_NEAR:], prices[:, :_NEAR])
        part = (sizes > 0) / _BATCH  # an arm with nothing logged learns nothing

        # The critic: (27); (19).
        with torch.no_grad():
            paid = nn.functional.pad(prices, (1, 0)).gather(-1, action[..., None])[..., 0]
            ahead = self.q(self.target, following, prices, mu).amax(-1)
            wanted = reward - paid - mu[..., 0] * excess + self.problems.discount * ahead
        wanted = wanted - self.level(_ZOOM * self._scaled(prices, mu))[..., 0]
        errors = self.q(self.critic, state, prices, mu, action)[..., 0] - wanted
        critic = (part * (2 * errors / (1 + prices.abs().mean(-1) + mu[..., 0])) ** 2).sum()

        # The index actors: (25), from every transition; (18), from those on the actor's own resource.
        indices = self._indices(seen, prices)
        with torch.no_grad():
            own, held = self._own[:, None], indices.clamp(-reach, reach)
            points = (own * held[..., None] + (1 - own) * prices[:, None]).flatten(1, 2)
            q = self.q(self.critic, state.repeat(1, self.resources), points, self._penalty_price(points))
            slopes = self.over_the_rest(q.view(*indices.shape, self.actions, 1))[..., 0]
            slopes = torch.where((held != indices) & (slopes * indices > 0), 0.0, slopes)
            if focus is not None:
                slopes *= action[:, None] == torch.arange(1, self.actions, device=device)[:, None]
        actors = -(part[:, None] * slopes * indices).sum()

        if self.problems.excess is not None:
            of_both_kinds = prices[:, _NEAR - _DUAL_BATCH // 2 : _NEAR + _DUAL_BATCH // 2]
            actors = actors + ((sizes > 0) * self._dual_loss(of_both_kinds)).mean(1).sum()
        return actors, critic

    def _dual_loss(self, prices: Tensor) -> Tensor:
        """[G, B]. The gradient bypasses the sigmoid, which would stall it once saturated."""
        logit: Tensor = self.dual(_ZOOM * prices / self.problems.reach)
        with torch.no_grad():
            states = torch.arange(self.size, device=logit.device).repeat(self.count, prices.shape[1])
            both = (each.repeat_interleave(self.size, 1) for each in (prices, self._penalty_price(prices)))
            q = self.q(self.critic, states, *both).view(self.count, -1, self.size, 2)
            slopes = (self.slack(q[..., 1] >= q[..., 0]) / _FULL_SLACK).clamp(-1, 1)
        return (slopes * logit + _PULL * (logit.abs() - _LONGEST_LOGIT).relu() ** 2)[..., 0]
