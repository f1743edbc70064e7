import threading

import numpy as np
import pytest

from clients.load.stores import eventually
from slotwise_client import Client, Refused, SlotwiseError
from slotwise_solver import Scheduler
from tests.air import BANDS, Air, User
from tests.arms import KNOWN_CQI
from tests.marks import slow
from tests.scenarios import scenario_of

FLOW = {"kind": "flow"}


@pytest.fixture
def client(service, new_cell):
    with Client(service.url, cell=new_cell(capacity=4).name) as client:
        yield client


def reports(scenario, count):
    """Random states, acks and rewards, of which some come late."""
    cell, random = Scheduler(scenario), np.random.default_rng(0)
    arms = {arm["id"]: cell.arm(arm["id"]) for arm in cell.arms()}
    hidden = [id for id, arm in arms.items() if arm["model"]["kind"] == "channel"]
    flows = [id for id, arm in arms.items() if arm["model"]["kind"] == "flow"]
    for slot in range(count):
        states = {id: int(random.integers(1, 4)) for id in arms if id not in hidden}
        report = {"states": states, "backlogs": {id: int(random.integers(900)) for id in flows[::2]}}
        if slot % 20 > 4:
            report["feedback"] = {"slot": slot - 1 - slot % 3, "delivered": dict.fromkeys(flows[:2], 9)}
            report["feedback"]["acks"] = {id: bool(random.random() < 0.6) for id in hidden}
        yield report


@pytest.mark.parametrize("study", ["mixed-flows", "throughput-4", "kaza-1", slow("age-heterogeneous-2")])
def test_it_decides_as_the_service_does_and_the_service_goes_on_from_there(service, new_cell, study):
    scenario = scenario_of(study)
    scenario["cell"]["slices"], scenario["arms"][0]["slice"] = {"s": {"max_share": 0.4}}, "s"
    all_reports = list(reports(scenario, 90))
    with Client(service.url, cell=new_cell().name) as lent, Client(service.url, cell=new_cell().name) as kept:
        for client in (lent, kept):
            client.configure(wait=True)  # Both get a first plan, so that their versions agree.
            client.apply(scenario, wait=True)
        expected = [kept.report(**report) for report in all_reports]
        replies = [lent.report(**report) for report in all_reports[:20]]
        with lent.attach() as cell:
            replies += [cell.report(**report) for report in all_reports[20:45]]
            cell.flush()
            replies += [cell.report(**report) for report in all_reports[45:70]]
        replies += [lent.report(**report) for report in all_reports[70:]]
        assert [(r.slot, r.assignments, r.grants) for r in replies] == [
            (r.slot, r.assignments, r.grants) for r in expected
        ]
        assert lent.arms() == kept.arms()
        logs = (
            service.http.get("/transitions", params={"cell": c.cell()["name"]}).text for c in (lent, kept)
        )
        assert next(logs) == next(logs)


def test_what_the_link_has_learned_comes_back(client):
    cell = {"resources": dict.fromkeys(BANDS, 2), "link": {"lag_ms": 7, "choose_level": True}}
    scenario, users = {"cell": cell, "arms": [{"ids": ["0", "1"], "model": FLOW}]}, [User(), User(6)]
    client.apply(scenario, wait=True)
    with client.attach() as attached:
        Air(users, slots=200, cell=attached)
    for name in ("error_rate", "report_trust", "rate"):
        assert [arm[name] for arm in client.arms()] == Air(users, slots=200, cell=Scheduler(scenario)).view(
            name
        )


def test_one_holder_at_a_time(client, service):
    client.register({"id": "a", "model": FLOW})
    with client.attach() as cell:
        cell.report({"a": 9})
        assert client.cell()["attached"]
        for other in (client.attach, lambda: client.report({"a": 9})):
            with pytest.raises(Refused, match="409 cell_attached"):
                other()
    assert not client.cell()["attached"]
    with pytest.raises(Refused, match="slot_too_old"):
        client.report({"a": 9}, slot=0)
    assert client.report({"a": 9}).slot == 1
    with pytest.raises(SlotwiseError, match="closed"):
        cell.report({"a": 9})
    cell.close()
    assert "slotwise-attached" not in [thread.name for thread in threading.enumerate()]


def test_arms_settings_and_plans_reach_it_by_themselves(client):
    client.register({"ids": ["a", "b"], "model": KNOWN_CQI}, wait=True)
    client.configure(capacity=1, bad_entries="skip", wait=True)
    with client.attach() as cell:
        states = {"a": 3, "b": 5, "c": 9}
        assert list(cell.report(states).assignments) == ["b"]
        version = client.register({"id": "c", "model": KNOWN_CQI}, wait=True)["plan_version"]
        eventually(lambda: cell.report(states).plan_version == version)
        assert list(cell.report(states).assignments) == ["c"]
        client.remove_arm("c")
        client.configure(capacity=2, bad_entries="skip")
        eventually(lambda: set(cell.report(states).assignments) == {"a", "b"})
    assert client.cell()["skipped_entries"] > 0


def test_an_arm_that_is_registered_again_starts_without_a_record(client):
    client.register({"ids": ["a", "b"], "model": FLOW})
    with client.attach() as cell:
        for _ in range(5):
            cell.report({"a": 9})
        client.remove_arm("a")
        roster = client.register({"id": "a", "model": FLOW})["roster"]
        cell.flush()
        assert list(cell.report([9, None], roster=roster).grants) == ["b"]
    assert client.arm("a")["mean_reward"] is None


def test_joins_hold_at_once_and_are_stored_with_expiries_epochs_and_wraps(client):
    settings = {"capacity": 4, "template": {"model": FLOW}, "expire_after": 30, "slot_modulus": 50}
    client.configure(**settings, wait=True)
    ours = Scheduler({"cell": settings, "arms": []})
    with client.attach() as cell:
        for slot in range(400):
            states = {f"ue-{n}": 3 + n % 9 for n in range(slot // 20, slot // 20 + 3)}
            report = {"slot": slot % 50, "epoch": f"run-{slot // 230}"}
            assert cell.report(states, **report).grants == ours.report(states, **report).grants
            if slot % 70 == 0:
                cell.flush()
    assert [(arm["id"], arm["rate"]) for arm in client.arms()] == [(a["id"], a["rate"]) for a in ours.arms()]
    assert (client.cell()["epoch"], client.cell()["last_slot"]) == ("run-1", 49)


def test_the_worker_learns_from_its_slots_and_the_trend_goes_on(client, service):
    client.configure(capacity=1)
    client.register({"ids": ["a", "b"], "model": {"kind": "unknown", "n_states": 2}})
    random = np.random.default_rng(0)
    with client.attach() as cell:
        reply = cell.report({"a": 0, "b": 0})
        for slot in range(600):
            if slot == 300:  # a point of the trend is the difference between two batches
                cell.flush()
            rewards = {id: float(id == "b" and id in reply.assignments) for id in "ab"}
            reply = cell.report(dict(zip("ab", random.integers(0, 2, 2), strict=True)), rewards=rewards)
        cell.flush()
        client.retrain(wait=True)
        cell.flush()
        assert {id for _ in range(9) for id in cell.report({"a": 1, "b": 1}).assignments} == {"b"}
    view = client.cell()
    assert (view["learned_slots"] >= 600, view["dropped_slots"]) == (True, 0)
    assert service.http.get(f"/cells/{view['name']}/trend").json()["points"]


def test_a_deleted_cell_ends_the_attachment(client):
    cell = client.attach()
    client.delete_cell()
    client.configure(capacity=1)
    for call in (cell.flush, cell.report, cell.close):
        with pytest.raises(Refused, match=r"lease_lost|unknown_cell"):
            call()
    client.attach().close()
