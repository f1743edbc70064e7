import json

import pytest

from tests.arms import CHANNEL, CQI
from tests.conftest import CellHandle
from tests.stores import keys

EVEN = [[0.5, 0.5], [0.5, 0.5]]


def mdp(**fields):
    model = {"kind": "mdp", "transitions": [EVEN, EVEN], "rewards": [[0, 0], [1, 2]], **fields}
    return json.dumps({"id": "x", "model": model})


def arm(model=CQI, **fields):
    return json.dumps({"id": "x", "model": model, **fields})


BAD_ARMS = [
    (mdp(transitions=[EVEN, [[0.5, 0.5], [0.5, 0.4]]]), "arm 'x': model.transitions[1][1] sums to 0.9"),
    (mdp(transitions=[EVEN, [[1.5, -0.5], [0.5, 0.5]]]), "model.transitions[1][0][0] is 1.5"),
    (mdp(transitions=[EVEN, [[1], [0.5, 0.5]]]), "arm 'x': model.transitions: "),
    (mdp(transitions=[EVEN]), "1 action(s)"),
    (mdp(transitions=[EVEN] * 3), "3 action(s)"),
    (mdp(transitions=[[[0.5, 0.5]]] * 2), "transitions has shape [2, 1, 2]"),
    (mdp(transitions=[]), "model.transitions"),
    (mdp(rewards=[[0, 0, 0], [1, 2, 3]]), "rewards has shape [2, 3]"),
    (mdp(rewards=[[0, float("nan")], [1, 2]]), "model.rewards[0][1]: give a finite number"),
    (mdp(rewards=[[0, 0], [float("-inf"), 2]]), "model.rewards[1][0]: give a finite number"),
    (mdp(rewards=[[0, 0], [1e308, 2]]), "model.rewards[1][0] is 1e+308"),
    (mdp(rewards=[[0, 0], [10**400, 2]]), "model.rewards[1][0]"),
    (mdp(rewards=[[0, "1"], [1, 2]]), "model.rewards[0][1]"),
    (mdp(rewards=[[0, True], [1, 2]]), "model.rewards[0][1]"),
    (mdp(penalties=[[0, 1]]), "penalties has shape"),
    (mdp(initial=[0.2, 0.2]), "initial sums to 0.4"),
    (arm({"kind": "throughput", "rates": [1] * 1001}), "at most 1000"),
    (arm({"kind": "throughput", "rates": "CQI"}), "'cqi'"),
    (arm({"kind": "throughput", "rates": 3}), "model.rates"),
    (arm({**CQI, "transitions": EVEN}), "the model needs [16, 16]"),
    (arm({"kind": "age", "success": 1.2}), "model.success"),
    (arm({"kind": "age", "success": {"other": 0.5}}), "['default']"),
    (arm({"kind": "age", "success": 0.5, "cap": 10**9}), "model.cap"),
    (arm({"kind": "queue", "success": 0.5, "arrival": 0.1, "cap": 1000}), "model.cap"),
    (arm({"kind": "queue", "success": 0.5}), "model.arrival: this field is required"),
    (arm({**CHANNEL, "ack": [0.5]}), "model.ack"),
    (arm({**CHANNEL, "belief": 2}), "model.belief"),
    (arm({**CHANNEL, "availability": {"stay_if_served": 1, "stay_if_idle": 1}}), "or down_slots"),
    (arm(barred=["other"]), "barred: there is no 'other'"),
    (arm({"kind": "rocket"}), "mdp, throughput"),
    (arm({"kind": ["age"]}), "mdp, throughput"),
    (arm({**CQI, "colour": 1}), "model.colour: unknown field"),
    (arm(minshare=0.1), "arm 'x': minshare: unknown field"),
    (arm(weight=-1), "weight"),
    (arm(ids=["y"]), "either id or ids"),
    (arm(id="a b"), "not a name"),
    (arm(id="x\n"), "not a name"),
    (arm(id="}{"), "not a name"),
    (arm(id="x" * 129), "not a name"),
    (arm(id=True), "id"),
    (arm(id=None, ids=list(range(100_001))), "at most 100000"),
    (f"[{arm()}, {arm(weight=2)}]", "'x' is given twice"),
    (f"[{arm()}, 5]", "arm [1]: give a JSON object"),
]

BAD_REPORTS = [
    ('{"states": {"a": -1}}', "arm 'a' has no state -1"),
    ('{"states": {"a": 16}}', "from 0 to 15"),
    ('{"states": {"a": 1.5}}', "no state 1.5"),
    ('{"states": {"age": 0}}', "from 1 up"),
    ('{"states": {"a": NaN}}', "states.a: give a finite number"),
    ('{"states": {"a": 1e999}}', "states.a: give a finite number"),
    ('{"states": {"a": "3"}}', "states.a"),
    ('{"states": {"a": true}}', "states.a"),
    ('{"states": {"ghost": 1}}', "no arm 'ghost'"),
    ('{"states": {"<b>\\n": 1}}', "no arm '<b>\\n'"),
    ('{"states": 4}', "states: give an object"),
    ('{"states": [1, 2]}', "roster"),
    ('{"states": [1], "roster": "TOKEN"}', "1 entries for 2 arms"),
    ('{"unavailable": ["ghost"]}', "unavailable: the cell has no arm"),
    ('{"slot": -1}', "slot"),
    ('{"slot": 1e30}', "slot"),
    ('{"state": {}}', "state: unknown field"),
    ('{"feedback": {"rewards": {"a": Infinity}}}', "feedback.rewards.a"),
    ('{"feedback": {"rewards": {"a": 1e308}}}', "feedback.rewards: arm 'a'"),
    ('{"feedback": {"penalties": {"ghost": 1}}}', "feedback.penalties"),
    ('{"feedback": {"acks": {"ghost": true}}}', "feedback.acks"),
    ('{"feedback": {"applied": {"a": "other"}}}', "the resources are ['default']"),
    ("[]", "give a JSON object"),
]

BAD_SETTINGS = [
    ('{"capacity": -1}', "capacity"),
    ('{"capacity": 1.5}', "capacity"),
    ('{"capacity": 2, "resources": {"a": 1}}', "not both"),
    ('{"resources": {}}', "resources"),
    ('{"resources": {"a b": 1}}', "not a name"),
    (json.dumps({"resources": dict.fromkeys(range(65), 1)}), "at most 64"),
    ('{"weight_budget": -1}', "weight_budget"),
    ('{"weight_budget": 1, "resources": {"a": 1, "b": 1}}', "only a cell with one resource"),
    ('{"policy": "whittle", "resources": {"a": 1, "b": 1}}', "it takes one resource; use auto, lagrangian"),
    ('{"policy": "weighted-lp"}', "arm 'a' is not a channel"),
    ('{"policy": "rollout", "options": {"horizon": 100, "trajectories": 10000}}', "lower one of them"),
    ('{"policy": "best"}', "auto, whittle"),
    ('{"discount": 0}', "discount"),
    ('{"discount": NaN}', "discount"),
    ('{"seed": -1}', "seed"),
    ('{"options": {"horizon": 3}}', "horizon: unknown field"),
    ('{"policy": "proportional-fair", "options": {"averaging": NaN}}', "averaging"),
    ('{"status": "ready"}', "status: unknown field"),
]

NOT_JSON = [
    "",
    "{",
    '{"a": 1} x',
    "[" * 100_000,
    '{"a":' * 5000 + "1" + "}" * 5000,
    b"\xff\xfe{}",
    '"\\ud800"',
]


@pytest.fixture(scope="module")
def cell(service):
    cell = CellHandle(service.http, "bad-input")
    cell.ok("PUT", "", {})
    cell.add("a", CQI)
    cell.add(["age"], {"kind": "age", "success": 0.5})
    cell.served({"a": 1})
    return cell


@pytest.fixture(autouse=True)
def _nothing_changes(cell, store):
    def contents():
        return [store.dump(key) for key in keys.of_cell(cell.name)]

    before = contents()
    yield
    assert contents() == before


CASES = [
    *(("POST", "/arms", *case) for case in BAD_ARMS),
    *(("POST", "/slots", *case) for case in BAD_REPORTS),
    *(("PUT", "", *case) for case in BAD_SETTINGS),
    ("PUT", "/arms/a", arm(), "the path says 'a'"),
]


@pytest.mark.parametrize(("method", "path", "body", "cause"), CASES, ids=[case[3] for case in CASES])
def test_a_bad_body_is_refused_with_its_cause(cell, method, path, body, cause):
    status, _, detail = cell.refused(method, path, body.replace("TOKEN", cell.ok("GET")["roster"]))
    assert status == 422
    assert cause in detail
    assert len(detail) < 600


@pytest.mark.parametrize("body", NOT_JSON, ids=range(len(NOT_JSON)))
@pytest.mark.parametrize(("method", "path"), [("POST", "/arms"), ("POST", "/slots"), ("PUT", "")])
def test_broken_json_is_refused(cell, method, path, body):
    assert cell.refused(method, path, body)[:2] == (400, "invalid_json")


@pytest.mark.parametrize("declared", [True, False])
def test_a_body_over_the_limit_is_refused(cell, declared):
    pieces = [b" " * 2**20] * 65
    response = cell.http.post(
        f"/arms?cell={cell.name}", content=b"".join(pieces) if declared else iter(pieces)
    )
    assert (response.status_code, response.json()["code"]) == (413, "body_too_large")


@pytest.mark.parametrize(
    ("method", "url", "status", "code"),
    [
        ("GET", "/arms/ghost?cell=bad-input", 404, "unknown_arm"),
        ("DELETE", "/arms/ghost?cell=bad-input", 404, "unknown_arm"),
        ("GET", "/arms?cell=nowhere", 404, "unknown_cell"),
        ("DELETE", "/cells/nowhere", 404, "unknown_cell"),
        ("GET", "/cells/a%7Db", 422, "invalid_request"),
        ("GET", "/arms?cell=", 422, "invalid_request"),
        ("DELETE", "/arms/a?cel=bad-input", 422, "invalid_request"),
        ("GET", "/arms?limit=0", 422, "invalid_request"),
        ("GET", "/nothing", 404, "not_found"),
        ("PATCH", "/arms", 405, "method_not_allowed"),
    ],
)
def test_a_bad_address_is_a_problem_document(cell, method, url, status, code):
    response = cell.http.request(method, url)
    assert response.headers["content-type"] == "application/problem+json"
    assert (response.status_code, response.json()["code"]) == (status, code)


def test_a_web_page_cannot_post_a_form(cell):
    headers = {"Origin": "null", "Content-Type": "text/plain"}
    assert cell.http.post(f"/slots?cell={cell.name}", content="{}", headers=headers).status_code == 415


def test_rows_as_people_type_them_are_taken(new_cell):
    rewards = [[0, 1, 2], [3, 1, 0]]
    cell = new_cell(policy="whittle")
    for name, third in (("typed", 0.333), ("rough", 0.33), ("exact", 1 / 3)):
        passive = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
        cell.add([name], {"kind": "mdp", "transitions": [passive, [[third] * 3] * 3], "rewards": rewards})
    exact = pytest.approx(cell.arm("exact")["indices"]["default"], abs=1e-10)
    assert cell.arm("typed")["indices"]["default"] == exact
    assert cell.arm("rough")["indices"]["default"] == exact
