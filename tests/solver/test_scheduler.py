"""`Scheduler`, with the service as its peer."""

import inspect

import numpy as np
import pytest

from slotwise_client import Client, Refused
from slotwise_solver import Scheduler
from tests.arms import CHANNEL, CQI, NON_INDEXABLE, PAPER, guaranteed_arms

AGE = {"kind": "age", "success": 0.7, "cap": 6}
ARMS = [
    {"ids": ["a", 7], "model": AGE, "min_share": 0.2},
    {"id": "m", "model": PAPER, "max_share": 0.3},
    {"id": "c", "model": CHANNEL},
]
OWN = {"name", "roster", "plan_version", "seconds_since_report"}


@pytest.fixture
def both(service, new_cell):
    with Client(service.url, cell=new_cell().name) as client:
        yield client, Scheduler()


def shared(result):
    if isinstance(result, list):
        return list(map(shared, result))
    fields = result if isinstance(result, dict) else vars(result) if result else {}
    return {name: value for name, value in fields.items() if name not in OWN}


def ageless(side):
    return side.cell() | {"seconds_since_report": None}, side.arms()


def alike(both, method, *arguments, **named):
    theirs, ours = (getattr(side, method)(*arguments, **named) for side in both)
    assert type(ours) is type(theirs)
    assert shared(ours) == shared(theirs)
    return ours


def test_its_methods_take_the_clients_arguments():
    names = "configure register report cell arm arms replace_arm remove_arm retrain export"
    for name in f"{names} plans pin unpin knowledge replace_knowledge events history".split():
        ours, theirs = (
            inspect.signature(getattr(kind, name)).parameters.values() for kind in (Scheduler, Client)
        )
        assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


@pytest.mark.parametrize(
    "settings",
    [
        {"capacity": 2, "seed": 3},
        {"resources": {"x": 1, "y": 1}, "policy": "random", "guard": True},
        {"weight_budget": 2.5, "policy": "proportional-fair"},
    ],
)
def test_it_decides_and_answers_as_the_service_does(both, settings):
    random, served = np.random.default_rng(0), {}
    alike(both, "configure", **settings, wait=True)
    alike(both, "register", ARMS, wait=True)
    for slot in range(60):
        if slot == 20:
            alike(both, "replace_arm", 7, {"model": AGE, "min_share": 0.4}, wait=True)
        if slot == 35:
            alike(both, "remove_arm", "m")
            alike(both, "register", {"id": "late", "model": PAPER}, wait=True)
        ids = ["a", 7, "m" if slot < 35 else "late"]
        states = {arm: random.integers(1, 4) for arm in ids if random.random() < 0.9}
        feedback = {"rewards": {arm: random.random() for arm in served}, "acks": {"c": slot % 3 == 0}}
        served = alike(both, "report", states, **feedback, explain=slot % 7 == 0).assignments
    for method in ("cell", "arms", "export"):
        alike(both, method)
    alike(both, "arm", 7)


def test_a_repeat_gets_its_first_answer_in_any_form(both):
    for side in both:
        roster = side.register({"ids": [1, 2], "model": AGE}, wait=True)["roster"]
        first = side.report({1: 3, 2: 5}, slot=4)
        side.report({1: 4, 2: 1})
        assert side.report(np.array([3, 5]), roster=roster, slot=4) == first
        assert side.cell()["last_slot"] == 5


@pytest.mark.parametrize(
    ("method", "arguments", "named"),
    [
        *(("report", [{"a": state}], {}) for state in (0, 1.5, True, "3", float("nan"), 10**400, [1])),
        ("report", [{"m": 4}], {}),
        ("report", [{"c": 0}], {}),
        ("report", [{"nobody": 1}], {}),
        ("report", [[1, 1, 1, None]], {}),
        ("report", [{"a": 1}], {"roster": "old"}),
        ("report", [{"a": 1}], {"slot": 2}),
        ("report", [{"a": 2}], {"slot": 5}),
        ("report", [], {"slot": -1}),
        ("report", [], {"unavailable": {"nobody"}}),
        ("report", [], {"rewards": {"a": float("inf")}}),
        ("report", [], {"penalties": {"a": 1e200}}),
        ("report", [], {"applied": {"a": "elsewhere"}}),
        ("register", [{"id": "a", "model": CQI}], {}),
        ("register", [[{"id": "x", "model": CQI}, {"id": "y", "model": {"kind": "age"}}]], {}),
        ("register", [{"id": "x", "model": CQI, "min_share": 0.7}], {}),
        ("register", [{"id": "x", "model": NON_INDEXABLE}], {}),
        ("replace_arm", ["a", {"id": "b", "model": CQI}], {}),
        ("replace_arm", ["a", {"model": CQI, "barred": ["x"]}], {}),
        ("configure", [], {"capacity": 0}),
        ("configure", [], {"policy": "best"}),
        ("configure", [], {"capacty": 2}),
        ("retrain", [0], {}),
        ("remove_arm", ["nobody"], {}),
        ("arm", ["nobody"], {}),
    ],
)
def test_it_refuses_in_the_services_words_and_changes_nothing(both, method, arguments, named):
    refusals = []
    for side in both:
        side.configure(policy="whittle")
        side.register(ARMS, wait=True)
        side.report({"a": 1}, slot=5)
        before = ageless(side)
        with pytest.raises(Refused) as caught:
            getattr(side, method)(*arguments, **named)
        refusals.append(
            (
                caught.value.status,
                caught.value.code,
                caught.value.detail.replace(before[0]["name"], "default"),
            )
        )
        assert ageless(side) == before
    assert refusals[0] == refusals[1]


def test_it_learns_through_joins_and_leaves():
    chain, random, level = np.array([[0.9, 0.1], [0.3, 0.7]]), np.random.default_rng(0), 0
    scheduler = Scheduler({"arms": [{"id": "a", "model": {"kind": "throughput", "rates": [0, 4]}}]})
    for slot in range(3000):
        if slot % 100 == 0:
            scheduler.register({"id": slot, "model": AGE, "barred": ["default"]})
        if slot % 100 == 50:
            scheduler.remove_arm(slot - 50)
        level = int(random.random() < chain[level, 1])
        scheduler.report({"a": level})
    assert scheduler.export(learned=True)["arms"][0]["model"]["transitions"] == pytest.approx(chain, abs=0.04)
    scheduler.retrain()
    assert scheduler.cell()["learned_slots"] == 3000
    assert scheduler.cell()["bound"] == pytest.approx(4 * 0.25, abs=0.15)


def test_retrain_gives_a_deep_policy_its_updates():
    scheduler = Scheduler(
        {"cell": {"policy": "deeptop", "options": {"updates": 2}}, "arms": guaranteed_arms(0, 1)}
    )
    before = scheduler.cell()["updates"]
    scheduler.retrain(5)
    assert (before, scheduler.cell()["updates"]) == (2, 7)
