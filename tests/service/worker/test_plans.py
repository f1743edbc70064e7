"""The register, the pin and the knowledge, over HTTP and in the store."""

import csv
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from clients.load.stores import eventually
from slotwise_client import Client
from slotwise_service.store.plans import Plans
from slotwise_solver.engine.learning.rounds import entry_of
from tests.arms import PAPER
from tests.conftest import CellHandle
from tests.learning import World, payouts, unknown
from tests.logs import export
from tests.service.test_released import restored
from tests.stores import keys, loaded, on_store, plan_once

BOTH = {"a": 0, "b": 0}


def teach(service, cell, **rewards):
    """Import the rewards of serving each arm, and plan as a worker would."""
    rows = [f"{arm},0,1,{reward},0" for arm, own in rewards.items() for reward in own]
    cell.ok("POST", "/transitions", "\n".join(["arm,state,action,reward,next_state", *rows]))
    plan_once(service, cell)
    return cell.ok("GET")["plan_version"]


def plans(cell):
    return cell.ok("GET", "/plans")["plans"]


def metric(service, cell, name):
    start = f'slotwise_cell_{name}{{cell="{cell.name}"}} '
    (line,) = (line for line in service.http.get("/metrics").text.splitlines() if line.startswith(start))
    return float(line.removeprefix(start))


@pytest.fixture
def cell(bare, new_cell):
    cell = new_cell(on=bare)
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": unknown(1)})
    return cell


def test_a_rejected_plan_is_kept_and_counted_and_the_live_one_goes_on(bare, cell):
    others = "cdefghij"
    cell.ok("POST", "/arms", {"ids": list(others), "model": unknown(1)})
    teach(bare, cell, a=[0, 1] * 500, **dict.fromkeys("b" + others, [0, 0, 1] * 15))
    for _ in range(60):
        live = cell.ok("GET")["plan_version"]
        cell.send("POST", "/retrain")
        plan_once(bare, cell)
        if (newest := plans(cell)[0])["state"] == "rejected":
            break
    assert (newest["state"], bool(newest["reason"])) == ("rejected", True)
    assert cell.ok("GET")["status"] == "ready"
    states = dict.fromkeys("ab" + others, 0)
    reply = cell.ok("POST", "/slots", {"states": states})
    assert (reply["plan_version"], list(reply["assignments"])) == (live, ["a"])
    assert [metric(bare, cell, f"plans_{kind}_total") for kind in ("accepted", "rejected")] == [live, 1]
    cell.ok("PUT", "/pin", {"version": newest["version"]})
    assert "a" not in cell.served(states)
    assert cell.ok("DELETE", "/pin")["plan_version"] == live


def test_a_wild_row_and_a_drift_in_imports_are_reported(bare, cell):
    teach(bare, cell, a=[1, 2] * 100 + [-65535], b=[1] * 200)
    assert cell.served(BOTH) == {"a": "default"}
    assert cell.ok("GET")["warnings"][0].startswith("outlier: arm 'a' had a reward of -65535 in an import")
    teach(bare, cell, a=[-1] * 100)
    assert [warning.split(":")[0] for warning in cell.ok("GET")["warnings"][:2]] == ["drift", "outlier"]
    assert (cell.served(BOTH), metric(bare, cell, "learning_warnings")) == ({"b": "default"}, 2)


def test_a_pin_holds_on_every_replica_and_for_a_holder(service, replica, new_cell):
    cell = new_cell()
    cell.add("ab", unknown(1))
    with Client(service.url, cell=cell.name) as client:
        for best, rewards in (("a", "5,1"), ("b", "-9,4")):
            rows = [f"{arm},0,1,{reward},0\n" for arm, reward in zip("ab", rewards.split(","), strict=True)]
            cell.ok(
                "POST",
                "/transitions",
                "arm,state,action,reward,next_state\n" + "".join(rows * 200),
                wait=True,
            )
            assert list(cell.via(replica).served(BOTH)) == [best]
        newest, older = (plan["version"] for plan in client.plans()[:2])
        assert client.pin(older)["pinned"] == older
        reply = cell.via(replica).ok("POST", "/slots", {"states": BOTH})
        assert (reply["plan_version"], list(reply["assignments"])) == (older, ["a"])
        assert cell.refused("PUT", "", {"policy": "myopic"})[:2] == (409, "cell_pinned")
        assert cell.refused("PUT", "/pin", {"version": 999})[:2] == (404, "unknown_plan")

        with client.attach() as attached:
            # The worker goes on by itself, though no new plan tells the slots when its next round is due.
            assert {attached.report(BOTH).plan_version for _ in range(60)} == {older}
            latest = eventually(lambda: (plan := client.plans()[0])["version"] > newest and plan)
            assert (latest["state"], client.unpin()["plan_version"]) == ("past", latest["version"])
            attached.flush()
            assert attached.report(BOTH).assignments == {"b": "default"}
            attached.report(BOTH)
    rows = list(csv.DictReader(export(cell).text.splitlines()))
    assert [(row["slot"], int(row["plan_version"])) for row in rows[-4::2]] == [
        ("62", older),
        ("63", latest["version"]),
    ]


def test_a_slot_wakes_the_worker_for_a_round_that_its_process_has_not_heard_of(bare, cell):
    cell.ok("PUT", "/pin", {"version": teach(bare, cell, a=[1], b=[2])})
    for _ in range(2):
        on_store(bare, lambda redis: redis.zrem(keys.JOBS, cell.name))
        for _ in range(50):
            cell.served(BOTH)
        assert on_store(bare, lambda redis: redis.zscore(keys.JOBS, cell.name))
        plan_once(bare, cell)
    assert [plan["state"] for plan in plans(cell)] == ["past", "past", "live"]


def test_a_round_that_began_before_a_pin_or_new_knowledge_is_thrown_away(bare, cell):
    version = teach(bare, cell, a=[1], b=[2])
    for path, body in (
        ("/pin", {"version": version}),
        ("/knowledge", cell.send("GET", "/knowledge").content),
    ):
        snapshot = loaded(bare, cell.name)
        cell.ok("PUT", path, body)

        async def publish(redis, snapshot=snapshot):
            plan, register = snapshot.plan.plan, await Plans(redis).register(cell.name, snapshot)
            entry = entry_of(snapshot.cell, plan, None)
            return await Plans(redis).publish(cell.name, snapshot, plan, entry, register)

        assert not on_store(bare, publish)
    assert len(plans(cell)) == 1


@pytest.mark.slow
def test_a_pin_and_the_register_outlast_a_restart(serve, new_cell):
    cell = new_cell(on=(served := serve("--no-worker")))
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": unknown(1)})
    older = teach(served, cell, a=[5] * 50, b=[1] * 50)
    newer = teach(served, cell, a=[-9] * 50)
    cell.ok("PUT", "/pin", {"version": older})
    before = plans(cell)
    served.close()
    cell = cell.via(serve("--no-worker"))
    assert (cell.ok("GET")["pinned"], plans(cell), cell.served(BOTH)) == (older, before, {"a": "default"})
    assert (cell.ok("DELETE", "/pin")["plan_version"], cell.served(BOTH)) == (newer, {"b": "default"})


def test_each_plan_shows_what_its_slots_earned_and_each_row_its_slot_and_plan(bare, new_cell):
    cell = new_cell(on=bare, slot_modulus=100)
    cell.ok("POST", "/arms", {"ids": [0, 1], "model": unknown(1)})
    with Client(bare.url, cell=cell.name) as client:
        world, earned = World(client, 2), []
        for _ in range(3):
            plan_once(bare, cell)
            client.cell()  # so that the next slot has the new plan
            earned.append(world.run(payouts([0.3, 0.6]), 50))
    observed = [plan["observed_reward"] for plan in reversed(plans(cell))]
    assert observed == pytest.approx([earned[0].mean(), earned[1].mean(), earned[2][:-1].mean()])
    rows = list(map(json.loads, export(cell, format="jsonl").text.splitlines()))[::2]
    assert [(row["slot"], row["plan_version"]) for row in rows] == [
        (n % 100, 1 + n // 50) for n in range(149)
    ]


def test_knowledge_moves_to_another_cell_all_or_nothing(bare, cell, new_cell):
    teach(bare, cell, a=[1] * 20, b=[2] * 20)
    pupil = new_cell(on=bare)
    pupil.ok("POST", "/arms", {"ids": ["b", "a"], "model": unknown(1)})
    teach(bare, pupil, a=[9] * 5, b=[0] * 5)
    with Client(bare.url, cell=cell.name) as one, Client(bare.url, cell=pupil.name) as other:
        content, before = one.knowledge(), other.knowledge()
        assert pupil.refused("PUT", "/knowledge", content[:-1])[:2] == (422, "invalid_knowledge")
        assert (other.knowledge(), other.cell()["status"]) == (before, "ready")
        assert other.replace_knowledge(content)["status"] == "solving"
    plan_once(bare, pupil)
    assert [pupil.arm(arm)["estimate"]["rewards"][1][0] for arm in "ab"] == pytest.approx([1, 2])
    assert CellHandle(bare.http, "nowhere").refused("GET", "/knowledge")[0] == 404


def test_a_groups_knowledge_outlasts_a_time_as_a_known_model(bare, new_cell):
    cell, model = new_cell(on=bare), unknown(1, group="g")
    cell.ok("POST", "/arms", {"id": "a", "model": model})
    teach(bare, cell, a=[3] * 20)
    for given in (PAPER, model):
        cell.ok("PUT", "/arms/a", {"model": given})
        plan_once(bare, cell)
    assert cell.arm("a")["estimate"]["rewards"][1] == pytest.approx([3])


@pytest.mark.slow
def test_the_store_keeps_only_the_plans_of_the_register(bare, new_cell):
    cell = new_cell(on=bare, policy="myopic")
    cell.ok("POST", "/arms", {"id": "a", "model": PAPER})
    for _ in range(102):
        cell.send("POST", "/retrain")
        plan_once(bare, cell)
    stored = on_store(bare, lambda redis: redis.hkeys(keys.of_cell(cell.name).plans))
    assert sorted(map(int, stored)) == sorted(plan["version"] for plan in plans(cell)) == list(range(3, 103))


def test_the_plan_of_an_older_release_can_be_gone_back_to(bare):
    for name, expected in restored(bare, 3).items():
        cell = CellHandle(bare.http, name)
        (old,) = plans(cell)
        cell.send("POST", "/retrain")
        plan_once(bare, cell)
        assert [plan["version"] for plan in plans(cell)] == [old["version"] + 1, old["version"]]
        cell.ok("PUT", "/pin", {"version": old["version"]})
        assert [cell.arm(arm["id"])["indices"] for arm in expected["arms"]] == [
            a["indices"] for a in expected["arms"]
        ]


def test_points_on_axes_are_imported_and_exported_as_arrays(bare, new_cell):
    cell = new_cell(on=bare)
    axes = [{"min": -1, "max": 1, "steps": 5}, {"min": 0, "max": 10, "steps": 2}]
    cell.ok(
        "POST",
        "/arms",
        [{"id": "a", "model": {"kind": "unknown", "axes": axes}}, {"id": "b", "model": unknown(1)}],
    )
    row = {"arm": "a", "state": [-0.4, 8], "action": 1, "reward": 2, "next_state": [7, 0]}
    cell.ok("POST", "/transitions", json.dumps(row))
    for point in ([0.1, 1], [-3, 6.5]):
        cell.served({"a": point})
    cell.ok("POST", "/transitions", export(cell).text)
    rows = [json.loads(line) for line in export(cell, format="jsonl").text.splitlines()]
    moves = [[[-0.5, 10], [1, 0]]] * 2 + [[[0, 0], [-1, 10]]] * 2
    assert np.array([[row["state"], row["next_state"]] for row in rows]).tolist() == moves
    for wrong, cause in (
        ({"state": 3}, "each of the arm's 2 axes"),
        ({"state": [1, "x"]}, "write a point"),
        ({"arm": "b"}, "no axes"),
    ):
        assert cause in cell.refused("POST", "/transitions", json.dumps(row | wrong))[2]


def test_a_stored_register_pin_and_knowledge_open_whole(bare):
    expected, cell = restored(bare, "6-plans"), CellHandle(bare.http, "format-6-plans")
    assert (cell.ok("GET", "/plans"), cell.ok("GET")["pinned"]) == (expected["plans"], 1)
    assert export(cell).text.splitlines()[-3:] == expected["transitions"]
    assert cell.served(BOTH) == {"a": "default"}
    cell.ok("DELETE", "/pin")
    assert cell.served(BOTH) == {"b": "default"}
    cell.send("POST", "/retrain")
    plan_once(bare, cell)  # It makes the warnings again from the stored knowledge.
    assert [text[:30] for text in cell.ok("GET")["warnings"][:2]] == [
        text[:30] for text in expected["warnings"]
    ]
    fixture = zipfile.Path(Path(__file__).parents[1] / "format-6-plans.zip")
    cell.ok("PUT", "/knowledge", (fixture / "knowledge.safetensors").read_bytes())
    plan_once(bare, cell)
    assert cell.arm("a")["estimate"]["rewards"][1] == pytest.approx([-1], abs=0.2)
