"""The POW paper's own method (Section 4.3): an LP for each probe of the price. Oracle and baseline."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from slotwise_solver.core.arrays import Bools, Floats


@dataclass(frozen=True)
class LineSearch:
    transitions: Floats
    rewards: Floats
    penalties: Floats
    budget: float
    discount: float = 0.99
    mu_max: float = 10.0
    initial: Floats | None = None

    def advantage(self, price: float) -> Floats:
        """Q(s, 1) - Q(s, 0) at the smallest best penalty price: LP-Dual-Arm-n, with a hair more budget."""
        size = self.rewards.shape[1]
        initial = np.full(size, 1 / size) if self.initial is None else self.initial
        rewards = self.rewards - np.array([[0], [price]])
        bellman = (self.discount * self.transitions - np.eye(size)).reshape(-1, size)
        solution = linprog(
            np.append(initial, (self.budget + 1e-8) / (1 - self.discount)),
            np.column_stack([bellman, -self.penalties.ravel()]),
            -rewards.ravel(),
            bounds=[(None, None)] * size + [(0, self.mu_max)],
            options={"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10},
        )
        values, penalty_price = solution.x[:size], solution.x[size]
        q = rewards - penalty_price * self.penalties + self.discount * self.transitions @ values
        advantage: Floats = q[1] - q[0]
        return advantage

    def serves(self, price: float) -> Bools:
        return self.advantage(price) >= -1e-9

    def indices(self, tolerance: float) -> Floats:
        """Bisect all states together, so that one probe serves every state whose bracket holds it."""
        reach = 1.0
        while not self.serves(-reach).all() or self.serves(reach).any():
            reach *= 4
        low, high = np.full(self.rewards.shape[1], -reach), np.full(self.rewards.shape[1], reach)
        while (high - low).max() > tolerance:
            widest = (high - low).argmax()
            price = (low[widest] + high[widest]) / 2
            inside, served = (low < price) & (price < high), self.serves(price)
            low[inside & served], high[inside & ~served] = price, price
        middle: Floats = (low + high) / 2
        return middle
