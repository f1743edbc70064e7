import pytest

from tests.arms import CQI

STRONG, WEAK = ({"kind": "throughput", "rates": [rate]} for rate in (9, 1))


def test_a_promise_is_kept_and_shown(new_cell, service, replica):
    cell = new_cell()
    cell.add(["weak"], WEAK, min_share=0.3)
    cell.add(["strong"], STRONG)
    view = cell.ok("GET")
    assert (view["bound"], view["prices"]["default"]) == pytest.approx((0.3 + 0.7 * 9, 9), abs=1e-6)
    assert view["active_policy"] != "auto"
    for slot in range(300):
        cell.via((service, replica)[slot // 10 % 2]).served({"weak": 0, "strong": 0})
    weak = cell.arm("weak")
    assert (weak["min_share"], weak["share"]) == pytest.approx((0.3, 0.3), abs=0.01)
    assert weak["violation"] == pytest.approx(max(0.3 - weak["share"], 0))


def test_without_the_guard_the_violation_shows_and_with_it_the_boost(new_cell):
    cell = new_cell(policy="whittle")
    cell.add(["weak"], WEAK, min_share=0.3)
    cell.add(["strong"], STRONG)
    for _ in range(20):
        explained = cell.ok("POST", "/slots", {"states": {"weak": 0, "strong": 0}}, explain=True)["explain"]
    assert (cell.arm("weak")["violation"], explained["weak"]["guard"]["default"]) == (0.3, 0)
    cell.ok("PUT", "", {"policy": "whittle", "guard": True}, wait=True)
    explained = cell.ok("POST", "/slots", {"states": {"weak": 0, "strong": 0}}, explain=True)["explain"]
    assert explained["weak"]["guard"]["default"] > 0 == explained["strong"]["guard"]["default"]


def test_minimum_shares_past_the_capacity_are_refused(new_cell):
    cell = new_cell(capacity=2)
    cell.add(range(20), CQI, min_share=0.1)
    for request in [
        ("POST", "/arms", {"id": "more", "model": CQI, "min_share": 0.001}),
        ("PUT", "/arms/0", {"model": CQI, "min_share": 0.2}),
        ("PUT", "", {"capacity": 1}),
    ]:
        assert cell.refused(*request)[:2] == (409, "overpromised")
    cell.ok("DELETE", "/arms/1")
    cell.ok("PUT", "/arms/0", {"model": CQI, "min_share": 0.2})


@pytest.mark.parametrize(
    ("terms", "status", "cause"),
    [
        ({"min_share": 0.3, "max_share": 0.2}, 409, "min_share 0.3 needs more than max_share 0.2"),
        ({"min_rate": 2, "max_rate": 1}, 409, "min_rate 2 needs more than max_rate 1"),
        ({"max_wait": 3, "max_share": 0.2}, 409, "max_wait 3 needs more than max_share 0.2"),
        ({"min_rate": 3, "max_share": 0.2}, 409, "min_rate 3 needs more than max_share"),
        ({"min_rate": 9.1}, 409, "min_rate is more than the arm gets"),
        ({"min_rate": 8}, 409, "need at least 1.08889 of the capacity of 1"),
        ({"max_wait": 0}, 409, "need at least 1.2 of the capacity of 1"),
        ({"min_share": 0.2, "slice": "small"}, 409, "over its max_share of 0.1"),
        (
            {"min_share": 0.4},
            409,
            "slices: their minimum shares and the arms' promises would need at least 1.1",
        ),
        ({"slice": "other"}, 422, "slice: there is no 'other'"),
        ({"min_rate": 1, "model": {"kind": "age", "success": 1}}, 422, "only a throughput arm or a flow"),
        ({"max_wait": 1.5}, 422, "max_wait"),
        ({"priority": 0}, 422, "priority"),
    ],
)
def test_promises_that_plainly_cannot_hold_are_refused(new_cell, terms, status, cause):
    cell = new_cell(slices={"small": {"max_share": 0.1}, "large": {"min_share": 0.5}})
    cell.add(["first"], STRONG, max_wait=4)
    arm = {"id": "x", "model": STRONG, **terms}
    for request in [
        ("POST", "/arms", arm),
        ("PUT", "/arms/x", arm),
        ("PUT", "/scenario", {"cell": cell.ok("GET", "/export")["cell"], "arms": [arm]}),
    ]:
        found, _, detail = cell.refused(*request)
        assert (found, cause in detail) == (status, True), detail
    assert cell.ok("GET")["arm_count"] == 1


def test_an_earlier_wait_counts_against_later_shares_and_settings(new_cell):
    cell = new_cell(capacity=2, slices={"s": {}})
    cell.add("abc", CQI, max_wait=1, slice="s")
    for settings in ({"capacity": 1, "slices": {"s": {}}}, {"slices": {"s": {"max_share": 0.7}}}):
        assert cell.refused("PUT", "", settings)[:2] == (409, "overpromised")
    assert "slice: there is no 's'" in cell.refused("PUT", "", {})[2]
    plain = new_cell()
    plain.add("a", CQI, max_wait=1)
    assert plain.refused("POST", "/arms", {"id": "b", "model": CQI, "min_share": 0.6})[1] == "overpromised"


def test_other_impossible_guarantees_warn_and_scheduling_goes_on(new_cell):
    cell = new_cell()
    model = {"kind": "mdp", "transitions": [[[1]], [[1]]], "rewards": [[0], [1]], "penalties": [[1], [0]]}
    cell.add("ab", model, penalty_budget=0.2)
    assert "cannot all be met" in cell.ok("GET")["warnings"][0]
    assert len(cell.served({"a": 0, "b": 0})) == 1
    cell.ok("DELETE", "/arms/b", wait=True)
    assert cell.ok("GET")["warnings"] == []
