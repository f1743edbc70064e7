import gc
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slotwise_solver import Scheduler
from slotwise_solver.bandits.guard.records import QueueTerms, VirtualQueue
from slotwise_solver.core.memory import Memory, stored_names
from slotwise_solver.core.records import State
from slotwise_solver.core.report import Report
from slotwise_solver.core.state import Ledger, SliceUse, Totals
from slotwise_solver.engine.step import decide
from slotwise_solver.protocol.packing import arrays
from slotwise_solver.protocol.packing.memory import pack_memory, unpack_memory
from slotwise_solver.radio.records import Batch
from tests.arms import CQI
from tests.cells import cell_of, live

CELL = cell_of([{"ids": list("abc"), "model": CQI}], resources={"x": 1, "y": 1})
SERIALS = np.array([0, 3, 4])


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


@given(
    st.lists(st.integers(-(2**63), 2**63 - 1), min_size=3, max_size=3),
    st.lists(st.floats(), min_size=3, max_size=3),
)
def test_every_value_is_stored_exactly(counts, numbers):
    memory = Memory(3, slot=7, stored={"of_another_release": np.array([numbers])})
    memory[Ledger]["slots"], memory[Ledger]["reward"], memory[Totals]["reward"] = counts, numbers, numbers[0]
    memory[Batch]["batch_age"][..., 1], memory[VirtualQueue, "min_rate"]["length"] = numbers, np.float32(0.1)
    memory.group("slices", ("s", "t", "u"))[SliceUse]["used"] = numbers
    after = unpack_memory(
        pack_memory(unpack_memory(pack_memory(memory, SERIALS), CELL, SERIALS), SERIALS), CELL, SERIALS
    )
    for key in (Ledger, Totals, Batch, (VirtualQueue, "min_rate")):
        assert after[key].tobytes() == memory[key].tobytes() or np.isnan(numbers).any()
    np.testing.assert_array_equal(after.group("slices", ("u", "new"))[SliceUse]["used"], [[numbers[2], 0]])
    np.testing.assert_array_equal(
        [after.stored["of_another_release"], after[Ledger]["reward"]], [[numbers]] * 2
    )
    assert after.slot == 7


def test_slices_prices_and_batches_of_format_4_are_kept():
    old = {
        "serial": SERIALS,
        "batches": np.arange(36.0).reshape(3, 12),
        "total:prices": np.array([0.5, 2.0]),
        "total:slice:a:b": np.array([9.0, 4.5]),
        "total:slice-debts:a:b": np.array([1.0, 2, 3, 4, 5]),
    }
    memory = unpack_memory(arrays.pack(11, old), CELL, SERIALS[1:])
    assert memory[Batch][0, :, 0].tolist() == [(12, 18, 0), (24, 30, 0)]
    own = memory.group("slices", ("a:b",))
    assert own[SliceUse][["slots", "used", "wanted"]].tolist() == [[(9, 4.5, 5)]]
    assert [own[VirtualQueue, side].tolist() for side in ("floor", "cap")] == [[[(1, 2)]], [[(3, 4)]]]
    plan = live([{"ids": list("bc"), "model": CQI}], resources={"x": 1, "y": 1}, policy="partial-index")
    assert plan.policy.online_prices(plan.cell, memory).tolist() == [[0.5, 2]]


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
            decide(plan, own, Report(slot, row)).actions[0] for own, row in zip(apart, states, strict=True)
        ]
        assert np.array_equal(decide(plan, together, Report(slot, states)).actions, actions)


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
