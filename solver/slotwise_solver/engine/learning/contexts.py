"""Arms of a group that have contexts lend one another their counts, as far as they are alike."""

from collections.abc import Mapping, Sequence

import numpy as np
import orjson

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.models.counts import Counts
from slotwise_solver.core.models.smoothing import Samples, borrowed
from slotwise_solver.core.models.unknown import CONTEXT_MARK


def pooled(counts: Mapping[str, Counts]) -> dict[str, Counts]:
    """The same models, in which each one with a context has what it borrows added to its own counts."""
    groups: dict[tuple[str, int], dict[str, list[float]]] = {}
    for key in counts:
        if CONTEXT_MARK in key:
            group, _, text = key.partition(CONTEXT_MARK)
            context = orjson.loads(text)
            groups.setdefault((group, len(context)), {})[key] = context
    found = dict(counts)
    for members in groups.values():
        loans = _loans(np.array(list(members.values()), np.float64), [counts[key] for key in members])
        found |= {key: counts[key] + loan for key, loan in zip(members, loans, strict=True)}
    return found


def _loans(contexts: Floats, models: Sequence[Counts]) -> list[Counts]:
    """Each action's transitions, rewards and penalties have a kernel each, as a context may bear on one."""
    actions, size = models[0].shape
    places = np.unique(np.concatenate([model.places for model in models]))
    table, moments = np.zeros((len(models), len(places))), np.array([model.moments for model in models])
    for row, model in zip(table, models, strict=True):
        row[np.searchsorted(places, model.places)] = model.weights
    for action in range(actions):
        own = places // size**2 == action
        states, moves = places[own] // size % size, table[:, own]
        visits = moves @ (states[:, None] == np.arange(size))
        # A transition is a vector with a 1 for its next state, and so is its own square.
        table[:, own] = np.maximum(borrowed(contexts, Samples(visits, moves, states), moves)[1], 0.0)
        for values in moments[:, :, :, action].transpose(1, 2, 0, 3):
            values[:] = borrowed(contexts, Samples(values[0], values[1], np.arange(size)), values[2])
    return [Counts(places[row > 0], row[row > 0], lent) for row, lent in zip(table, moments, strict=True)]
