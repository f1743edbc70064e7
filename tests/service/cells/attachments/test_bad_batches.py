import numpy as np
import pytest
from msgspec import msgpack

from slotwise_solver.attachment.handover import PROTOCOL, Handover
from slotwise_solver.attachment.holder import Holder
from tests.memories import pack, unpack


@pytest.fixture
def held(new_cell):
    """A cell, and a sound batch of three slots as plain data."""
    cell = new_cell(capacity=5, link={"lag_ms": 2})
    cell.add("ab", {"kind": "flow"})
    holder = Holder(msgpack.decode(cell.send("PUT", "/holders/h", protocol=PROTOCOL).content, type=Handover))
    for slot in range(3):
        holder.report({"a": 9, "b": 4 + slot}, acks={"a": True} if slot else None)
    return cell, msgpack.decode(msgpack.encode(holder.next_batch(empty=False)))


def changed(owner, field, **arrays):
    meta, own = unpack(owner[field])
    owner[field] = pack(meta, own | {name: np.array(values) for name, values in arrays.items()})


def memory(**arrays):
    return lambda batch: changed(batch["progress"], "memory", **arrays)


def rows(**arrays):
    return lambda batch: changed(batch["chunks"][0], "rows", **arrays)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (memory(in_a_row=[9, 0]), "'in_a_row' must lie"),
        (memory(mean_rate=[np.nan, 0]), "'mean_rate' must lie"),
        (memory(fair_rate=[-1.0, 0]), "'fair_rate' must lie"),
        (memory(user_debt=[1.0]), "shape"),
        (memory(action=[-3, 0]), "'action' must lie"),
        (memory(wait=[0.5, 0]), "wrong type"),
        (memory(wait=[1]), "shape"),
        (memory(surplus=[1, 2]), "unknown column"),
        (memory(serial=[1, 0]), "other arms"),
        (rows(state=[[16, 0]] * 3), "no such state"),
        (rows(action=[[2, 0]] * 3), "no such resource"),
        (rows(acks=[[0.5, 0]] * 2), "0 or 1"),
        (rows(**{"acks.of": [1, -1, 3, -1]}), "no such slot"),
        (rows(**{"acks.of": [1, -1, 2, 2]}), "not past"),
        (rows(**{"acks.of": [1, -1, 2, -2]}), "no such slot"),
        (rows(**{"acks.of": [1.0, -1.0, 2.0, -1.0]}), "wrong type"),
        (rows(**{"state.of": [0, -1, 2, -1, 1, -1]}), "a slot lacks it"),
        (rows(acks=[[np.nan, 2.0]] * 2), "'acks' must lie"),
        (rows(**{"kept/carried": [[np.nan, 0.0]] * 3}), "'kept/carried' must lie"),
        (rows(**{"kept/surplus": [[0, 0]] * 3}), "have no 'kept/surplus'"),
        (rows(rewards=[[1.0, 1.0]]), "cannot be read"),
        (lambda batch: batch["chunks"][0].update(slots=[1, 0, 2]), "must rise"),
        (lambda batch: batch["chunks"][0].update(slots=list(range(5001))), "may have 5,000"),
        (lambda batch: batch["progress"].update(slots=2), "count of slots"),
        (lambda batch: batch["progress"].update(epochs=[]), "epochs"),
        (lambda batch: batch.update(ids=["a", "<b>"]), "is no name"),
        (lambda batch: batch.update(joined=["c"]), "joined"),
        (lambda batch: batch.update(more=1), "unknown field"),
    ],
)
def test_a_bad_batch_names_its_cause_and_changes_nothing(held, spoil, cause):
    cell, batch = held
    spoil(batch)
    status, _, detail = cell.refused("POST", "/holders/h", msgpack.encode(batch))
    assert (status, cause in detail, cell.ok("GET")["last_slot"]) == (422, True, None), detail


def test_no_flipped_byte_breaks_the_service(held):
    (cell, batch), random = held, np.random.default_rng(0)
    sound = msgpack.encode(batch)
    for _ in range(300):
        body = bytearray(sound[: len(sound) - (random.random() < 0.1) * random.integers(len(sound))])
        body[random.integers(len(body))] = random.integers(256)
        assert cell.send("POST", "/holders/h", bytes(body)).status_code in (200, 422)
    assert cell.send("DELETE", "/holders/h").status_code == 204
    assert cell.served({"a": 9}) == {"a": "default"}


def test_a_batch_counts_once_and_only_from_the_holder(held):
    cell, batch = held
    assert cell.refused("POST", "/holders/other", msgpack.encode(batch))[:2] == (409, "lease_lost")
    assert cell.refused("PUT", "/holders/h", protocol=PROTOCOL + 1)[1] == "other_protocol"
    assert cell.send("DELETE", "/holders/other").status_code == 204
    for _ in range(2):
        assert cell.send("POST", "/holders/h", msgpack.encode(batch)).status_code == 200
    assert (cell.ok("GET")["last_slot"], len(cell.send("GET", "/transitions").text.splitlines())) == (
        2,
        1 + 4,
    )


def test_a_chunk_is_stored_whole_or_not_at_all(held):
    cell, batch = held
    assert cell.send("POST", "/holders/h", msgpack.encode(batch)).status_code == 200
    meta, columns = unpack(batch["progress"]["memory"])
    batch["progress"] |= {"memory": pack(meta | {"slot": 4}, columns), "slots": 5}
    batch["chunks"][0]["slots"] = [2, 3, 4]
    status, _, detail = cell.refused("POST", "/holders/h", msgpack.encode(batch))
    assert (status, "already stored" in detail, cell.ok("GET")["last_slot"]) == (422, True, 2)


def test_a_holder_of_format_5_may_send_its_retired_columns_even_with_nan(held):
    cell, batch = held
    meta, columns = unpack(batch["progress"]["memory"])
    older = {"total:log_unit_price": np.array(np.nan), "unfit": np.zeros((2, 3), int), "busy": np.ones(2)}
    batch["progress"]["memory"] = pack({"slot": meta["slot"], "groups": meta["groups"]}, columns | older)
    assert cell.send("POST", "/holders/h", msgpack.encode(batch)).status_code == 200
    assert cell.ok("GET")["last_slot"] == 2
