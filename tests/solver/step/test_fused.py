import dataclasses

import numpy as np
import pytest

from slotwise_solver.step.decision import decide
from slotwise_solver.step.flows.queues import state_of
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
            assert ours[name] == pytest.approx(column)


@pytest.mark.parametrize(
    "terms",
    [
        [{}] * 3,
        [{"min_rate": 0.5, "max_rate": 0.9}, {"priority": 3}, {"barred": ["y"], "max_rate": 0.2}],
        [{"min_share": 0.3}, {"max_wait": 4}, {"max_share": 0.05, "min_rate": 0.01}],
    ],
)
def test_the_fused_slot_of_flows_is_the_general_one(terms):
    models = [{}, {"deadline_ms": 9}, {"coding": "worst-unit"}]
    arms = [{"id": n, "model": {"kind": "flow", **models[n % 3]}, **terms[n // 2]} for n in range(6)]
    fused = live(arms, resources={"x": 3, "y": 1, "z": 4}, window=200)
    assert fused.fused
    plans, random = (fused, dataclasses.replace(fused, fused=None)), np.random.default_rng(0)
    memory = Memory((6,))

    def some(most):
        told = np.where(random.random(6) < 0.7, most * random.random(6), np.nan)
        return told if random.random() < 0.7 else None

    for slot in range(0, 800, 2):
        levels, room = random.integers(0, 16, (6, 3)), random.integers(0, [4, 2, 5])
        states = np.where(random.random(6) < 0.1, -1, state_of(fused.cell, levels))
        told = (levels if slot % 7 else None, some(300), some(12), None if slot % 3 else room)
        report = Report(slot, states, Feedback(delivered=some(100)), *told)
        (ours, after), (theirs, expected) = (decide(plan, memory, report) for plan in plans)
        assert np.array_equal(ours.grants, theirs.grants)
        assert np.array_equal(ours.actions, theirs.actions)
        assert np.allclose([ours.scores, ours.boosts], [theirs.scores, theirs.boosts])
        for name in {*after.arms, *expected.arms}:
            assert np.allclose(after[name], expected[name]), name
        for name in {*after.totals, *expected.totals}:
            assert np.allclose(after.total(name), expected.total(name)), name
        memory = after if slot % 10 else expected
