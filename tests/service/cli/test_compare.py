import json

import pytest

from tests.arms import NON_INDEXABLE
from tests.commands import invoke

QUICK = ["--slots", "200", "--seeds", "3"]
SCENARIO = json.dumps({"arms": [{"ids": ["a", "b"], "model": {"kind": "age", "success": 1}}]})


def compare(*arguments):
    return invoke("compare", *arguments, *QUICK)


def test_a_built_in_scenario_as_a_table_and_a_chart(tmp_path):
    result = compare(
        "throughput-4", "-k", 1, "-k", 2, "-p", "auto", "-p", "pow+guard", "--plot", tmp_path / "c.png"
    )
    assert result.exit_code == 0
    assert "K=2: bound 2.7896" in result.stdout
    assert result.stdout.count("pow+guard") == 2
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def test_an_export_is_compared_under_every_policy_that_suits_it(new_cell, tmp_path):
    cell = new_cell()
    cell.add("ab", NON_INDEXABLE)
    (file := tmp_path / "cell.json").write_bytes(cell.send("GET", "/export").content)
    results = json.loads(compare(file, "--json", "--plot", tmp_path / "c.svg").stdout)["results"]
    policies = {result["policy"] for result in results}
    assert {"auto", "lagrangian", "proportional-fair"} <= policies
    assert "whittle" not in policies
    assert results[0]["bound"] == cell.ok("GET")["bound"]
    assert "arm 'a' is non-indexable" in compare(file, "-p", "whittle").stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_in_any_unicode_encoding(tmp_path, encoding):
    (file := tmp_path / "cell.json").write_text(SCENARIO + "\r\n", encoding)
    (result,) = json.loads(compare(file, "--json", "-p", "whittle").stdout)["results"]
    assert (result["bound"], result["reward"]["mean"]) == pytest.approx((-3, -3), abs=0.25)


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (None, [], "neither a file nor a built-in scenario"),
        ('{"arms":\n [}', [], "line 2, column 3"),
        ("[" * 100_000, [], "nested too deeply"),
        ('{"arms": []}', [], "none to simulate"),
        (SCENARIO.replace("1}", "NaN}"), [], "arms[0].model.success: give a finite number"),
        (SCENARIO.replace("1}}", '1}, "min_share": 0.6}'), [], "over the capacity"),
        (SCENARIO, ["-p", "best"], "there is no 'best'"),
        (SCENARIO, ["-k", 10**9], "a cell holds 100,000"),
        (SCENARIO, ["--plot", "chart.doc"], ".png"),
    ],
    ids=range(9),
)
def test_a_bad_scenario_is_one_line(tmp_path, content, flags, cause):
    if content:
        (tmp_path / "cell.json").write_text(content)
    result = compare(tmp_path / "cell.json", *flags)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr


def test_options_promises_log_rates_and_waits(tmp_path):
    steady = [{"kind": "throughput", "rates": [rate]} for rate in (1, 4)]
    arms = [{"id": "a", "model": steady[0], "max_wait": 4, "min_share": 0.1}, {"id": "b", "model": steady[1]}]
    (file := tmp_path / "cell.json").write_text(json.dumps({"arms": arms}))
    policies = ("-p", "round-robin", "-p", "myopic:lookahead=true", "-p", "myopic+guard:lookahead=true")
    turns, greedy, guarded = json.loads(compare(file, *policies, "--json").stdout)["results"]
    assert (turns["sum_of_logs"]["mean"], turns["longest_wait"]["mean"]) == (pytest.approx(0), 1)
    assert (greedy["policy"], greedy["sum_of_logs"], greedy["longest_wait"]["mean"]) == (
        "myopic:lookahead=true",
        None,
        200,
    )
    assert greedy["violations"] == {
        "min_share": {"mean": pytest.approx(0.1), "margin": pytest.approx(0)},
        "max_wait": {"mean": 49, "margin": 0},
    }
    assert guarded["longest_wait"]["mean"] == 4
    assert "max_wait  sum of logs  longest wait" in compare(file, *policies).stdout
    assert "the options of 'myopic': lookahead" in compare(file, "-p", "myopic:ahead=1").stderr
    assert "'lookahead' has no value" in compare(file, "-p", "myopic:lookahead").stderr


@pytest.mark.slow
def test_policies_that_learn_have_curves(tmp_path):
    arms = [
        {"id": n, "model": {"kind": "mdp", "transitions": [[[1]]] * 2, "rewards": [[0], [n]]}} for n in (1, 5)
    ]
    (file := tmp_path / "cell.json").write_text(json.dumps({"arms": arms}))
    policies = ("-p", "auto", "-p", "deeptop:updates=30,epsilon=0.02")
    found = json.loads(compare(file, *policies, "--learn", "--json", "--plot", tmp_path / "c.svg").stdout)
    for result in found["results"]:
        slots, rewards = zip(*result["curve"], strict=True)
        assert (result["bound"], slots[-1], rewards[0]) == (pytest.approx(5), 200, 3)
        assert sum(rewards[-20:]) / 20 > 4.8
    assert "reward per slot at K=1" in (tmp_path / "c.svg").read_text()
    assert compare("mixed-flows", "-p", "auto", "--learn").exit_code == 0


def test_stale_reports_cost_a_scheduler_that_is_blind_to_them(tmp_path):
    """The channel alternates, so a report that is one slot old is always wrong, and tells everything."""
    model = {"kind": "flow", "rates": [1, 4], "symbols": 1000, "transitions": [[0, 1], [1, 0]]}

    def reward(lag_ms, policy):
        cell = {"link": {"lag_ms": lag_ms, "choose_level": True}}
        (file := tmp_path / "cell.json").write_text(
            json.dumps({"cell": cell, "arms": [{"id": "a", "model": model}]})
        )
        return json.loads(compare(file, "-p", policy, "--json").stdout)["results"][0]["reward"]["mean"]

    assert reward(0, "auto+blind") == pytest.approx((1 + 4) / 2, rel=0.02)
    assert reward(1, "auto+blind") == pytest.approx((1 + 0) / 2, abs=0.02)
    assert reward(1, "auto") > 1.9
