"""Draws the next state of every arm at once, by inverting the cumulative distribution of its row."""

from typing import Any, NamedTuple, Self

import numpy as np

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.models.model import Model


class Sampler(NamedTuple):
    """The cumulative distributions of all the models, as one sparse table in CSR form.

    A model has one row for its first state, followed by a row for each action and state. The methods take
    uniform random numbers `chances` [runs, N], and return states [runs, N].

    Attributes:
        start, size, last_action: [N]: the first row of each arm's model, its number of states, counting
            those in which it is unavailable, and its highest action.
        bounds: Where each row's entries start in `targets` and `cumulative`.
        targets, cumulative: Each entry's next state, and the row's total probability up to and including it.
    """

    start: Ints
    size: Ints
    last_action: Ints
    bounds: Ints
    targets: Ints
    cumulative: Floats

    @classmethod
    def of(cls, models: list[Model], places: Ints) -> Self:
        """For arms whose models are models[places[n]]."""
        blocks = {model: model.solved(_rows) for model in models}
        offsets = np.cumsum([0, *(len(block.lengths) for block in blocks.values())])
        starts = dict(zip(blocks, offsets[:-1], strict=True))
        layout = np.array(
            [(starts[model], len(blocks[model].lengths), model.planned_size) for model in models], np.int64
        )
        start, rows, size = layout[places].T.copy()
        return cls(
            start,
            size,
            (rows - 1) // size - 1,
            np.cumsum(np.concatenate([[0], *(block.lengths for block in blocks.values())])),
            np.concatenate([block.targets for block in blocks.values()]),
            np.concatenate([block.cumulative for block in blocks.values()]),
        )

    def first(self, chances: Floats) -> Ints:
        return self._draw(np.tile(self.start, (len(chances), 1)), chances)

    def next(self, states: Ints, actions: Ints, chances: Floats) -> Ints:
        rows = self.start + 1 + np.minimum(actions, self.last_action) * self.size + states
        return self._draw(rows, chances)

    def _draw(self, rows: Any, chances: Floats) -> Ints:
        states = _draw_all(self.bounds, self.targets, self.cumulative, rows.ravel(), chances.ravel())
        return states.reshape(rows.shape)


class _Block(NamedTuple):
    """One model's rows: how many entries each has, and the entries as in `Sampler`."""

    lengths: Ints
    targets: Ints
    cumulative: Floats


def _rows(model: Model) -> _Block:
    tables = model.tables()
    size = tables.rewards.shape[1]
    first = np.full(size, 1 / size) if tables.initial is None else tables.initial
    first = np.eye(1, size)[0] if tables.starts_empty else first
    rows = np.vstack([first, tables.transitions.reshape(-1, size)])
    possible = rows > 0
    return _Block(possible.sum(axis=1), np.flatnonzero(possible) % size, np.cumsum(rows, axis=1)[possible])


@kernel
def draw(bounds: Ints, targets: Ints, cumulative: Floats, row: int, chance: float) -> int:
    """The first target in `row` whose cumulative probability exceeds `chance`, by binary search."""
    low, width = bounds[row], bounds[row + 1] - bounds[row]
    while width > 1:
        half = width // 2
        low += half * (cumulative[low + half - 1] <= chance)
        width -= half
    return int(targets[low])


@kernel
def _draw_all(bounds: Ints, targets: Ints, cumulative: Floats, rows: Ints, chances: Floats) -> Ints:
    states = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        states[i] = draw(bounds, targets, cumulative, rows[i], chances[i])
    return states
