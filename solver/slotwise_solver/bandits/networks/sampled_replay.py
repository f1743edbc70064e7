"""Sampled replay: the papers' algorithms, changed so that they settle within thousands of slots.

For an exact critic, none of these changes moves the point at which training settles.

- Half of a batch's prices are drawn near those at which the actors ask the critic, and the critic's errors
  count relative to the prices.
- The dual actor's gradient is the greedy policy's `slack`, in place of the critic's slope in (26).
- The dual actor's last layer is a clipped line, and not a sigmoid. The best penalty price is piecewise linear
  in the price, and the POW index depends on errors in it that are as small as the step between two states.
- Each state has an offset of its own in each index, so that an index can jump from one state to the next.
- An index actor learns from every transition, and its gradient is clipped, so that a state whose advantage
  is nearly flat in the price still moves.

With several resources, the scores also have the surplus that `partial-index` adds.
"""

import math
from copy import deepcopy

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from slotwise_solver.bandits.networks.printed_replay import PrintedReplay
from slotwise_solver.bandits.networks.stacked import Stacked

_NEAR, _SPREAD = 32, 0.25  # the prices of a batch that lie near the actors', and their relative deviation
_DUAL_BATCH, _FULL_SLACK = 4, 0.1  # the dual actor's prices, and the slack at which its gradient is clipped
_DUAL_END = 2.0  # The dual actor's outputs from minus to plus this give the penalty prices from 0 to U.
_FULL_ADVANTAGE = 0.05  # in units of reward: the advantage at which an index actor's gradient is clipped
_AVERAGED = 100  # the updates over which the critic is averaged for the actors
_OFFSET_PACE = 4.0  # a factor on the learning rate of the states' offsets


class SampledReplay(PrintedReplay):
    _average_in = staticmethod(get_ema_multi_avg_fn(1 - 1 / _AVERAGED))  # type: ignore[no-untyped-call]

    def networks(self) -> tuple[Stacked, Stacked, Stacked]:
        self.offsets = nn.Parameter(torch.zeros(self.count, self.size, self.resources))
        # [G, 1, 1]: what a service adds to the penalty on average, and how far the state alone moves that.
        excess = 0 * self.problems.rewards if self.problems.excess is None else self.problems.excess
        self._penalty_step = (excess[:, 1:2] - excess[:, :1]).mean(2, keepdim=True)
        self._penalty_range = (excess.amax(2) - excess.amin(2)).amax(1)[:, None, None]
        critic, actor, dual = super().networks()
        self.average = deepcopy(critic).requires_grad_(False)
        return critic, actor, dual

    def update(self, rate: float, focus: Tensor | None = None) -> float:
        loss = super().update(rate, focus)
        self._average_in(list(self.average.parameters()), self._target_and_critic[1], None)
        return loss

    def _adviser(self) -> Stacked:
        return self.average

    def scores(self, prices: Tensor) -> Tensor:
        states, each = self._all_states(), prices.expand(self.count, self.size, -1)
        q = self.q(self.average, states, each, self._penalty_price(each))
        return super().scores(prices) + self.surplus(q.mT)

    @torch.no_grad()
    def _draw_prices(self, states: Tensor, focus: Tensor | None) -> tuple[Tensor, Tensor]:
        """The near prices lie about the indices of other transitions' states, or half about `focus`."""
        (prices, mu), reach = super()._draw_prices(states, focus), self.problems.reach
        present = prices[:, :_NEAR] if focus is None else focus.expand(self.count, _NEAR, -1)
        near = self._indices(states[:, -_NEAR:], present).mT.clamp(-reach, reach)
        if focus is not None:
            near = torch.where(self._uniform(_NEAR, self.resources) < 0.5, near, present)
        near_mu = self._penalty_price(near)
        mu[:, :_NEAR] = self._jittered(near_mu).abs().minimum(self.problems.mu_max[:, None])
        near = self._jittered(self._net(near, near_mu)) - mu[:, :_NEAR] * self._penalty_step
        prices[:, :_NEAR] = near.clamp(-reach, reach)
        return prices, mu

    def _jittered(self, prices: Tensor) -> Tensor:
        noise = torch.randn(prices.shape, generator=self._random).to(prices.device)
        return prices + _SPREAD * (0.5 + prices.abs()) * noise

    def _net(self, prices: Tensor, mu: Tensor) -> Tensor:
        """[G, B, H]: the net price of a service, which includes the price of the penalty that it adds."""
        return prices + mu * self._penalty_step

    def _scaled(self, prices: Tensor, mu: Tensor) -> Tensor:
        reach = self.problems.reach
        return super()._scaled(self._net(prices, mu).asinh() * (reach / math.asinh(reach)), mu)

    def _weighed(self, errors: Tensor, prices: Tensor, mu: Tensor) -> Tensor:
        return 2 * errors / (1 + self._net(prices, mu).abs().mean(-1) + (mu * self._penalty_range)[..., 0])

    def _index_slopes(self, advantages: Tensor, actions: Tensor | None) -> Tensor:
        return (advantages / _FULL_ADVANTAGE).clamp(-1, 1)

    def _dual_loss(self, states: Tensor, prices: Tensor) -> Tensor:
        """[G, _DUAL_BATCH], at as many near prices as uniform ones."""
        prices = prices[:, _NEAR - _DUAL_BATCH // 2 : _NEAR + _DUAL_BATCH // 2]
        output = self._dual_output(prices)
        with torch.no_grad():
            both = (each.repeat_interleave(self.size, 1) for each in (prices, self._penalty_price(prices)))
            q = self.q(self.average, self._all_states().repeat(1, _DUAL_BATCH), *both)
            slopes = self._dual_slopes((q[..., 1] - q[..., 0]).view(self.count, -1, self.size), states)
            leads_outside = (output.abs() > _DUAL_END) & (slopes * output < 0)
        return (slopes * ~leads_outside * output)[..., 0]

    def _dual_slopes(self, advantages: Tensor, states: Tensor) -> Tensor:
        """[G, B, 1]: the greedy policy's slack, from the advantages [G, B, S], or 0 at the margin.

        At the best penalty price one state is tied, and the POW index counts it as served. So the price
        rests wherever the budget lies between the greedy policy's penalty and that without its weakest state.
        """
        served = advantages >= 0
        weakest = advantages.masked_fill(~served, torch.inf).argmin(-1, keepdim=True)
        policies = torch.cat([served, served.scatter(-1, weakest, False)], 1)
        whole, without = self.slack(policies, states).chunk(2, 1)
        return (whole / _FULL_SLACK).clamp(-1, 1) * (whole * without > 0)

    def _indices(self, states: Tensor, prices: Tensor) -> Tensor:
        return super()._indices(states, prices) + _OFFSET_PACE * self.offsets[self._arms, states].mT

    def _squashed(self, output: Tensor) -> Tensor:
        return (0.5 + output / (2 * _DUAL_END)).clamp(0, 1)
