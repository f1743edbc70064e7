"""The alert rules, evaluated by Prometheus's own promtool on made-up series and on real scrapes."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families
from ruamel.yaml import YAML

from slotwise_client import Client

ROOT = Path(__file__).parents[3]
RULE_FILE = ROOT / "deploy" / "alerts.yml"
RULES = [rule for group in YAML(typ="safe").load(RULE_FILE)["groups"] for rule in group["rules"]]
ALERTS = {rule["alert"]: rule for rule in RULES if "alert" in rule}

needs_promtool = pytest.mark.skipif(
    not shutil.which("promtool"), reason="they need promtool, which is in Debian's package `prometheus`"
)

# A series has a value for each minute, in promtool's notation: "5+2x3" is 5 7 9 11, and "1x2" is 1 1 1.
HEALTHY = {
    "up": "1x30",
    "store_up": "1x30",
    "store_writable": "1x30",
    "workers": "1x30",
    "cell_seconds_since_report": "0.01x30",
    "cell_arms_short": "0x30",
    "cell_arms_starved": "0x30",
    "cell_plan_overdue_slots": "0x30",
    "cell_plan_age_seconds": "86400+60x30",  # a known model is planned once
    "cell_solving": "0x30",
    "cell_pinned": "0x30",
    "cell_plans_accepted_total": "1x30",
    "cell_plans_rejected_total": "0x30",
}
SILENT = {"cell_seconds_since_report": "0x4 1+60x25"}
OVERDUE = {"cell_plan_overdue_slots": "0x4 100+6000x25"}
SOLVING = {"cell_solving": "0x4 1x25"}
TROUBLED = {"cell_arms_short": "0x4 2x25", "cell_arms_starved": "0x4 1x25"}
GONE = {name: values.partition("x")[0] + "x4 stale" for name, values in HEALTHY.items()}
STORE_DOWN = GONE | {"up": "1x30", "store_up": "1x4 0x25"}
REFUSING = {"store_writable": "1x4 0x25"}

# Each case has the series that are not healthy, and the alerts that fire at some time and at the end.
CASES = {
    "a healthy cell with a known model": ({}, []),
    "a cell that has never reported": ({"cell_seconds_since_report": "_x30"}, []),
    "a silent cell": (SILENT, ["CellSilent"]),
    "a controller that restarts": ({"cell_seconds_since_report": "0x4 10 70 0x23"}, []),
    "a missed promise": ({"cell_arms_short": "0x4 2x25"}, ["PromiseMissed"]),
    "a starved flow": ({"cell_arms_starved": "0x4 1x25"}, ["FlowStarved"]),
    "a short fade": ({"cell_arms_short": "0x4 1x3 0x21", "cell_arms_starved": "0x4 1 1 0x23"}, []),
    "the frozen figures of a silent cell": (
        SILENT | TROUBLED | SOLVING | {"cell_plan_overdue_slots": "0x4 40x25"},
        ["CellSilent"],
    ),
    "learning that has stopped": (OVERDUE, ["PlanStale"]),
    "learning that is always a little late": ({"cell_plan_overdue_slots": "20 90 150 " * 11}, []),
    "learning that is always a batch late": ({"cell_plan_overdue_slots": "200x30"}, []),
    "learning that falls behind, but ends its rounds": (
        {"cell_plan_overdue_slots": " ".join(f"{50 * n} {50 * n + 60}" for n in range(16))},
        [],
    ),
    "a change that gets no plan": (SOLVING, ["ChangeNotPlanned"]),
    "users that come and go": (SOLVING | {"cell_plans_accepted_total": "1+30x30"}, []),
    "plans that the gate rejects": (SOLVING | {"cell_plans_rejected_total": "0+30x30"}, []),
    "a pinned plan": (OVERDUE | SOLVING | {"cell_pinned": "1x30"}, []),
    "a store that is down": (STORE_DOWN, ["StoreDown"]),
    "a failover": ({"store_up": "1x4 0 1x24", "store_writable": "1x4 stale 0 1x23"}, []),
    "a store that refuses writes": (REFUSING | SILENT | {"workers": "1x4 0x25"}, ["StoreRefusesWrites"]),
    "no worker": ({"workers": "1x4 0x25"}, ["NoWorker"]),
}


def series(changed, instance, job="site", cell="north"):
    for name, values in (HEALTHY | changed).items():
        labels = f'job="{job}",instance="{instance}"' + f',cell="{cell}"' * name.startswith("cell_")
        metric = name if name == "up" else f"slotwise_{name}"
        yield {"series": f"{metric}{{{labels}}}", "values": values.strip()}


def promtool(folder, inputs, **checks):
    group = {"interval": "1m", "input_series": list(inputs), **checks}
    (file := folder / "test.json").write_text(json.dumps({"rule_files": [str(RULE_FILE)], "tests": [group]}))
    result = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def check_firing(folder, inputs, alerts_by_job):
    """Just these alerts, one of each, fire in the 30th minute, and no others have fired before."""
    firing = 'ALERTS{alertstate="firing"}'
    expected = [
        {"labels": f'{{job="{job}",alertname="Slotwise{name}"}}', "value": 1}
        for job, names in alerts_by_job.items()
        for name in names
    ]
    checks = [
        {"expr": f"count by (job, alertname) ({which})", "eval_time": "30m", "exp_samples": expected}
        for which in (firing, f"count_over_time({firing}[31m])")
    ]
    promtool(folder, inputs, promql_expr_test=checks)


@needs_promtool
def test_each_trouble_raises_its_one_alert_with_three_replicas(tmp_path):
    """Each case is a job of one Prometheus, which also shows that the jobs do not affect each other."""
    inputs = [
        each for job, (changed, _) in CASES.items() for name in "abc" for each in series(changed, name, job)
    ]
    check_firing(tmp_path, inputs, {job: alerts for job, (_, alerts) in CASES.items()})


@needs_promtool
def test_one_replicas_trouble_hides_nothing_that_another_shows(tmp_path):
    cases = {
        "stopped": (GONE | {"up": "1x4 0x25"}, {}, ["ReplicaDown"]),
        "taken out of the targets": (GONE, {}, []),
        "cut off from the store": (STORE_DOWN, TROUBLED, ["StoreDown", "PromiseMissed", "FlowStarved"]),
        "refused": (REFUSING | SILENT, SILENT, ["StoreRefusesWrites", "CellSilent"]),
    }
    inputs = [{"series": 'up{job="not slotwise",instance="a"}', "values": "0x30"}]
    for job, (one, other, _) in cases.items():
        inputs += [*series(one, "a", job), *series(other, "b", job)]
    check_firing(tmp_path, inputs, {job: alerts for job, (*_, alerts) in cases.items()})


@needs_promtool
def test_an_alert_names_its_cell_and_says_what_to_do(tmp_path):
    south = [each for each in series({}, "a", cell="south") if "south" in each["series"]]
    annotations = ALERTS["SlotwiseCellSilent"]["annotations"]
    expected = {
        "exp_labels": {"job": "site", "cell": "north", "severity": "critical"},
        "exp_annotations": annotations | {"summary": "Cell north has had no slot for 8m 1s."},
    }
    check = {"alertname": "SlotwiseCellSilent", "eval_time": "13m", "exp_alerts": [expected]}
    promtool(tmp_path, [*series(SILENT, "a"), *south], alert_rule_test=[check])
    assert all(rule["annotations"].keys() == {"summary", "description"} for rule in ALERTS.values())


def scrape(served):
    return list(text_string_to_metric_families(served.http.get("/metrics").text))


def held(families, job):
    """The series of a service that gives this same scrape for half an hour. Only the job's cell is kept."""
    for sample in (sample for family in families for sample in family.samples):
        if sample.labels in ({}, {"cell": f"alerts-{job}"}):
            labels = ",".join(f'{name}="{text}"' for name, text in (sample.labels | {"job": job}).items())
            yield {"series": f"{sample.name}{{{labels}}}", "values": f"{sample.value:f}x30"}


def run_flows(served, cell, policy):
    """Under `myopic` the flow with the better channel takes all, so the other is starved of its GBR."""
    flow = {"kind": "flow", "symbols": 6000}
    arms = [{"id": "near", "model": flow}, {"id": "far", "model": flow, "min_rate": 0.1}]
    with Client(served.url, cell=cell) as client:
        client.apply({"cell": {"capacity": 10, "slot_ms": 50, "policy": policy}, "arms": arms})
        for _ in range(251):
            client.report({"near": 14, "far": 6})


@pytest.fixture(scope="module")
def healthy(service):
    run_flows(service, "alerts-healthy", "auto")
    assert service.http.post("/cells/alerts-healthy/retrain?wait=true").status_code == 200
    return scrape(service)


@needs_promtool
@pytest.mark.slow
def test_real_scrapes_raise_the_alerts_of_real_troubles(healthy, bare, tmp_path):
    run_flows(bare, "alerts-troubled", "myopic")
    troubled = scrape(bare)
    with redis.Redis.from_url(bare.store_url) as store:
        limit = store.config_get("maxmemory")["maxmemory"]
        store.config_set("maxmemory", 1)
        try:
            full = scrape(bare)
        finally:
            store.config_set("maxmemory", limit)
    inputs = [*held(healthy, "healthy"), *held(troubled, "troubled"), *held(full, "full")]
    alerts = {
        "troubled": ["PromiseMissed", "FlowStarved", "ChangeNotPlanned", "NoWorker"],
        "full": ["StoreRefusesWrites"],
    }
    check_firing(tmp_path, inputs, alerts)


def test_the_rules_name_only_real_metrics_and_the_manual_lists_all_of_both(healthy):
    families = [family for family in healthy if not family.name.endswith("_created")]
    named = set(re.findall(r"(?<![:\w])slotwise_\w+", RULE_FILE.read_text()))
    assert named
    assert named <= {sample.name for family in families for sample in family.samples}
    rows = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs" / "alerts.md").read_text(), re.MULTILINE)
    given = {family.name + "_total" * (family.type == "counter") for family in families}
    assert set(rows) == given | ALERTS.keys()
