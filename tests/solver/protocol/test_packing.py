import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.arms import CQI
from tests.cells import cell_of, live
from tests.memories import (
    Batch,
    Ledger,
    Memory,
    SliceUse,
    Totals,
    VirtualQueue,
    pack,
    pack_memory,
    unpack_memory,
)

CELL = cell_of([{"ids": list("abc"), "model": CQI}], resources={"x": 1, "y": 1})
SERIALS = np.array([0, 3, 4])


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
    memory = unpack_memory(pack(11, old), CELL, SERIALS[1:])
    assert memory[Batch][0, :, 0].tolist() == [(12, 18, 0, 0), (24, 30, 0, 0)]
    own = memory.group("slices", ("a:b",))
    assert own[SliceUse][["slots", "used", "wanted"]].tolist() == [[(9, 4.5, 5)]]
    assert [own[VirtualQueue, side].tolist() for side in ("floor", "cap")] == [[[(1, 2)]], [[(3, 4)]]]
    plan = live([{"ids": list("bc"), "model": CQI}], resources={"x": 1, "y": 1}, policy="partial-index")
    assert plan.policy.online_prices(plan.cell, memory).tolist() == [[0.5, 2]]
