"""DeepPOW, DIP and DeepTOP with the gradients that their papers print, on minibatches of logged transitions.

Where a comment cites two equations, the first is of Zamir and Hou 2026 and the second of their 2024 paper.
Neither paper gives the batch size, the activation function, the learning and target rates, or the largest
index M, which is `Problems.reach`.

Q is hundreds of times larger than the advantages that decide, so it is learned in parts. At fixed prices,

    Q(s, a) = level / (1 - discount) + critic(s, a) - the price that a pays - penalty price x excess(s, a).

The level is a reward per slot, from a network that sees only the prices. It is subtracted from the critic's
target in (27). The index actors have ReLU units, because the POW index jumps at a promised share. The other
networks have SiLU units, so that Q has a smooth slope in the penalty price.

Shapes are G arms, a batch of B transitions, H resources, A actions and S states.
"""

import torch
from torch import Tensor, nn

from slotwise_solver.bandits.networks.actor_critic import ActorCritic
from slotwise_solver.bandits.networks.stacked import Stacked

_HIDDEN, _LEVEL_HIDDEN, _BATCH = 128, 64, 64
_ZOOM = 6.0  # scales the prices for the level and the dual actor, which bend within a small part of the range
_LONGEST_LOGIT, _PULL = 5.0, 0.1  # the dual actor's loss gains _PULL x (|logit| - _LONGEST_LOGIT)^2 past it


class PrintedReplay(ActorCritic):
    target_rate, pace = 0.05, 0.5

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        self._features = self.problems.features[:, 1:].mT  # [G, S, F]: a state's number, or its features
        self._arms = torch.arange(self.count, device=self._features.device)[:, None]
        width = self._features.shape[-1]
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
        """Q less its level, from the states [G, B], the prices [G, B, H] and the penalty prices [G, B, 1].

        With `actions` [G, B] it is [G, B, 1]. Without, it is [G, B, A], and has no gradient in the critic.
        """
        given = torch.cat([self._features[self._arms, states], self._scaled(prices, mu)], -1)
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

    def scores(self, prices: Tensor) -> Tensor:
        return self._indices(self._all_states(), prices.expand(self.count, self.size, -1))

    def losses(self, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        assert self.problems.log
        rows, starts = self.problems.log
        sizes = starts.diff()[:, None]
        places = starts[:-1, None] + (self._uniform(_BATCH) * sizes).long()
        state, action, reward, excess, following = rows[places.clamp(max=len(rows) - 1)].unbind(-1)
        state, action, following = state.long(), action.long(), following.long()
        prices, mu = self._draw_prices(state, focus)

        # The critic: (27); (19).
        with torch.no_grad():
            paid = nn.functional.pad(prices, (1, 0)).gather(-1, action[..., None])[..., 0]
            ahead = self.q(self.target, following, prices, mu).amax(-1)
            wanted = reward - paid - mu[..., 0] * excess + self.problems.discount * ahead
        wanted = wanted - self.level(_ZOOM * self._scaled(prices, mu))[..., 0]
        errors = self.q(self.critic, state, prices, mu, action)[..., 0] - wanted
        critic = (self._weighed(errors, prices, mu) ** 2).mean(1)

        # The index actors: (25); (18).
        indices = self._indices(state, prices)
        with torch.no_grad():
            advantages = self._advantages(state, prices, indices)
            slopes = self._index_slopes(advantages, None if focus is None else action)
        actors = -(slopes * indices).mean(2).sum(1)

        if self.problems.excess is not None:
            actors = actors + self._dual_loss(state, prices).mean(1)
        has_data = sizes[:, 0] > 0  # An arm with nothing logged learns nothing.
        return (has_data * actors).sum(), (has_data * critic).sum()

    def _draw_prices(self, states: Tensor, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        """The batch's prices [G, B, H], uniform in [-M, M], and penalty prices [G, B, 1], in [0, U]."""
        prices = self.problems.reach * (2 * self._uniform(_BATCH, self.resources) - 1)
        return prices, self.problems.mu_max[:, None] * self._uniform(_BATCH, 1)

    def _weighed(self, errors: Tensor, prices: Tensor, mu: Tensor) -> Tensor:
        """The critic's errors [G, B] as they count in its loss."""
        return errors

    def _adviser(self) -> Stacked:
        """The critic that the index actors follow."""
        return self.critic

    def _advantages(self, states: Tensor, prices: Tensor, indices: Tensor) -> Tensor:
        """[G, H, B]: each resource's advantage when it is priced at its index; 0 if that leads past M."""
        own, held = self._own[:, None], indices.clamp(-self.problems.reach, self.problems.reach)
        points = (own * held[..., None] + (1 - own) * prices[:, None]).flatten(1, 2)
        q = self.q(self._adviser(), states.repeat(1, self.resources), points, self._penalty_price(points))
        advantages = self.over_the_rest(q.view(*indices.shape, self.actions, 1))[..., 0]
        return torch.where((held != indices) & (advantages * indices > 0), 0.0, advantages)

    def _index_slopes(self, advantages: Tensor, actions: Tensor | None) -> Tensor:
        """Under DIP, which gives the `actions` [G, B], an actor learns only from its own resource's slots."""
        if actions is None:
            return advantages
        resources = torch.arange(1, self.actions, device=actions.device)[:, None]
        return advantages * (actions[:, None] == resources)

    def _dual_loss(self, states: Tensor, prices: Tensor) -> Tensor:
        """[G, B]: (26), per slot. The gradient bypasses the sigmoid, which would stall it once saturated."""
        logit = self._dual_output(prices)
        mu = (self.problems.mu_max[:, None] * logit.sigmoid() - logit).detach() + logit
        level: Tensor = self.level(_ZOOM * self._scaled(prices, mu), frozen=True)
        rest = (1 - self.problems.discount) * self.q(self.critic, states, prices, mu).amax(-1)
        return rest + (level + _PULL * (logit.abs() - _LONGEST_LOGIT).relu() ** 2)[..., 0]

    def _indices(self, states: Tensor, prices: Tensor) -> Tensor:
        """The indices [G, H, B]. An actor does not see the price of its own resource."""
        features = self._features[self._arms, states][:, None].expand(-1, self.resources, -1, -1)
        others = prices[:, None] / self.problems.reach * (1 - self._own[:, None])
        found: Tensor = self.actor(torch.cat([features, others], -1).flatten(0, 1))
        return found.view(self.count, self.resources, -1)

    def _penalty_price(self, prices: Tensor) -> Tensor:
        """The dual actor's penalty price [G, B, 1], from 0 to U; 0 if there is no penalty."""
        if self.problems.excess is None:
            return torch.zeros_like(prices[..., :1])
        return self.problems.mu_max[:, None] * self._squashed(self._dual_output(prices))

    def _dual_output(self, prices: Tensor) -> Tensor:
        output: Tensor = self.dual(_ZOOM * prices / self.problems.reach)
        return output

    def _squashed(self, output: Tensor) -> Tensor:
        """The dual actor's last layer, which gives a part of U."""
        return output.sigmoid()

    def _scaled(self, prices: Tensor, mu: Tensor) -> Tensor:
        mu_max = self.problems.mu_max[:, None].clamp(min=1e-9)
        return torch.cat([prices / self.problems.reach, mu / mu_max], -1)

    def _all_states(self) -> Tensor:
        """[G, S]."""
        return torch.arange(self.size, device=self._arms.device).expand(self.count, -1)

    def _uniform(self, *shape: int) -> Tensor:
        """[G, *shape], drawn from [0, 1)."""
        return torch.rand(self.count, *shape, generator=self._random).to(self._arms.device)
