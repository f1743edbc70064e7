import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from slotwise_service.cli import app
from tests.arms import CHANNEL, CQI
from tests.processes import eventually, plan_once

TWO_STATES = {"kind": "unknown", "n_states": 2, "first_state": 1}
CLEAN = "arm,state,action,reward,penalty,next_state\r\na,1,1,-2.5,,2\r\nb,2,0,0.0,1.25,1\r\n"
TRACES = Path(__file__).parents[4] / "shared" / "traces"


@pytest.fixture
def cell(new_cell):
    cell = new_cell(policy="myopic")
    cell.add("ab", TWO_STATES)
    return cell


def export(cell, **query):
    return cell.http.get("/transitions", params={"cell": cell.name, **query})


def upload(cell, content, **query):
    return cell.http.post("/transitions", params={"cell": cell.name, **query}, content=content)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\r\n", "\r").encode(),
        ("Größe – März\n\n" + CLEAN.replace(",", ";").replace(".", ",") + ";;;;;\n").encode("cp1252"),  # noqa: RUF001
        b"sep=\t\nNext State\tACTION\tArm\tstate\tPenalty\treward\n"
        b'2\tdefault\t"a"\t1.0\t-\t-2.5\n\n1\t0\t b \t2\t1.25\t0\n',
        b'{"arm":"a","state":1,"action":1,"reward":-2.5,"next_state":2}\n\n'
        b'{"arm":"b","state":2,"action":0,"reward":0,"penalty":1.25,"next_state":1}',
    ],
    ids=["bom", "utf-16", "unmarked", "old mac", "german", "tabs", "json lines"],
)
def test_a_log_as_people_save_it_gives_the_clean_one(cell, content):
    assert upload(cell, content).json()["imported"] == 2
    assert export(cell).text == CLEAN


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("ghost,1,1,0,,1", "no arm 'ghost'"),
        ("=cmd(),1,1,0,,1", "no arm '=cmd()'"),
        ("a,3,1,0,,1", "state is 3; arm 'a' has the states 1 to 2"),
        ("a,1,1,0,,-", "next_state is missing"),
        ("a,1,2,0,,1", "action is 2"),
        ("a,1,1,nan,,1", "reward is 'nan'"),
        ("a,1,1,1e999,,1", "reward is '1e999'"),
        ("a,1,1,2,5,0,1", "7 cells under a header of 6"),
        ("a,1,1", "3 cells"),
        ('a,1,1,"1,234",,1', "reward is '1,234'"),
        ("ch,1,1,0,,1", "hidden state"),
    ],
)
def test_a_bad_row_names_its_line_and_nothing_is_imported(cell, row, cause):
    cell.ok("POST", "/arms", {"id": "ch", "model": CHANNEL})
    problem = upload(cell, CLEAN + row).json()
    assert (problem["status"], problem["detail"][:7]) == (422, "line 4:")
    assert cause in problem["detail"]
    assert export(cell, format="jsonl").text == ""


def test_an_import_is_learned_from(cell):
    rows = [
        {"arm": arm, "state": s, "action": a, "reward": a * s * worth, "next_state": 1}
        for arm, worth in (("a", 1), ("b", 5))
        for s in (1, 2)
        for a in (0, 1)
    ]
    assert upload(cell, "\n".join(map(json.dumps, rows)), wait=True).json()["status"] == "ready"
    assert cell.arm("a")["estimate"]["rewards"][0] == pytest.approx([0, 0])
    assert cell.served({"a": 2, "b": 2}) == {"b": "default"}
    assert cell.arm("b")["mean_reward"] is None


def test_the_service_learns_in_the_shadow_of_another_scheduler(cell):
    feedback = {}
    for slot in range(120):
        cell.served({"a": 1, "b": 1}, feedback=feedback)
        real = "ab"[slot % 2]
        feedback = {"applied": {real: "default"}, "rewards": {real: {"a": 1, "b": 7}[real]}}
    assert eventually(lambda: cell.arm("b")["estimate"])  # by itself, as data arrives
    assert cell.send("POST", "/retrain").status_code == 202
    assert cell.ok("POST", "/retrain", wait=True)["status"] == "ready"
    assert [cell.arm(arm)["indices"]["default"][0] for arm in "ab"] == pytest.approx([1, 7], abs=0.8)
    assert (cell.arm("b")["mean_reward"], cell.ok("GET")["dropped_slots"]) == (7, 0)
    assert export(cell).text.splitlines()[1:3] == ["a,1,1,1.0,,1", "b,1,0,,,1"]


def test_slots_that_leave_the_log_unlearned_are_counted(bare, new_cell):
    cell = new_cell(on=bare, log_slots=16)
    cell.ok("POST", "/arms", {"id": "a", "model": CQI})
    plan_once(bare, cell)
    for _ in range(40):
        cell.served({"a": 1})
    cell.send("POST", "/retrain")
    plan_once(bare, cell)
    assert (cell.ok("GET")["dropped_slots"], cell.ok("GET")["learned_slots"]) == (24, 16)


def test_training_raises_the_reward_and_outlives_its_worker(serve, new_cell):
    served, random = serve(), np.random.default_rng(0)
    cell, other = new_cell(on=served, policy="deeppow"), new_cell(on=served)
    cell.add("abc", {"kind": "unknown", "n_states": 4, "group": "g"})

    def drive(slots):
        earned, feedback = [], {}
        for _ in range(slots):
            states = dict(zip("abc", random.integers(0, 4, 3).tolist(), strict=True))
            (arm,) = cell.served(states, feedback=feedback)
            earned.append(states[arm])
            feedback = {"rewards": {name: states[name] * (name == arm) for name in states}}
        return np.mean(earned)

    before = drive(50)
    drive(150)
    cell.send("POST", "/retrain", {"updates": 1600})
    start = cell.ok("GET")["updates"]
    reached = eventually(lambda: (now := cell.ok("GET")["updates"]) >= start + 400 and now)
    assert other.add("x", CQI)["status"] == "ready"  # not held up to the end of the training
    served.children("worker")[0].kill()
    assert cell.ok("GET")["updates"] < start + 1600
    drive(100)
    seen = []
    eventually(lambda: seen.append(cell.ok("GET")["updates"]) or seen[-1] >= start + 1600, 120)
    assert min(seen) >= reached
    assert drive(200) > max(before + 0.3, 2.2)  # the best of three earns 2.44, and chance 1.5
    assert not any("torch" in mapped.path for mapped in served.children("api")[0].memory_maps())


def replay(*arguments):
    return CliRunner().invoke(app, ["replay", *map(str, arguments), "--json"])


@pytest.fixture
def traces(tmp_path):
    (tmp_path / "a.csv").write_text("time,CQI\n" + "".join(f"{t},15\n" for t in range(200)))
    (tmp_path / "b.csv").write_text(
        "Drive test\ncqi;time\n" + "".join(f"{'-' if t % 2 else '6,6'};{t}\n" for t in range(300)), "utf-16"
    )
    return [tmp_path / "a.csv", tmp_path / "b.csv", "--capacity", 1, "--min-share", 0.5]


def test_a_replay_in_process_and_over_http_agree(traces, service):
    local = json.loads(replay(*traces).stdout)
    assert (local["slots"], local["hindsight"]) == (200, pytest.approx(0.75 * 5.5547 + 0.25 * 1.4766))
    assert local["results"]["best-cqi"]["smallest_share"] == 0
    assert local["results"]["auto"]["smallest_share"] > 0.4
    assert json.loads(replay(*traces, "--url", service.url).stdout) == local


@pytest.mark.parametrize(
    ("content", "cause"),
    [("CQI\n3\n16\n", "line 3: CQI is 16"), ("SNR\n3\n", "a header with CQI"), ("CQI\n-\n", "no values")],
)
def test_a_bad_trace_is_one_line(tmp_path, content, cause):
    (tmp_path / "t.csv").write_text(content)
    result = replay(tmp_path / "t.csv")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr


@pytest.mark.skipif(not TRACES.is_dir(), reason="the public traces are not beside the checkout")
@pytest.mark.parametrize(
    ("folder", "column", "hindsight"), [("ucc-5g", "CQI", 10.699), ("tractor", "dl_cqi", 5.165)]
)
def test_auto_on_public_traces(folder, column, hindsight):
    found = json.loads(replay(*sorted((TRACES / folder).glob("*.csv")), "--column", column).stdout)
    assert found["hindsight"] == pytest.approx(hindsight, abs=1e-3)
    assert found["results"]["auto"]["of_hindsight"] >= 0.97
    assert found["results"]["auto"]["smallest_share"] >= 0.095
