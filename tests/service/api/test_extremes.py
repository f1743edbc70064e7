"""The least and the greatest numbers that a field takes leave every view of the cell readable."""

import pytest

from tests.marks import slow

FLOW = {"kind": "flow"}
OF_AN_ARM = "max_rate min_rate user_max_rate min_share max_share deadline_ms priority penalty_budget weight"
CASES = [({}, {name: None}) for name in OF_AN_ARM.split()]
CASES += [({name: None}, {"min_rate": 1}) for name in ("slot_ms", "fairness", "weight_budget", "discount")]


@pytest.mark.parametrize("number", [5e-324, slow(1e-320), slow(1e-300), 1e-100, 1e100, 1e308])
@pytest.mark.slow
def test_an_extreme_number_is_refused_or_served(service, new_cell, number):
    taken = 0
    for settings, terms in CASES:
        cell, arm = (
            new_cell(),
            {"id": "a", "model": FLOW, "user": "u"} | {n: v or number for n, v in terms.items()},
        )
        scenario = {
            "cell": {"capacity": 25} | dict.fromkeys(settings, number),
            "arms": [arm, {"id": "b", "model": FLOW}],
        }
        if (reply := cell.send("PUT", "/scenario", scenario, wait=True)).status_code in (409, 422):
            continue
        assert reply.status_code == 200, scenario
        for slot in range(51):
            cell.served({"a": 9, "b": slot % 16}, backlogs={"a": 500})
        for path in ("", "/arms", "/arms/a", "/trend", "/export"):
            assert cell.send("GET", path).status_code == 200, (scenario, path)
        assert service.http.get("/metrics").status_code == 200, scenario
        taken += 1
        cell.ok("DELETE")
    assert taken or number > 1e100
