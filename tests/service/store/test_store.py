"""Every script of the store, on the embedded server, on Debian's redis-server and on a cluster.

The service has no worker, and the tests do its jobs in process.
"""

import asyncio

import pytest

from slotwise_service.store import log_gauge
from slotwise_service.store.cells import Cells
from slotwise_service.store.jobs import Jobs
from slotwise_service.store.plans import Plans
from slotwise_service.worker import planner
from slotwise_solver.engine.learning.register import Register
from slotwise_solver.engine.learning.rounds import entry_of
from tests.arms import CQI, PAPER
from tests.cells import make_plan
from tests.marks import slow
from tests.processes import Served
from tests.stores import keys, loaded, on_store, plan_once


@pytest.fixture(scope="module", params=["embedded", slow("redis-server"), "cluster"])
def bare(request, bare, tmp_path_factory):
    if request.param == "embedded":
        yield bare
        return
    url = (
        request.getfixturevalue("cluster")[1]
        if request.param == "cluster"
        else request.getfixturevalue("outside")
    )
    served = Served(tmp_path_factory.mktemp("bare"), "--redis-url", url, "--no-worker")
    yield served
    served.close()
    assert "Traceback" not in served.log.read_text()


@pytest.mark.parametrize("count", [3, 5000], ids=["small", "with staged memory"])
def test_a_cells_life(bare, new_cell, count):
    cell = new_cell(on=bare, policy="round-robin", capacity=count - 1, log_slots=16)
    token = cell.ok("POST", "/arms", {"ids": list(range(count)), "model": CQI, "min_share": 0.5})["roster"]
    reports = [{"slot": slot, "roster": token, "states": [15] * count} for slot in range(51)]
    replies = [cell.ok("POST", "/slots", report) for report in reports]
    assert cell.ok("POST", "/slots", reports[35]) == replies[35]
    assert cell.refused("POST", "/slots", reports[34])[1] == "slot_too_old"
    (point,) = cell.ok("GET", "/trend")["points"]
    assert (point["slot"], point["reward"]) == (49, pytest.approx((count - 1) * 5.5547))

    cell.ok("DELETE", "/arms/0")  # so the memory is read back and rearranged
    assert cell.arm("1")["share"] == sum("1" in reply["assignments"] for reply in replies) / 51
    cell.ok("POST", "/transitions", "arm,state,action,next_state\n1,2,0,3\n")
    assert cell.send("GET", "/transitions").text.splitlines()[1] == "1,2,0,,,3,,"
    plan_once(bare, cell)
    assert cell.ok("GET")["status"] == "ready"
    assert f'slotwise_cell_slots_total{{cell="{cell.name}"}} 51.0' in bare.http.get("/metrics").text
    assert on_store(bare, lambda redis: redis.ttl(keys.of_cell(cell.name).memory)) == -1
    cell.ok("DELETE")
    assert on_store(bare, lambda redis: redis.exists(*keys.of_cell(cell.name))) == 0


def test_a_cell_waits_in_the_queue_once_and_has_one_worker_at_a_time(bare):
    async def check(redis):
        jobs = Jobs(redis)
        await redis.delete(keys.JOBS)
        for name in "abab":
            await jobs.add(name)
        assert [await jobs.take(0.01) for _ in range(3)] == ["a", "b", None]
        assert [await jobs.lease("a", worker, 1) for worker in "xyx"] == [True, False, True]
        assert (await jobs.lease("a", "y", 0), await jobs.lease("a", "x", 0)) == (False, True)
        assert await jobs.lease("a", "y", 1)
        await asyncio.sleep(1.05)
        assert await jobs.lease("a", "x")

    on_store(bare, check)


def test_a_plan_never_replaces_a_newer_one_or_lands_on_another_cell(bare, new_cell):
    cell = new_cell(on=bare)
    snapshots = []
    for arm, model in (("a", CQI), ("b", PAPER), ("c", PAPER)):
        cell.ok("POST", "/arms", {"id": arm, "model": model})
        snapshots.append(loaded(bare, cell.name))

    def publish(snapshot):
        plan = make_plan(snapshot.cell)
        filed = plan, entry_of(snapshot.cell, plan, None), Register()
        return on_store(bare, lambda redis: Plans(redis).publish(cell.name, snapshot, *filed))

    assert [publish(snapshots[n]) for n in (1, 0, 1)] == [True, False, False]
    assert (cell.ok("GET")["status"], cell.ok("GET")["plan_version"]) == ("solving", 1)
    cell.ok("DELETE")
    assert not publish(snapshots[2])
    cell.ok("PUT", "", {})
    assert not publish(snapshots[2])


def test_a_plan_for_another_policy_is_not_used(bare, new_cell):
    cell = new_cell(on=bare, policy="whittle")
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": CQI})
    plan_once(bare, cell)
    cell.served({"a": 9, "b": 1})
    cell.ok("PUT", "", {"policy": "round-robin"})
    reply = cell.ok("POST", "/slots", {"states": {"a": 9, "b": 1}})
    assert (reply["policy"], reply["assignments"]) == ("round-robin", {"b": "default"})


def test_a_failed_plan_is_reported_and_slots_go_on(bare, new_cell, monkeypatch):
    cell = new_cell(on=bare)
    cell.ok("POST", "/arms", {"id": "a", "model": PAPER})
    with monkeypatch.context() as patch:
        patch.setattr(planner, "make_plan", lambda _: 1 / 0)
        plan_once(bare, cell)
    reply = cell.send("PUT", "", {}, wait=True)
    assert (reply.status_code, reply.json()["status"]) == (202, "solving")
    assert "ZeroDivisionError" in reply.json()["warnings"][0]
    assert cell.served({"a": 1}) == {"a": "default"}
    plan_once(bare, cell)
    assert cell.ok("GET")["status"] == "ready"
    assert not any("ZeroDivisionError" in warning for warning in cell.ok("GET")["warnings"])


def test_one_large_slot_does_not_shorten_the_log(bare, new_cell):
    cell = new_cell(on=bare, bad_entries="skip")
    cell.ok("POST", "/arms", {"ids": ["a", "b"], "model": CQI})
    first, *_ = (cell.ok("POST", "/slots", {"states": {"a": 3, "b": 9}}) for _ in range(100))
    assert len(cell.send("POST", "/slots", {"states": dict.fromkeys(range(30_000), 1)}).content) > 2**21
    assert cell.ok("POST", "/slots", {"slot": 0, "states": {"a": 3, "b": 9}}) == first
    before = cell.arm("b")["mean_reward"]
    cell.ok("POST", "/slots", {"feedback": {"slot": 40, "rewards": {"b": 1000}}})
    assert cell.arm("b")["mean_reward"] > before + 9


def test_a_huge_reply_is_stored_small_and_repeated_whole(bare, new_cell):
    cell = new_cell(on=bare, bad_entries="skip")
    report = {"slot": 0, "states": {f"{n:0120}": 1 for n in range(30_000)}}
    first, again = (cell.send("POST", "/slots", report).content for _ in range(2))
    ((_, stored),) = on_store(bare, lambda redis: redis.xrange(keys.of_cell(cell.name).log))
    assert first == again
    assert len(stored[b"reply"]) < 2**20 < len(first) / 8


@pytest.mark.parametrize("size", [2**16, 2**21 - 1, 2**22])
def test_the_log_keeps_about_its_bytes_and_at_least_sixteen_slots(bare, new_cell, size):
    head = on_store(bare, lambda redis: Cells(redis).head(new_cell(on=bare).name))
    kept = 1999 - log_gauge.gauge(head, ((slot, size) for slot in range(2000)))[1][0]
    assert kept == pytest.approx(max(2**25 // size, 16), rel=0.07)


@pytest.mark.slow
def test_a_log_of_large_slots_is_trimmed(bare, new_cell):
    cell, arms = new_cell(on=bare, bad_entries="skip"), [f"{n:0120}" for n in range(12_000)]
    for _ in range(20):
        cell.send("POST", "/slots", {"states": dict.fromkeys(arms, 1)})
    assert on_store(bare, lambda redis: redis.xlen(keys.of_cell(cell.name).log)) == 16
    cell.ok("DELETE")
