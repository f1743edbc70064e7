"""A report means the same in every spelling, and a faulty one is refused by the name of its field."""

from collections import UserDict, deque

import numpy as np
import pytest

from slotwise_solver import Scheduler


def flows(**settings):
    cell = {"resources": {"x": 4, "y": 4}, **settings}
    return Scheduler({"cell": cell, "arms": [{"ids": ["a", 7], "model": {"kind": "flow"}}]})


@pytest.mark.parametrize(
    "spelling",
    [
        {"states": {"a": (3.0, 9.0), 7: [12, 2]}, "slot": 5.0, "capacities": {"x": 2.0}},
        {"states": {"a": np.array([3, 9]), 7: [np.int64(12), np.float32(2)]}, "slot": np.int64(5)},
        {"states": UserDict({"a": range(3, 10, 6), 7: deque([12, 2])})},
        {"states": np.array([[3, 9], [12, 2]], np.uint8), "backlogs": np.array([50, 900.0])},
    ],
)
def test_other_spellings_of_a_report_decide_alike(spelling):
    plain = {"states": {"a": [3, 9], "7": [12, 2]}, "backlogs": {"a": 50, "7": 900}, "capacities": {"x": 2}}
    cell, expected = flows(), flows().report(**plain, slot=5)
    assert expected.grants
    assert cell.report(**{"slot": 5, "roster": cell.cell()["roster"]} | plain | spelling) == expected


@pytest.mark.parametrize("bad_entries", ["refuse", "skip"])
@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ({"capacities": {"x": 1.0, "y": -1}}, "capacities.y: "),
        ({"max_grants": 1.5}, "max_grants: "),
        ({"slot_part": float("nan")}, "slot_part: "),
        ({"slot": {"a": 1}}, "slot: "),
        ({"epoch": ""}, "epoch: "),
        ({"epoch": 10**200}, "epoch: give at most 128 digits"),
        ({"backlogs": 4}, "backlogs: give an object"),
        ({"states": [1] * 100_001}, "states: give at most 100000 entries"),
        ({"acks": [True]}, "feedback.acks: "),
        ({"feedback": np.int64(3)}, "feedback: give a JSON object"),
        ({"feedback": UserDict(reward={"a": 1})}, "feedback.reward: unknown field"),
        ({"feedback": [{}, {"slot": -1}]}, r"feedback\[1\].slot: "),
        ({"feedback": [{}] * 257}, "feedback: give at most 256 entries"),
        ({"states": {"a": "?"}, "slot": "1"}, "slot: .*; states.a: give a finite number"),
    ],
)
def test_a_fault_that_is_no_single_arms_is_refused_by_name(report, cause, bad_entries):
    with pytest.raises(ValueError, match=cause) as caught:
        flows(bad_entries=bad_entries).report(**report)
    assert (caught.value.status, caught.value.code) == (422, "invalid_request")
    assert "bad_entries" not in caught.value.detail


def test_an_id_with_a_final_newline_is_no_name():
    with pytest.raises(ValueError, match=r"unavailable\[1\]: 'a\\n' is not a name"):
        flows().report(unavailable=[7, "a\n"])
