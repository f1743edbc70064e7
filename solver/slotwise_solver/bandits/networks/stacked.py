"""Many small networks of one shape, evaluated and trained as one."""

from itertools import pairwise

import torch
from torch import Tensor, nn


class Stacked(nn.Module):
    """G perceptrons with two hidden layers: [G, B, inputs] to [G, B, outputs]. They start at 0 everywhere."""

    def __init__(
        self, count: int, sizes: tuple[int, int, int], random: torch.Generator, *, smooth: bool = False
    ) -> None:
        """`sizes` are of the input, each hidden layer and the output. `smooth` units are SiLU, not ReLU."""
        super().__init__()
        inputs, hidden, outputs = sizes
        self._damping, self._activate = 16 / hidden, nn.functional.silu if smooth else torch.relu_
        self.weights, self.biases = nn.ParameterList(), nn.ParameterList()
        for layer, (before, after) in enumerate(pairwise((inputs, hidden, hidden, outputs))):
            size = (2.0, (2 / before) ** 0.5, 0.0)[layer]
            self.weights.append(size * torch.randn(count, before, after, generator=random))
            self.biases.append((layer == 0) * torch.randn(count, 1, after, generator=random))
        self._layers = list(zip(self.weights, self.biases, strict=True))  # a ParameterList is slow to index

    def forward(self, inputs: Tensor, *, frozen: bool = False) -> Tensor:
        """If `frozen`, gradients reach the inputs alone."""
        first, second, last = [(w.detach(), b.detach()) for w, b in self._layers] if frozen else self._layers
        hidden = self._activate(torch.baddbmm(first[1], inputs, first[0]))
        hidden = self._activate(torch.baddbmm(second[1], hidden, second[0]))
        # Adam moves every weight alike, so without this factor the output would move with the layer's width.
        return torch.baddbmm(last[1], hidden, last[0], alpha=self._damping)
