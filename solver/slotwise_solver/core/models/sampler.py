"""Drawing next states for a whole roster from sparse cumulative rows."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from slotwise_solver.core.arrays import Floats, Ints
from slotwise_solver.core.jit import kernel
from slotwise_solver.core.models.model import Model


class Sampler(NamedTuple):
    """A model's rows are its first state's distribution, then one for each action and state.

    Attributes:
        start, size, last_action: [N], of each arm's model. The size takes in the states where it is away.
        bounds: Where each row's entries start in `targets` and `cumulative`.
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
        starts = dict(
            zip(blocks, np.cumsum([0, *(block.shape[0] for block in blocks.values())]), strict=False)
        )
        layout = np.array([(starts[model], *blocks[model].shape) for model in models], np.int64)
        start, rows, size = layout[places].T.copy()
        return cls(
            start,
            size,
            (rows - 1) // size - 1,
            np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks.values())])),
            np.concatenate([block.indices for block in blocks.values()]).astype(np.int64),
            np.concatenate([block.data for block in blocks.values()]),
        )

    def first(self, chances: Floats) -> Ints:
        rows: Ints = np.tile(self.start, (len(chances), 1))
        return self._draw(rows, chances)

    def next(self, states: Ints, actions: Ints, chances: Floats) -> Ints:
        return self._draw(
            self.start + 1 + np.minimum(actions, self.last_action) * self.size + states, chances
        )

    def _draw(self, rows: Any, chances: Floats) -> Ints:
        return _draw_all(self.bounds, self.targets, self.cumulative, rows.ravel(), chances.ravel()).reshape(
            rows.shape
        )


def _rows(model: Model) -> sparse.csr_array:
    tables = model.tables()
    size = tables.rewards.shape[1]
    first = np.full(size, 1 / size) if tables.initial is None else tables.initial
    rows = np.vstack(
        [np.arange(size) == 0 if tables.starts_empty else first, tables.transitions.reshape(-1, size)]
    )
    return sparse.csr_array(np.cumsum(rows, axis=1) * (rows > 0))


@kernel
def draw(bounds: Ints, targets: Ints, cumulative: Floats, row: int, chance: float) -> int:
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
