"""In process: numpy arrays in, an array of grants out, and a decision that is built as it is read."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

from slotwise_client import Decision
from slotwise_solver import Scheduler

IDS, BAND = list("abcde"), {"x": 4, "y": 4, "z": 2}


def new_cell(**settings):
    arms = [{"ids": IDS, "model": {"kind": "flow", "deadline_ms": 20}}]
    cell = Scheduler({"cell": {"resources": BAND, **settings}, "arms": arms})
    return cell, cell.roster


def by_id(array):
    return {id: row.tolist() for id, row in zip(IDS, array, strict=True) if not np.isnan(row).all()}


@pytest.mark.parametrize("settings", [{}, {"link": {"lag_ms": 2, "choose_level": True}, "expire_after": 5}])
@pytest.mark.parametrize("shape", [(5,), (5, 3)])
def test_arrays_with_nan_decide_as_dictionaries_without_those_entries(settings, shape):
    (arrays, roster), (dictionaries, _), random = (
        new_cell(**settings),
        new_cell(**settings),
        np.random.default_rng(0),
    )

    def drawn(least, most, shape=5):
        values = random.integers(least, most, shape).astype(random.choice([np.float32, np.float64]))
        values[random.random(5) < 0.3] = np.nan
        return values

    for _ in range(60):
        fields = {"states": drawn(0, 16, shape), "backlogs": drawn(0, 300), "delays": drawn(0, 20)}
        fields |= {"layers": drawn(1, 3), "max_units": drawn(0, 9), "delivered": drawn(0, 50)}
        ours = arrays.report(roster=roster, **fields)
        theirs = dictionaries.report(**{name: by_id(values) for name, values in fields.items()})
        assert ours == theirs
        assert ours.grant_array.tolist() == [
            [theirs.grants.get(id, {}).get(r, 0) for r in BAND] for id in IDS
        ]
    assert arrays.arms() == dictionaries.arms()


def test_a_caller_may_reuse_its_arrays_and_change_those_that_it_gets():
    cell, roster = new_cell()
    levels, backlogs = np.full((3, 5), 9, np.uint8).T, np.full(5, 40.0)
    first = cell.report(levels, backlogs=backlogs, roster=roster, slot=0)
    backlogs[:], first.grant_array[:] = 0, 0
    cell.remove_arm("a")
    assert first.grant_array.sum(axis=1).tolist() == [2] * 5
    assert cell.report(levels, backlogs=np.full(5, 40), roster=roster, slot=0) == first
    assert set(first.assignments) == set(IDS)


@pytest.mark.parametrize(
    ("field", "values", "cause"),
    [
        ("states", [9, 9, 16, 9, 9], "arm 'c' has no state 16"),
        ("states", [9, 9, 9, 2.5, 9], "arm 'd' has no state 2.5"),
        ("states", [9, -1, 9, 9, 9], "arm 'b' has no state -1"),
        ("states", [[9, np.nan, 9]] * 5, "arm 'a' has 2 level"),
        ("states", [[9, 9]] * 5, "arm 'a' has 2 level"),
        ("states", [[9, 9, 9, np.nan]] * 4, "4 entries for 5 arms"),
        ("states", [[[9]]] * 5, "states"),
        ("states", [True] * 5, "states"),
        ("backlogs", [1, 1, 1, 1, np.inf], "arm 'e' needs a number"),
        ("backlogs", [-1, 1, 1, 1, 1], "arm 'a' has -1"),
        ("backlogs", [[1, 1]] * 5, "backlogs"),
        ("layers", [1, 1.5, 1, 1, 1], "arm 'b' has 1.5"),
    ],
)
def test_a_bad_array_is_refused_with_its_cause(field, values, cause):
    cell, roster = new_cell()
    with pytest.raises(ValueError, match=cause):
        cell.report(roster=roster, **{"states": np.full(5, 9)} | {field: np.array(values)})
    assert cell.cell()["last_slot"] is None


def test_an_array_needs_the_roster_and_its_nan_is_null_beside_a_skipped_entry():
    cell, roster = new_cell(bad_entries="skip")
    levels = np.array([9, np.nan, 9, 9, 9])
    with pytest.raises(ValueError, match="roster token"):
        cell.report(levels)
    reply = cell.report(levels, backlogs={"a": "much"}, roster=roster)
    assert list(reply.skipped) == ["a"]
    assert "b" not in reply.grants


def test_a_decision_is_still_the_clients_dataclass():
    def decided():
        return new_cell()[0].report({"a": 9})

    plain = Decision(0, {"a": "x"}, "auto", 1, grants={"a": BAND})
    assert isinstance(decided(), Decision)
    assert decided() == plain == decided()
    assert decided() != dataclasses.replace(plain, slot=1)
    assert vars(decided()) == dataclasses.asdict(decided()) == vars(plain)
    assert repr(decided()) == repr(plain)
    assert len(list(decided())) == 8
    assert dataclasses.replace(decided(), slot=7) == dataclasses.replace(plain, slot=7)
    assert pickle.loads(pickle.dumps(decided())) == copy.deepcopy(decided()) == plain
    with pytest.raises(dataclasses.FrozenInstanceError):
        decided().slot = 1


def test_a_cell_without_flows_has_an_array_of_grants_too():
    arms = [{"ids": ["a", "b"], "model": {"kind": "throughput", "rates": "cqi"}, "barred": ["x"]}]
    cell = Scheduler({"cell": {"resources": {"x": 1, "y": 1}}, "arms": arms})
    decision = cell.report(np.array([3, 9]), roster=cell.cell()["roster"])
    assert decision.grant_array.tolist() == [[0, 0], [0, 1]]
