import csv
import json

import pytest

from tests.arms import CHANNEL
from tests.logs import export, upload

RECORDS = [
    {"arm": "a", "state": 1, "action": 1, "reward": -2.5, "next_state": 2},
    {"arm": "b", "state": 2, "action": 0, "reward": 0, "penalty": 1.25, "next_state": 1},
]
ONE = json.dumps(RECORDS[0])
TWO_STATES = {"kind": "unknown", "n_states": 2, "first_state": 1}
CLEAN = "arm,state,action,reward,penalty,next_state\r\na,1,1,-2.5,,2\r\nb,2,0,0.0,1.25,1\r\n"
EXPORTED = CLEAN.replace("\r\n", ",,\r\n").replace(",,", ",slot,plan_version", 1)  # an import has neither


@pytest.fixture
def cell(new_cell):
    cell = new_cell(policy="myopic")
    cell.add("ab", TWO_STATES)
    return cell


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
    assert export(cell).text == EXPORTED


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("ghost,1,1,0,,1", "no arm 'ghost'"),
        ("=cmd(),1,1,0,,1", "no arm '=cmd()'"),
        ("a,3,1,0,,1", "state is 3; arm 'a' has the states 1 to 2"),
        ("a,1,1,0,,-", "next_state is missing"),
        ("a,1,2,0,,1", "action is 2"),
        ("a,1,1,inf,,1", "reward is 'inf'"),
        ("a,NaN,1,0,,1", "state is missing"),
        ("Total,,,3,,\na,1,1,0,,1", "totals may only end the file"),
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


@pytest.mark.parametrize(
    "content",
    [
        ",slot,arm,state,action,reward,raw_reward,penalty,next_state,note\n"
        '0,7,a,1,1,-2.5,9,,2,"two\nlines"\n1,8,b,2,0,0,9,1.25,1,\n',
        CLEAN.replace("\r\n", "\r\n-,-,-,Mbit,ms,-\r\n", 1),
        CLEAN.replace("\r\n", "\r\n---,---,---,---,---,---\r\n", 1),
        "[Export]\n" + CLEAN,
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2).replace("\n", "\r\n").encode("utf-16"),
        json.dumps([{"slot": 3, "tags": {"x": [1]}, **record} for record in RECORDS]),
        "\n".join(json.dumps({key.title(): value for key, value in record.items()}) for record in RECORDS),
        CLEAN.replace(",,", ",NaN,"),
        json.dumps([{"penalty": float("nan"), **record} for record in RECORDS]),
        CLEAN + "Total,3,1,-2.5,1.25,3\r\nMean,,,-1.25,,\r\n",
        CLEAN + ",,,-2.5,1.25,\r\n",
        "\n".join(",".join(f'"{text}"' for text in line.split(",")) for line in CLEAN.split()),
        json.dumps(list(csv.DictReader(CLEAN.split()))),
    ],
    ids=[
        *("extra columns", "units", "dashes", "title", "array", "indented", "extra keys", "capitals"),
        *("nan", "nan in json", "totals", "bare totals", "quoted", "quoted json"),
    ],
)
def test_an_export_gives_the_clean_log(cell, content):
    assert upload(cell, content).json()["imported"] == 2
    assert export(cell).text == EXPORTED


@pytest.mark.parametrize(
    "name", ["rewrad", "rewards", "Reward (Mbit)", "rewrd", "r", "penality", "panelty", "penalties", "cost"]
)
def test_a_misspelt_reward_or_penalty_is_not_taken_as_extra(cell, name):
    record = {"arm": "a", "state": 1, "action": 1, "next_state": 2, name: 3}
    for content in (f"{','.join(record)}\na,1,1,2,3\n", json.dumps(record), json.dumps([record])):
        assert f"'{name}' looks like" in upload(cell, content).json()["detail"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"[{ONE},\n{ONE.replace('-2.5', 'true')}]", "line 2, item 2: reward cannot be True"),
        (f"[{ONE},{ONE}", "not closed"),
        (f"[{ONE} {ONE}]", "a comma is missing after item 1"),
        (f"[{ONE},]", "item 2: not JSON"),
        (f"[{ONE}]\n[{ONE}]", "line 2: not JSON: there is more"),
        ('[["a",1,1,2]]', "item 1: give an object"),
        ('[{"arm":"a","state":1,"action":1}]', "next_state is missing"),
        (ONE.replace("-2.5", "Infinity"), "not JSON: Infinity"),
        (ONE.replace("-2.5", '"1e999"'), "magnitude at most"),
        (ONE.replace("-2.5", '"much"'), "reward cannot be 'much'"),
        (ONE.replace("-2.5", "9" * 400), "too large"),
        (ONE.replace("-2.5", '1,"reward":2'), "'reward' twice"),
        (ONE.replace("-2.5", '1,"Reward":2'), "the same column"),
        pytest.param("[" * 200_000, "nested too deeply", id="deep"),
        pytest.param('[{"x":[' + "[]," * 10**6 + "[]]}]", "over 1,048,576 characters", id="long"),
        ("arm,state,action,next_state,reward,slot\na,1,1,2,5,0\na,1,1,2,1\n", "line 3: it has 5 cells"),
        ('arm,state,action,next_state,note\na,1,1,2,"x\nb,1,1,2,y\n', "line 2: a quotation mark"),
    ],
)
def test_a_bad_file_names_its_cause(cell, content, cause):
    problem = upload(cell, content).json()
    assert problem["status"] == 422
    assert cause in problem["detail"]
    assert export(cell, format="jsonl").text == ""


@pytest.mark.parametrize("count", [0, 40_000])
def test_an_array_may_be_empty_or_one_huge_line(cell, count):
    assert upload(cell, json.dumps(RECORDS[:1] * count)).json()["imported"] == count
