"""What real controllers do, to the service and to `Scheduler` alike."""

import pytest

from slotwise_client import Client, Refused
from slotwise_solver import Scheduler
from tests.arms import CHANNEL, CQI

USER = {"model": CQI}


@pytest.fixture(params=["service", "in process"])
def cell(request):
    if request.param == "in process":
        yield Scheduler()
    else:
        with Client(
            request.getfixturevalue("service").url, cell=request.getfixturevalue("new_cell")().name
        ) as client:
            yield client


def ids(cell):
    return [arm["id"] for arm in cell.arms()]


def refusal(call, *arguments, **named):
    with pytest.raises(Refused) as caught:
        call(*arguments, **named)
    return caught.value


def test_a_bad_entry_is_refused_with_the_cure_or_skipped_by_name(cell):
    cell.register({"ids": ["a", "b"], **USER})
    bad = [1835, -33.9, "high", True, float("nan"), [1, 2], {"cqi": 1}, 10**400]
    for value in [*bad, 6.83, "7"]:
        assert "bad_entries" in refusal(cell.report, {"a": value, "b": 1}).detail
    assert cell.cell()["last_slot"] is None
    cell.configure(bad_entries="skip", policy="myopic")
    for value in bad:
        decision = cell.report({"a": value, "b": 1})
        assert (list(decision.assignments), list(decision.skipped)) == (["b"], ["a"])
    for value in (6.83, "7", " 6.5"):
        decision = cell.report({"a": value, "b": 1}, explain=True)
        assert (decision.explain["a"]["score"]["default"], decision.skipped) == (1.4766, {})
    decision = cell.report([None, "x"], roster=cell.cell()["roster"])
    assert decision.skipped == {"b": "states: 'x' is not a state"}
    assert (cell.cell()["skipped_entries"], cell.cell()["last_skipped"]) == (9, decision.skipped["b"])


def test_every_field_by_arm_is_skipped_entry_by_entry(cell):
    cell.configure(bad_entries="skip", resources={"x": 1, "y": 1})
    cell.register({"ids": list("abcdefgh"), "model": {"kind": "flow"}})
    cell.report({"h": 9})
    feedback = {
        "rewards": {"d": "?", "gone": 1},
        "acks": {"e": 2},
        "applied": {"f": "z", "h": "x"},
        "delivered": {"h": "250"},
    }
    states, backlogs = {"a": [1, 2, 3], "b": [1, "?"], "c": ["3", 4.2], "new": 1}, {"c": -5, "g": "many"}
    decision = cell.report(states, backlogs=backlogs, unavailable=["nobody", "<b>"], **feedback)
    assert set(decision.skipped) == {*"abcdefg", "gone", "new", "nobody", "<b>"}
    assert (list(decision.grants), cell.arm("h")["mean_reward"]) == (["c"], 2)


def test_strangers_join_in_their_slot_and_leave_when_silent(cell):
    assert "template" in refusal(cell.report, {"a": 3}).detail
    cell.configure(template=USER | {"max_wait": 9}, expire_after=3)
    cell.register({"id": "own", **USER})
    first = cell.report({"a": 3, 7: 9, "empty": None}, slot=0)
    assert (first.assignments, ids(cell), cell.arm(7)["max_wait"]) == ({"7": "default"}, ["own", "a", "7"], 9)
    assert "no state 99" in refusal(cell.report, {"b": 99}).detail
    cell.report({"kept": 1, "a": None})
    cell.replace_arm("kept", USER)
    rosters = [ids(cell) for _ in range(4) if cell.report({})]
    assert rosters == [["own", "a", "7", "kept"], ["own", "a", "kept"], ["own", "kept"], ["own", "kept"]]
    assert cell.report({"a": 3, 7: 9, "empty": None}, slot=0) == first
    assert ids(cell) == ["own", "kept"]
    cell.report({"a": 1})
    assert cell.arm("a")["mean_reward"] == 0.1523  # a new arm, with a new record
    assert Scheduler(cell.export()).cell()["template"] == cell.cell()["template"]


def test_a_join_counts_against_the_limits(cell):
    assert refusal(cell.configure, template={"model": CQI, "min_rate": 6}).code == "overpromised"
    assert (
        refusal(cell.configure, template={"model": {"kind": "flow"}}, policy="pow").code
        == "unsuitable_policy"
    )
    cell.configure(template={"model": CQI, "min_share": 0.4})
    refused = refusal(cell.report, dict.fromkeys("abcd", 5))
    assert (refused.code, "arm 'c' cannot join" in refused.detail, ids(cell)) == ("overpromised", True, [])
    cell.configure(template={"model": CQI, "min_share": 0.4}, bad_entries="skip")
    assert set(cell.report({"bad": 99, **dict.fromkeys("abcd", 5)}).skipped) == {"bad", "c", "d"}
    assert ids(cell) == ["a", "b"]
    assert refusal(cell.register, {"id": "e", **USER, "min_share": 0.4}).code == "overpromised"


def test_a_hidden_channel_joins_with_null(cell):
    cell.configure(template={"model": CHANNEL})
    assert cell.report({"c": None}).assignments == {"c": "default"}


def test_a_counter_wraps(cell):
    cell.register({"ids": ["a", "b"], **USER})
    last = cell.report({"a": 1}, slot=10239)
    assert "slot_modulus" in refusal(cell.report, {"b": 1}, slot=0).detail
    cell.configure(slot_modulus=10240)
    assert [
        cell.report({"b": 1}, slot=0, feedback={"slot": 10239, "rewards": {"a": 5}}).slot,
        cell.report().slot,
    ] == [0, 1]
    assert cell.report({"a": 1}, slot=10239) == last
    assert (cell.cell()["last_slot"], cell.arm("a")["mean_reward"]) == (1, 5)
    assert refusal(cell.report, slot=10240).code == "slot_out_of_range"
    assert refusal(cell.report, slot=5122).code == "slot_too_old"
    assert [cell.report(slot=slot).slot for slot in (5121, 10239, None)] == [5121, 10239, 0]


def test_a_new_epoch_starts_again_and_a_stray_from_the_last_does_not(cell):
    cell.register({"ids": ["a", "b"], **USER})
    cell.report({"a": 1}, slot=2**53 - 1)
    assert "epoch" in refusal(cell.report, {"a": 1}, slot=0).detail
    first = cell.report({"a": 1, "b": 2}, slot=0, epoch="one")
    second = cell.report({"a": 3, "b": 2}, slot=0, epoch=2)
    assert cell.report({"a": 1, "b": 2}, slot=0, epoch="one") == first != second
    assert refusal(cell.report, {"a": 1}, slot=1, epoch="one").code == "slot_too_old"
    assert [cell.report({"a": 1}, epoch=2).slot, cell.report({"a": 1}).slot] == [1, 2]
    assert (cell.cell()["epoch"], cell.cell()["last_slot"], cell.arm("a")["share"]) == ("2", 2, 0.8)


def test_feedback_out_of_reach_is_refused_and_that_on_a_gap_or_a_leaver_is_dropped(cell):
    cell.register({"ids": ["a", "gone"], **USER})
    for slot in (0, 2070, 2072, 2073):
        cell.report({"a": 15}, slot=slot)
    cell.remove_arm("gone")
    cell.report({"a": 15})
    for slot in (0, 2075, 2076):
        assert "feedback.slot" in refusal(cell.report, feedback={"slot": slot, "rewards": {"a": 0}}).detail
    cell.report(
        feedback=[{"slot": 2071, "rewards": {"a": 99}}, {"slot": 2070, "rewards": {"a": 0, "gone": 1}}]
    )
    assert cell.arm("a")["mean_reward"] == pytest.approx(0.8 * 5.5547)
