import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from clients.load.stores import eventually
from tests.arms import CQI, PAPER
from tests.stores import keys


def scrape(served):
    families = text_string_to_metric_families(served.http.get("/metrics").text)
    return {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}


@pytest.mark.slow
def test_replicas_and_workers_share_a_cluster(serve, new_cell, cluster, tmp_path):
    def start(url):
        return serve("--redis-url", url, "--log-format", "json", folder=tmp_path / url[-5:])

    with ThreadPoolExecutor(4) as pool:
        replicas = list(pool.map(start, cluster[::2]))
        eventually(lambda: scrape(replicas[0])["slotwise_workers",] == 2)
        cells = [new_cell(on=replicas[n % 2], policy="random") for n in range(24)]
        list(pool.map(lambda cell: cell.add("abc", PAPER), cells))
        for slot, cell in enumerate(cells):
            body = {"slot": slot, "states": {"a": 1, "b": 1, "c": 1}}
            race = [pool.submit(cell.via(replica).ok, "POST", "/slots", body) for replica in replicas * 2]
            assert len({str(entry.result()) for entry in race}) == 1
    assert sum(scrape(replica)["slotwise_slots_total",] for replica in replicas) == len(cells)

    for url in cluster:
        with redis.Redis.from_url(url) as node:
            assert set(map(bytes.decode, node.keys())) & {keys.of_cell(cell.name).head for cell in cells}
            node.script_flush()
    lines = [json.loads(line) for replica in replicas for line in replica.log.read_text().splitlines()]
    plans = Counter(line["cell"] for line in lines if line["message"] == "planned" and line["arms"] == 3)
    assert all(plans[cell.name] == 1 for cell in cells)
    assert all(line.keys() >= {"time", "level", "logger"} for line in lines)

    replicas[0].kill()
    survivor = cells[0].via(replicas[1])
    assert survivor.add("d", CQI)["status"] == "ready"
    assert survivor.served({"d": 1}) == {"d": "default"}


@pytest.mark.slow
def test_metrics_add_up_over_api_processes(serve, new_cell):
    served = serve("--workers", "2", "--no-worker")
    cell = new_cell(on=served, policy="myopic")
    cell.ok("POST", "/arms", {"ids": ["strong", "weak-1", "weak-2", "gone"], "model": CQI, "min_share": 0.2})
    report = {"states": {"strong": 9, "weak-1": 1, "weak-2": 1}}
    for resting in served.children("api"):
        resting.suspend()
        with httpx.Client(base_url=served.url, params={"cell": cell.name}, timeout=60) as http:
            assert {http.post("/slots", json=report).status_code for _ in range(25)} == {200}
        resting.resume()
    cell.ok("DELETE", "/arms/gone")
    cell.ok("POST", "/slots", {"feedback": {"rewards": {"gone": 1, "strong": 1}}})
    served.http.request("PURGE", "/arms/strong")

    found = scrape(served)
    assert (
        found["slotwise_slots_total",] == found["slotwise_request_seconds_count", "200", "POST /slots"] == 51
    )
    assert found["slotwise_request_seconds_count", "204", "DELETE /arms/{id}"] == 1
    assert found["slotwise_request_seconds_count", "405", "other"] == 1
    assert found["slotwise_dropped_feedback_total",] == 1
    assert (found["slotwise_cell_violation", cell.name], found["slotwise_cell_arms_short", cell.name]) == (
        0.2,
        2,
    )
    assert (found["slotwise_workers",], found["slotwise_job_backlog",]) == (0, 2)  # with the default cell
    assert not any(arm in str(found) for arm in ("strong", "weak", "gone"))
    assert "no worker is running" in cell.ok("GET")["warnings"][-1]


def test_a_plan_has_an_age_and_a_worker_is_no_warning(service, new_cell):
    cell = new_cell()
    cell.add("a", PAPER)
    first, second = (scrape(service)["slotwise_cell_plan_age_seconds", cell.name] for _ in range(2))
    assert 0 <= first < second
    assert cell.ok("GET")["warnings"] == []
