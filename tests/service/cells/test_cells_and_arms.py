from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from clients.load.stores import eventually
from tests.arms import CQI, NON_INDEXABLE, PAPER, PAPER_INDICES, RESTED, dense_arms
from tests.oracles import optimal_advantage
from tests.stores import keys

AGE = {"kind": "age", "success": 0.5}


def roster(cell):
    return [arm["id"] for arm in cell.ok("GET", "/arms")["arms"]]


def test_the_default_cell_is_always_there(service):
    first = service.http.get("/cells/default").json()
    assert (first["capacity"], first["policy"], first["guard"], first["discount"]) == (1, "auto", True, 0.99)
    assert service.http.post("/arms", json={"id": "a", "model": CQI}).status_code == 201
    assert service.http.post("/slots", json={"states": {"a": 3}}).json()["assignments"] == {"a": "default"}
    assert service.http.delete("/cells/default").status_code == 204
    again = service.http.get("/cells/default").json()
    assert (again["arm_count"], again["last_slot"]) == (0, None)


def test_the_papers_indices_over_http(new_cell):
    cell = new_cell(policy="whittle", discount=0.75)
    assert cell.add(["a"], PAPER)["status"] == "ready"
    arm = cell.arm("a")
    assert arm["indices"]["default"] == pytest.approx(PAPER_INDICES, abs=1e-6)
    assert (arm["indexable"], arm["conditions"], arm["status"]) == (True, ["similar-actions"], "ready")


def test_a_new_discount_gives_new_indices(new_cell):
    cell = new_cell(policy="whittle")
    cell.add(["a"], PAPER)
    assert cell.ok("PUT", "", {"policy": "whittle", "discount": 0.75}, wait=True)["status"] == "ready"
    assert cell.arm("a")["indices"]["default"] == pytest.approx(PAPER_INDICES, abs=1e-6)


def test_queue_indices_are_the_prices_of_indifference(new_cell):
    cell = new_cell(policy="whittle", resources={"uplink": 1}, discount=0.9)
    cell.add(["q"], {"kind": "queue", "success": {"uplink": 0.5}, "arrival": 0.2, "cap": 2})
    transitions = [[[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]], [[0.9, 0.1, 0], [0.4, 0.5, 0.1], [0, 0.4, 0.6]]]
    indices = cell.arm("q")["indices"]["uplink"]
    gaps = [optimal_advantage(transitions, [[0, -1, -4]] * 2, 0.9, indices[s])[s] for s in range(3)]
    assert gaps == pytest.approx([0, 0, 0], abs=1e-9)


def test_settings_left_out_take_their_defaults_but_the_capacity_stays(new_cell):
    cell = new_cell(capacity=3, policy="myopic", seed=5)
    view = cell.ok("PUT", "", {"policy": "random"})
    assert (view["resources"], view["seed"], view["guard"]) == ({"default": 3}, 0, False)


def test_registration_is_idempotent_and_all_or_none(new_cell):
    cell = new_cell()
    first = cell.add(["a", 7], AGE)
    same = cell.send("POST", "/arms", {"id": "7", "model": {"cap": 20.0, **AGE}, "weight": 1})
    assert (same.status_code, same.json()["created"], same.json()["roster"]) == (200, 0, first["roster"])
    status, code, detail = cell.refused(
        "POST", "/arms", [{"id": "b", "model": AGE}, {"id": "a", "model": CQI}]
    )
    assert (status, code) == (409, "arm_exists")
    assert "'a'" in detail
    assert roster(cell) == ["a", "7"]


def test_the_roster_keeps_registration_order_through_changes_and_pages(new_cell):
    cell = new_cell()
    cell.add("zyxwv", CQI)
    cell.ok("PUT", "/arms/y", {"model": AGE})
    cell.ok("DELETE", "/arms/x")
    assert cell.send("PUT", "/arms/x", {"model": AGE}).status_code == 201
    pages = [cell.ok("GET", "/arms", offset=offset, limit=2) for offset in (0, 2, 4)]
    assert [[arm["id"] for arm in page["arms"]] for page in pages] == [["z", "y"], ["w", "v"], ["x"]]
    assert [page["next_offset"] for page in pages] == [2, 4, None]


def test_equal_models_are_stored_once_and_go_with_their_last_arm(new_cell, store):
    cell = new_cell()
    models = keys.of_cell(cell.name).models
    cell.add("ab", AGE)
    cell.add("c", AGE, weight=2)
    assert store.hlen(models) == 1
    cell.ok("PUT", "/arms/a", {"model": CQI})
    cell.ok("DELETE", "/arms/b")
    assert store.hlen(models) == 2
    cell.ok("DELETE", "/arms/c")
    assert store.hlen(models) == 1


def test_deleting_a_cell_leaves_nothing(new_cell, store, service):
    cell = new_cell()
    cell.add("ab", CQI)
    cell.served({"a": 1})
    assert cell.name in [view["name"] for view in service.http.get("/cells").json()["cells"]]
    cell.ok("DELETE")
    assert eventually(lambda: not store.keys(f"*{{{cell.name}}}*"))  # a worker's lease may linger
    assert cell.name not in [view["name"] for view in service.http.get("/cells").json()["cells"]]
    assert cell.refused("POST", "/slots", {})[:2] == (404, "unknown_cell")


def test_an_export_rebuilds_the_cell(new_cell):
    cell = new_cell(resources={"r": 2}, policy="proportional-fair", options={"averaging": 0.1}, seed=4)
    cell.add("ab", PAPER, weight=2.5)
    cell.add("c", AGE)
    exported = cell.ok("GET", "/export")
    assert exported["arms"][1] == {"id": "b", "model": PAPER, "weight": 2.5}
    twin = new_cell(**exported["cell"])
    twin.ok("POST", "/arms", exported["arms"])
    assert twin.ok("GET", "/export") == exported


def test_an_export_of_many_arms_with_a_large_model_shares_it(new_cell):
    transitions, rewards = dense_arms(0, (), 40)
    cell = new_cell()
    cell.add(range(1000), {"kind": "mdp", "transitions": transitions.tolist(), "rewards": rewards.tolist()})
    (entry,) = cell.ok("GET", "/export")["arms"]
    assert entry["ids"] == [str(n) for n in range(1000)]
    assert np.array_equal(entry["model"]["transitions"], transitions)


@pytest.mark.parametrize(
    ("model", "discount", "verdict"), [(NON_INDEXABLE, 0.99, "non-indexable"), (RESTED, 1, "multichain")]
)
def test_whittle_refuses_by_name_what_auto_schedules(new_cell, model, discount, verdict):
    strict = new_cell(policy="whittle", discount=discount)
    status, code, detail = strict.refused(
        "POST", "/arms", [{"id": "ok", "model": CQI}, {"id": "odd", "model": model}]
    )
    assert (status, code) == (422, "unsuitable_policy")
    assert f"'odd' is {verdict}" in detail
    assert "auto" in detail
    assert roster(strict) == []

    cell = new_cell(discount=discount)
    cell.add(["odd"], model)
    assert (cell.arm("odd")["indexable"], cell.arm("odd")["verdict"]) == (False, verdict)
    assert cell.served({"odd": 2}) == {"odd": "default"}
    assert "'odd'" in cell.refused("PUT", "", {"policy": "whittle", "discount": discount})[2]
    assert cell.ok("GET")["policy"] == "auto"


def test_renaming_a_resource_that_an_arm_names_is_refused(new_cell):
    cell = new_cell(resources={"old": 1})
    cell.add("a", {"kind": "age", "success": {"old": 0.5}})
    assert "arm 'a'" in cell.refused("PUT", "", {"resources": {"new": 1}})[2]
    cell.ok("PUT", "/arms/a", {"model": AGE})
    cell.ok("PUT", "", {"resources": {"new": 1}})
    assert cell.served({"a": 2}) == {"a": "new"}


@pytest.mark.slow
def test_registrations_racing_on_two_replicas_all_land(new_cell, service, replica):
    cell = new_cell()

    def register(n):
        cell.via((service, replica)[n % 2]).ok("POST", "/arms", {"id": n, "model": {**AGE, "cap": 1 + n % 7}})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(register, range(120)))
    assert sorted(map(int, roster(cell))) == list(range(120))
    assert eventually(lambda: cell.ok("GET")["status"] == "ready")
    assert cell.ok("GET")["arm_count"] == 120


def test_a_cell_takes_its_limit_of_arms_and_no_more(new_cell):
    cell = new_cell(capacity=3)
    token = cell.add(range(100_000), CQI)["roster"]
    assert cell.served([1] * 99_997 + [9] * 3, roster=token).keys() == {"99997", "99998", "99999"}
    assert cell.refused("POST", "/arms", {"id": "more", "model": CQI})[:2] == (422, "limit_exceeded")
    cell.ok("DELETE")
