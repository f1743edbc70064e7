"""The allocation against an integer program under the same limits: `make bench NAME=small_slots`.

The arguments are the number of small slots and the first seed. A tenth as many slots are of an NR cell. Exits
with 1 if a mean of the small slots is under 98%.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from slotwise_solver import Scheduler
from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.cqi import CQI_RATES

LIMITS: dict[str, dict[str, Any]] = {
    "none": {},
    "max_grants": {"few_grants": True},
    "type 0": {"allocation": "type-0"},
    "type 0, max_grants": {"allocation": "type-0", "few_grants": True},
    "type 1": {"allocation": "type-1"},
    "type 1, max_grants": {"allocation": "type-1", "few_grants": True},
    "type 1, precoded": {"allocation": "type-1", "precoded": True},
}


@dataclass(frozen=True)
class Slot:
    """N flows on H resources. A need is in bytes, and a unit has 8 symbols."""

    levels: Ints
    needs: Floats
    weights: Floats
    worst_unit: Bools
    capacities: Ints
    grants: int
    few_grants: bool = False  # Whether `grants` holds.
    allocation: str = "units"
    precoded: bool = False

    @classmethod
    def small(cls, seed: int, size: int = 6) -> Self:
        """Up to `size` flows and resources, of 1 to 3 units. 40% are full buffers, and half worst-unit."""
        random = np.random.default_rng(seed)
        count, width = random.integers(2, size + 1, 2)
        levels = np.clip(random.integers(4, 14, (count, 1)) + random.integers(-3, 4, (count, width)), 0, 15)
        means, capacities = CQI_RATES[levels].mean(axis=1), random.integers(1, 4, width)
        needs = np.where(random.random(count) < 0.4, np.inf, random.uniform(0.2, 4, count) * means)
        weights, worst = random.uniform(0.5, 2, count) / means, random.random(count) < 0.5
        return cls(levels, needs, weights, worst, capacities, int(random.integers(1, count)))

    @classmethod
    def of_nr(cls, seed: int) -> Self:
        """16 full buffers and 4 short queues that bid twice as much, on 18 subbands, with 8 grants."""
        random, is_short = np.random.default_rng(seed), np.arange(20) >= 16
        usual = random.integers(5, 13, 20)
        levels = np.clip(random.normal(usual[:, None], 1.8, (20, 18)).round(), 0, 15).astype(np.int64)
        needs = np.where(is_short, random.uniform(1, 40, 20) * CQI_RATES[usual], np.inf)
        weights = random.uniform(0.9, 1.1, 20) * (1 + is_short) / CQI_RATES[usual + 1]
        return cls(levels, needs, weights, np.ones(20, bool), np.array([16] * 17 + [1]), 8, few_grants=True)

    def ours(self) -> float:
        """The sum of weight x min(need, carried) over the scheduler's grants."""
        codings = np.where(self.worst_unit, "worst-unit", "per-unit")
        arms = [
            {"id": n, "model": {"kind": "flow", "symbols": 8, "coding": codings[n]}, "priority": weight}
            for n, weight in enumerate(self.weights)
        ]
        settings = {
            "resources": {f"r{h}": units for h, units in enumerate(self.capacities)},
            "policy": "myopic",
            "fairness": 0,
            "max_grants": self.grants if self.few_grants else None,
            "allocation": self.allocation,
            "transform_precoding": self.precoded,
        }
        backlogs = {n: need for n, need in enumerate(self.needs) if need < np.inf}
        decision = Scheduler({"cell": settings, "arms": arms}).report(
            dict(enumerate(self.levels)), backlogs=backlogs
        )
        units, rates = decision.grant_array, CQI_RATES[self.levels]
        lowest = np.where(units > 0, rates, rates.max()).min(axis=1, keepdims=True)
        carried = (units * np.where(self.worst_unit[:, None], lowest, rates)).sum(axis=1)
        return float(self.weights @ np.minimum(carried, self.needs))

    def best(self) -> float:
        """The most that the same sum can be, as an integer program.

        Each flow picks one lowest rate, and has units only on resources that reach it. Under type 0 each
        resource has an owner. Under type 1 each unit has one, a flow begins once, and it picks its length.
        """
        (count, width), rates, capacities = self.levels.shape, CQI_RATES[self.levels], self.capacities
        has_runs, whole, program = self.allocation == "type-1", int(capacities.sum()), _Program()
        band = np.repeat(np.arange(width), capacities) if has_runs else np.arange(width)
        lengths = np.array([n for n in range(1, whole + 1) if pow(30, n, n) == 0])  # No prime factor over 5.
        carried = program.variables(count)
        units, picks, owns = [], [], program.variables(count, len(band) * (self.allocation != "units"))
        for n in range(count):
            lowest = np.unique(rates[n]) if self.worst_unit[n] else np.zeros(1)
            units.append(own := program.variables(len(lowest), width))
            picks.append(pick := program.variables(len(lowest)))
            each = lowest[:, None] + 0 * rates[n] if self.worst_unit[n] else rates[n][None]
            program.at_most(0, (carried[n], 1), (own, -each))
            program.at_most(1, (pick, 1))
            for k, h in np.ndindex(own.shape):
                program.at_most(0, (own[k, h], 1), (pick[k], -capacities[h] * (rates[n, h] >= lowest[k])))
            for h in range(width * (self.allocation != "units")):
                program.equal((own[:, h], 1), (owns[n, band == h], -1 if has_runs else -capacities[h]))
            if has_runs:
                begins = program.variables(whole)
                program.at_most(1, (begins, 1))
                for place in range(whole):
                    program.at_most(0, (owns[n, place], 1), (owns[n, :place][-1:], -1), (begins[place], -1))
            if self.precoded:
                program.at_most(1, (length := program.variables(len(lengths)), 1))
                program.equal((own, 1), (length, -lengths))
        for h in range(width):
            program.at_most(capacities[h], *((own[:, h], 1) for own in units))
        for place in range(owns.shape[1]):
            program.at_most(1, (owns[:, place], 1))
        program.at_most(self.grants if self.few_grants else count, *((pick, 1) for pick in picks))
        return program.maximum(carried, self.weights, self.needs)


class _Program:
    """A mixed-integer program over variables from 0 up. A term is some variables and their factors."""

    def __init__(self) -> None:
        self._size, self._rows = 0, list[tuple[float, float, Any]]()

    def variables(self, *shape: int) -> Ints:
        first, self._size = self._size, self._size + int(np.prod(shape))
        return np.arange(first, self._size).reshape(shape)

    def at_most(self, limit: float, *terms: tuple[Any, Any]) -> None:
        self._rows.append((-np.inf, limit, terms))

    def equal(self, *terms: tuple[Any, Any]) -> None:
        self._rows.append((0.0, 0.0, terms))

    def maximum(self, real: Ints, weights: Floats, bounds: Floats) -> float:
        """Of the weighted sum of the `real` variables, within their bounds. All others are whole numbers."""
        table, costs, most = (
            np.zeros((len(self._rows), self._size)),
            np.zeros(self._size),
            np.full(self._size, np.inf),
        )
        lows, highs, sums = zip(*self._rows, strict=True)
        for row, terms in zip(table, sums, strict=True):
            for places, factors in terms:
                row[places] = factors
        costs[real], most[real] = -weights, bounds
        whole = ~np.isin(np.arange(self._size), real)
        found = milp(
            costs, constraints=LinearConstraint(table, lows, highs), integrality=whole, bounds=Bounds(0, most)
        )
        return float(-found.fun)


def main(count: int = 100, first: int = 5000) -> int:
    """The last column shows what the restriction itself costs, whatever the allocator."""
    small, nr = (
        map(Slot.small, range(first, first + count)),
        map(Slot.of_nr, range(first, first + count // 10)),
    )
    rows: dict[str, list[Slot]] = defaultdict(list)
    for slot in small:
        for name, limits in LIMITS.items():
            rows[f"Small: {name}"].append(replace(slot, **limits))
    for slot in nr:
        rows["NR"].append(slot)
        rows["NR: type 0"].append(replace(slot, allocation="type-0"))
    print("| Slots and limits | Mean | Worst | The best, over that of free units |\n|---|---|---|---|")
    means, free = [], dict[Any, Floats]()
    for name, slots in rows.items():
        best, kind = np.array([slot.best() for slot in slots]), (name[:2], slots[0].few_grants)
        parts, shape = [slot.ours() for slot in slots] / best, best / free.setdefault(kind, best)
        means.append(parts.mean())
        print(f"| {name} | {means[-1]:.1%} | {parts.min():.0%} | {shape.mean():.1%} |", flush=True)
    return int(min(means[: len(LIMITS)]) < 0.98)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
