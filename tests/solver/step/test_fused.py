import dataclasses

import numpy as np
import pytest

from slotwise_solver.step.decision import decide
from slotwise_solver.step.memory import Feedback, Memory, Report
from tests.arms import CQI
from tests.cells import live


@pytest.mark.parametrize(
    ("terms", "settings"),
    [
        ({}, {"policy": "myopic"}),
        ({"min_share": 0.25}, {}),
        ({"min_share": 0.2}, {"window": 30}),
        ({"min_share": 0.2}, {"guard": False}),
        ({"max_share": 0.2}, {"policy": "whittle", "guard": True}),
    ],
)
def test_the_fused_slot_is_the_general_one(terms, settings):
    queue = {"kind": "queue", "success": 0.5, "arrival": 0.1, "cap": 4}
    arms = [{"ids": list("abcd"), "model": CQI, **terms}, {"ids": list("ef"), "model": queue, **terms}]
    fused = live([*arms, {"id": "g", "model": CQI}], capacity=2, **settings)
    assert fused.fused
    plans, random = (fused, dataclasses.replace(fused, fused=None)), np.random.default_rng(0)
    memories = [Memory((7,))] * 2
    for slot in range(400):
        rewards = np.where(random.random(7) < 0.5, random.random(7), np.nan) if slot % 3 else None
        applied = random.integers(0, 2, 7) if slot % 50 == 9 else None  # this one takes the general way
        report = Report(slot, random.integers(-1, 5, 7), Feedback(rewards, applied=applied))
        decide(fused, memories[0], report)  # it leaves the memory as it was
        (ours, theirs), memories = zip(*map(decide, plans, memories, [report] * 2), strict=True)
        assert np.array_equal(ours.actions, theirs.actions)
        assert ours.boosts == pytest.approx(theirs.boosts)
    for part in ("arms", "totals"):
        ours, theirs = (getattr(memory, part) for memory in memories)
        assert ours.keys() == theirs.keys()
        for name, column in theirs.items():
            assert (ours[name].dtype, ours[name]) == (column.dtype, pytest.approx(column))
