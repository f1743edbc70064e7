import json
from pathlib import Path

import numpy as np
import pytest

from clients.load.stores import free_ports
from slotwise_service.cli.scenario_file import read_scenario
from tests.arms import CHANNEL, CQI, PAPER
from tests.commands import invoke
from tests.stores import plan_once

EXAMPLE = Path(__file__).parents[3] / "examples" / "cell.yaml"
AGE = {"kind": "age", "success": 0.5}


def test_a_file_makes_a_cell_and_its_export_changes_nothing(service, tmp_path):
    where = ("--cell", "applied", "--url", service.url)
    assert (
        invoke("apply", EXAMPLE, *where, "--wait").stdout
        == "cell 'applied' is ready with 6 arm(s): 6 added, 0 changed, 0 removed\n"
    )
    before = service.http.get("/cells/applied").json()
    (file := tmp_path / "cell.json").write_text(invoke("export", *where).stdout)
    assert "0 added, 0 changed, 0 removed" in invoke("apply", file, *where, "--prune").stdout
    assert service.http.get("/cells/applied").json() == before
    compared = invoke(
        "compare", file, "-p", "auto", "-p", "proportional-fair", "--slots", 1000, "--seeds", 2, "--json"
    )
    auto, fair = json.loads(compared.stdout)["results"]
    assert auto["violation"]["mean"] < 0.02 < 0.1 < fair["violation"]["mean"]


def test_a_scenario_changes_what_differs_and_keeps_the_records(new_cell):
    cell = new_cell(policy="myopic")
    cell.add("abc", CQI, min_share=0.3)
    cell.served({"a": 9, "b": 1})
    # No order of single changes gets there: the resources and b's model have to change together.
    arms = [
        {"id": "a", "model": CQI, "min_share": 0.3},
        {"id": "b", "model": {**AGE, "success": {"x": 1, "y": 0}}},
        {"id": "d", "model": CQI},
    ]
    scenario = {"cell": {"resources": {"x": 1, "y": 1}}, "arms": arms}
    counts = ("created", "changed", "removed", "unlisted", "arm_count")
    assert list(map(cell.ok("PUT", "/scenario", scenario).get, counts)) == [1, 1, 0, 1, 4]
    assert list(map(cell.ok("PUT", "/scenario", scenario, prune=True, wait=True).get, counts)) == [
        0,
        0,
        1,
        0,
        3,
    ]
    assert [(arm["id"], arm["share"]) for arm in cell.ok("GET", "/arms")["arms"]] == [
        ("a", 1),
        ("b", 0),
        ("d", None),
    ]
    assert cell.served({"a": 9, "b": 5}) == {"a": "y", "b": "x"}


@pytest.mark.parametrize(
    ("scenario", "code"),
    [
        ({"cell": {"capacity": 1}, "arms": [{"id": "n", "model": CQI, "min_share": 0.6}]}, "overpromised"),
        ({"cell": {"resources": {"x": 9}}, "arms": []}, "invalid_model"),
        ({"cell": {"policy": "weighted-lp"}, "arms": [{"id": "n", "model": CHANNEL}]}, "unsuitable_policy"),
        (
            {"arms": [{"id": "n", "model": CQI}, {"id": "m", "model": {**PAPER, "initial": [1]}}]},
            "invalid_model",
        ),
    ],
)
def test_a_refused_scenario_changes_nothing(new_cell, scenario, code):
    cell = new_cell(capacity=2)
    cell.add("a", {**AGE, "success": {"default": 0.5}}, min_share=0.5)
    before = cell.ok("GET", "/export")
    assert cell.refused("PUT", "/scenario", scenario)[1] == code
    assert cell.ok("GET", "/export") == before


def test_an_export_can_have_the_learned_models(bare, new_cell, tmp_path):
    cell = new_cell(on=bare)
    models = {
        "t": {"kind": "throughput", "rates": [1, 2]},
        "u": {"kind": "unknown", "n_states": 2},
        "c": {"kind": "channel"},
    }
    cell.ok("POST", "/arms", [{"id": name, "model": model} for name, model in models.items()])
    rows = (
        "".join(f"{arm},{s},{a},{5 * s * a},{1 - s}\n" for arm in "tu" for s in (0, 1) for a in (0, 1)) * 200
    )
    cell.ok("POST", "/transitions", "arm,state,action,reward,next_state\n" + rows)
    plan_once(bare, cell)
    file, where = tmp_path / "cell.json", ("--cell", cell.name, "--url", bare.url)
    file.write_text(invoke("export", *where, "--learned").stdout)
    throughput, unknown, channel = (arm.model for arm in read_scenario(file).arms)
    assert throughput.transitions == pytest.approx(1 - np.eye(2), abs=0.01)
    assert unknown.transitions[1] == pytest.approx(1 - np.eye(2), abs=0.05)
    assert unknown.rewards.tolist() == [[0, 0], [0, 5]]
    assert not channel.learns
    assert invoke("compare", file, "-p", "myopic", "--slots", 10).stderr == ""
    for status, arm in ((1, "u"), (1, "c"), (0, "t")):  # only a throughput arm can be simulated on a guess
        file.write_text(invoke("export", *where).stdout)
        result = invoke("compare", file, "-p", "myopic", "--slots", 10)
        assert (result.exit_code, "--learned" in result.stderr) == (status, True)
        cell.ok("DELETE", f"/arms/{arm}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_yaml_as_people_save_it(tmp_path, encoding, newline):
    (file := tmp_path / "cell.txt").write_text("# Zürich\n" + EXAMPLE.read_text(), encoding, newline=newline)
    assert read_scenario(file).model_dump_json() == read_scenario(EXAMPLE).model_dump_json()


def test_ids_in_yaml_stay_as_written(tmp_path):
    (file := tmp_path / "c.yml").write_text(
        "arms: [{ids: [007, 0x4601, no, 2026-01-05, 12], model: {kind: age, success: 1e-1}}]"
    )
    (arm,) = read_scenario(file).arms
    assert (arm.ids, arm.model.success) == (["007", "0x4601", "no", "2026-01-05", "12"], 0.1)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "c.yaml",
            "arms:\n- id: a\n  model:\n    kind: age\n    success: 2\n",
            "line 5: arms[0].model.success",
        ),
        ("c.yaml", "arms:\n- id: a\n- id: b\n", "line 2: arms[0].model: this field is required"),
        ("c.yaml", "arms:\n\t- id: a\n", "line 2, column 1: not YAML"),
        ("c.yaml", "arms: []\narms: []\n", "line 2, column 1: not YAML: found duplicate key"),
        ("c.yaml", "arms: []\n---\narms: []\n", "line 2"),
        ("c.yaml", "arms: !!python/object/apply:os.getcwd []", "not YAML"),
        ("c.yaml", "arms: &a [*a]", "nested too deeply"),
        ("c.yaml", "arms: []\n1: 2\n", "1"),
        ("c.yaml", BOMB, "aliases expand"),
        ("c.yaml", "", "empty"),
        ("c.json", '{"arms": [],\n\t"cell": {"capacty": 2}}', "line 2: cell.capacty: unknown field"),
        ("c.json", '{"arms": [],}', "line 1, column 13: not JSON"),
        ("c.json", '{"arms": [], "arms": []}', "'arms' twice"),
        (
            "c.json",
            json.dumps({"arms": [{"id": "a", "model": {**CQI, "transitions": [[1]]}}]}),
            "arm 'a': model.transitions",
        ),
    ],
    ids=range(14),
)
def test_a_bad_file_is_one_line_with_its_place(service, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    result = invoke("apply", tmp_path / name, "--cell", "never", "--url", service.url)
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr
    assert service.http.get("/cells/never").status_code == 404


def test_a_service_that_is_not_there_is_one_line():
    for url, cause in (
        (f"http://u:s3cret@127.0.0.1:{free_ports(1)[0]}", "does not answer"),
        ("127.0.0.1", "http://"),
    ):
        result = invoke("export", "--url", url)
        assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
        assert cause in result.stderr
        assert "s3cret" not in result.stderr
