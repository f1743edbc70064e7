import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from slotwise_solver.bandits.selection import Selection
from slotwise_solver.core.context import SlotContext
from tests.arms import CQI
from tests.cells import cell_of
from tests.memories import Ledger, Memory


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 60))
def test_top_takes_what_a_sort_by_score_and_seniority_takes(seed, size):
    random = np.random.default_rng(seed)
    scores, eligible = random.integers(-2, 2, (3, size)).astype(float), random.random((3, size)) < 0.8
    count, memory = int(random.integers(size + 2)), Memory(size, 3)
    cell = cell_of([{"ids": list(range(size)), "model": CQI}], capacity=count)
    context = SlotContext(cell, memory)
    context.scores[..., 0], context.available[:], context.capacities[:] = scores, eligible, count
    memory[Ledger]["waited"] = seniority = random.permuted(np.tile(np.arange(size), (3, 1)), axis=1)
    places = np.lexsort((-seniority, -scores, ~eligible)).argsort()
    assert np.array_equal(Selection(context, fills=True).select(0), (places < count) & eligible)
