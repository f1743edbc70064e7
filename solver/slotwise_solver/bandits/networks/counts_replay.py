"""Replay of counts: the papers' updates, taken in expectation over a model that is given as tables.

Shapes are G arms, a batch of B prices, H resources, A actions and S states. Four changes to the papers'
method make it converge within thousands of updates:

- The networks see a price as x = asinh(price / KNEE), so that a wide range keeps its detail near zero.
- The critic learns Q less the slot's own net reward, as a value and an advantage with a loss each.
- The mean value is subtracted from the critic's target. This shifts Q by a constant, which changes no
  advantage, and leaves the mean of V at (1 - discount) times its true size.
- The target takes `_BACKUPS` steps of value iteration from the target critic, whose errors would
  otherwise amplify themselves.
"""

import math

import torch
from torch import Tensor, nn

from slotwise_solver.bandits.networks.actor_critic import ActorCritic
from slotwise_solver.bandits.networks.stacked import Stacked

KNEE = 0.25
_BATCH, _ACTOR_BATCH, _DUAL_BATCH = 32, 4, 6
_HIDDEN = 64
_BACKUPS, _BACKUP_RATE = 6, 0.7  # undamped, the values of a periodic arm would oscillate
_INPUT_SCALE, _VALUE_SCALE = 3.0, 4.0
_TIE = 0.03  # an advantage this near zero is within the critic's error


def _q(net: Tensor, outputs: Tensor, unit: Tensor) -> Tensor:
    """A critic's first output is the passive value, and the others are advantages."""
    advantages = nn.functional.pad(outputs[:, :, 1:], (0, 0, 1, 0))
    return net + unit * (_VALUE_SCALE * outputs[:, :, :1] + advantages)


class CountsReplay(ActorCritic):
    target_rate, pace = 0.3, 1.0

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        self._code = self.size + self.problems.features.shape[1]
        self._top, self._bottom = math.asinh(self.problems.reach / KNEE), -math.asinh(1 / KNEE)
        inputs = self.resources + (self.problems.excess is not None)
        return (
            Stacked(self.count, (inputs, _HIDDEN, self.actions * self._code), self._random),
            Stacked(self.count * self.resources, (self.resources, _HIDDEN, self._code), self._random),
            Stacked(self.count, (1, _HIDDEN, 1), self._random),
        )

    def scores(self, prices: Tensor) -> Tensor:
        x = self.bounded(torch.asinh(prices / KNEE))[None]
        indices = KNEE * self.bounded(self.indices(x))[:, :, 0].sinh()
        if self.resources == 1:
            return indices
        return indices + self.surplus(self.q(x.expand(self.count, 1, -1))[:, 0])

    def _by_state(self, codes: Tensor) -> Tensor:
        """[G, K, S] from outputs [G, K, S + F]: a state's own output, plus a linear term in its features."""
        return torch.baddbmm(codes[..., : self.size], codes[..., self.size :], self.problems.features)

    def _future(self, critic: Stacked, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At x [G, B, P]: the slot's net reward and the critic's outputs, [G, B, A, S], and their unit."""
        prices = KNEE * x.sinh()
        paid = nn.functional.pad(prices[..., : self.resources], (1, 0))
        net = self.problems.rewards[:, None] - paid[..., None]
        if self.problems.excess is not None:
            net = net - prices[..., -1, None, None] * self.problems.excess[:, None]
        outputs = self._by_state(critic(x / _INPUT_SCALE).view(self.count, -1, self._code)).view(net.shape)
        return net, outputs, (0.5 + prices.abs().mean(-1))[..., None, None]

    def q(self, x: Tensor) -> Tensor:
        """[G, B, A, S] by the target critic."""
        return _q(*self._future(self.target, x))

    def _ahead(self, values: Tensor) -> Tensor:
        """[G, B, A, S]: the discounted mean of the next state's `values` [G, B, S]."""
        following = self.problems.discount * values @ self.problems.transitions.mT
        return following.view(self.count, -1, self.actions, self.size)

    def critic_loss(self, x: Tensor) -> Tensor:
        with torch.no_grad():
            net, outputs, unit = self._future(self.target, x)
            values = _q(net, outputs, unit).amax(2)
            for _ in range(_BACKUPS):
                values.lerp_((net + self._ahead(values)).amax(2), _BACKUP_RATE)
            wanted = self._ahead(values - values.mean(-1, keepdim=True))
            wanted = torch.cat([wanted[:, :, :1] / _VALUE_SCALE, wanted[:, :, 1:] - wanted[:, :, :1]], 2)
        _, outputs, unit = self._future(self.critic, x)
        return nn.functional.smooth_l1_loss(outputs, wanted / unit, beta=0.02) * self.count

    def indices(self, x: Tensor) -> Tensor:
        """[G, H, B, S], as x, given the resources' prices x [B, H]. An actor does not see its own."""
        seen = (x / _INPUT_SCALE * (1 - self._own[:, None])).repeat(self.count, 1, 1)
        codes = self.actor(seen).view(self.count, -1, self._code)
        return self._by_state(codes).view(self.count, self.resources, -1, self.size)

    def bounded(self, x: Tensor) -> Tensor:
        return x.clamp(self._bottom, self._top)

    def penalty_price(self, x: Tensor) -> Tensor:
        """The dual actor's output [G, B, 1] at the prices x [G, B, 1], on the scale of x and unclamped."""
        unbounded: Tensor = self.dual(x / _INPUT_SCALE)
        return unbounded

    def _highest_penalty_price(self) -> Tensor:
        return torch.asinh(self.problems.mu_max / KNEE)[:, None]

    @torch.no_grad()
    def index_slopes(self, indices: Tensor, x: Tensor) -> Tensor:
        """The objective's slope in each index: the advantage there (Theorem 2 of the 2026 paper)."""
        own = self._own[:, None, None]
        points = own * self.bounded(indices)[..., None] + (1 - own) * x[:, None]
        points = points.view(self.count, -1, self.resources)
        if self.problems.excess is not None:
            penalty_x = self.penalty_price(points).clamp(min=0).minimum(self._highest_penalty_price())
            points = torch.cat([points, penalty_x], -1)
        q = self.q(points).view(*indices.shape, self.actions, self.size)
        return self.over_the_rest(q.diagonal(dim1=3, dim2=5))  # each state's Q at its own index

    @torch.no_grad()
    def dual_slopes(self, x: Tensor, penalty_x: Tensor) -> Tensor:
        """[G, B, 1]: the slope of the mean value in the penalty price, times 1 - discount."""
        q = self.q(torch.cat([x, penalty_x], -1))
        return self.slack(q[:, :, 1] >= q[:, :, 0])

    def losses(self, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        """Half of the batch's prices are drawn near `focus`, and the others over the whole range."""
        device = self.problems.rewards.device
        draws = torch.rand(_BATCH, self.resources + 1, generator=self._random).to(device)
        x = self._bottom + (self._top - self._bottom) * draws[:, :-1]
        if focus is not None:
            near = torch.asinh(focus / KNEE) + 0.75 * (draws[::2, :-1] - 0.5) + 0.5 * (draws[::2, -1:] - 0.5)
            x[::2] = self.bounded(near)
        prices = points = x.expand(self.count, -1, -1)

        loss = torch.zeros((), device=device)
        if self.problems.excess is not None:
            highest, penalty_x = self._highest_penalty_price(), self.penalty_price(prices)
            held = penalty_x.detach().clamp(min=0).minimum(highest)
            slopes = self.dual_slopes(prices[:, :_DUAL_BATCH], held[:, :_DUAL_BATCH])
            overshoot = (penalty_x.detach() - held)[:, :_DUAL_BATCH]
            loss = loss + (penalty_x[:, :_DUAL_BATCH] * (slopes + overshoot)).sum()
            # The critic needs to be best where the dual actor is, so half its penalty prices lie near there.
            drawn = draws[:, -1:] * highest
            drawn[:, ::2] = (held + draws[:, -1:] - 0.5)[:, ::2].clamp(min=0)
            points = torch.cat([prices, drawn], -1)
        # With one resource an actor has no input, so one draw of the prices is all that it needs.
        context = x[: _ACTOR_BATCH if self.resources > 1 else 1]
        indices = self.indices(context)
        held = self.bounded(indices.detach())
        slopes = self.index_slopes(held, context)
        if self.problems.excess is not None:
            # A binding budget keeps one state tied over a range of prices, and its index is the top of that.
            slopes += _TIE * (self.penalty_price(held[:, 0].mT).mT[:, None].detach().clamp(0, 1))
        slopes /= KNEE * held.cosh()
        loss = loss - (indices * (slopes.clamp(-1, 1) + held - indices.detach())).sum()
        return loss, self.critic_loss(points)
