import gc
import sys

import numba
import numpy as np
import pytest

from slotwise_solver import Scheduler
from tests.arms import CQI
from tests.cells import live
from tests.memories import Ledger, Memory, QueueTerms, SliceUse, State, stored_names
from tests.simulations import decide_slot


def test_a_misspelt_field_is_an_error():
    ledger = Memory(2)[Ledger]
    with pytest.raises(ValueError, match="wiated"):
        ledger["wiated"]
    with pytest.raises((numba.TypingError, KeyError), match="wiated"):
        numba.njit(lambda rows: rows[0, 0].wiated)(ledger)
    with pytest.raises(TypeError, match=r"'planed', 'planned'"):
        QueueTerms.of(budget=0, step=1, pace=1, room=1, planed=0)


def test_no_two_states_are_stored_under_one_name():
    names = [
        (kind.per_cell, kind is SliceUse, name)
        for kind in State.__subclasses__()
        for name in stored_names(kind).values()
    ]
    assert len(names) == len(set(names)) > 40


@pytest.mark.parametrize("model", [CQI, {"kind": "flow", "deadline_ms": 9}])
def test_the_runs_of_a_simulation_are_each_decided_as_the_service_would(model):
    terms = [{"min_share": 0.2, "slice": "s"}, {"min_rate": 0.1}, {"max_wait": 5}, {}]
    models = [model | {"deadline_ms": 20 + n} if "deadline_ms" in model else model for n in range(4)]
    arms = [{"id": n, "model": models[n], "priority": 1 + n / 7, **own} for n, own in enumerate(terms)]
    plan, random = (
        live(arms, capacity=2, fairness=1, slices={"s": {"max_share": 0.4}}),
        np.random.default_rng(0),
    )
    together, apart = Memory(4, 3), [Memory(4) for _ in range(3)]
    for slot, states in enumerate(random.integers(1, 16, (200, 3, 4))):
        actions = [
            decide_slot(plan, own, slot, row).actions[0] for own, row in zip(apart, states, strict=True)
        ]
        assert np.array_equal(decide_slot(plan, together, slot, states).actions, actions)


def test_a_scheduler_gives_the_garbage_collector_nothing_to_look_at():
    scheduler = Scheduler({"cell": {"capacity": 9}, "arms": [{"ids": ["a", "b"], "model": {"kind": "flow"}}]})

    def tracked_after(slots):
        for slot in range(slots):
            scheduler.report({"a": slot % 16, "b": 9}, backlogs={"a": 500}, delivered={"b": 9})
        gc.collect()
        return len(gc.get_objects())

    before = tracked_after(300)
    assert tracked_after(3000) - before < (
        300 if sys.version_info < (3, 14) else 3300
    )  # it tracks every dict
