import itertools
import subprocess
from collections import Counter

import pytest
import redis
from hypothesis import settings

from tests.processes import SLOTWISE, Served
from tests.stores import redis_cluster, redis_server

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_numbers = itertools.count()


def pytest_xdist_setupnodes():
    """Compile the kernels once, or each of the tests' processes would do so at the same time."""
    subprocess.run([SLOTWISE, "compile"], check=True)


def pytest_terminal_summary(terminalreporter):
    reasons = Counter(
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", ())
    )
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count} skipped: {reason}")


def _clean_service(folder):
    served = Served(folder)
    yield served
    served.close()
    assert "Traceback" not in served.log.read_text()
    assert "not compiled ahead" not in served.log.read_text()


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One service with its worker and embedded store. Tests keep apart by using cells of their own."""
    yield from _clean_service(tmp_path_factory.mktemp("service"))


@pytest.fixture(scope="module")
def victim(tmp_path_factory):
    """A service whose processes a test may kill."""
    yield from _clean_service(tmp_path_factory.mktemp("victim"))


@pytest.fixture(scope="session")
def replica(service, tmp_path_factory):
    """A second API process on the same store."""
    served = Served(tmp_path_factory.mktemp("replica"), "--redis-url", service.store_url, "--no-worker")
    yield served
    served.close()


@pytest.fixture(scope="session")
def bare(tmp_path_factory):
    """A service without a worker."""
    served = Served(tmp_path_factory.mktemp("bare"), "--no-worker")
    yield served
    served.close()


@pytest.fixture(scope="session")
def outside(tmp_path_factory):
    """The URL of Debian's redis-server."""
    with redis_server(tmp_path_factory.mktemp("redis")) as url:
        yield url


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """The URLs of a Redis Cluster's three nodes."""
    with redis_cluster(tmp_path_factory.mktemp("cluster")) as urls:
        yield urls


@pytest.fixture(scope="session")
def store(service):
    with redis.Redis.from_url(service.store_url) as connection:
        yield connection


@pytest.fixture
def serve(tmp_path):
    """Starts services of the test's own, all on one data directory unless given another folder."""
    started = []

    def start(*flags, folder=tmp_path, **options):
        started.append(Served(folder, *flags, **options))
        return started[-1]

    yield start
    for served in started:
        served.close()


class CellHandle:
    """Plain HTTP calls on one cell."""

    def __init__(self, http, name):
        self.http, self.name = http, name

    def via(self, served):
        return CellHandle(served.http, self.name)

    def send(self, method, path, body=None, **query):
        if path.startswith(("/arms", "/slots", "/transitions")):
            query["cell"] = self.name
        else:
            path = f"/cells/{self.name}{path}"
        payload = {"content": body} if isinstance(body, str | bytes) else {"json": body}
        return self.http.request(method, path, params=query, **payload)

    def ok(self, method, path="", body=None, **query):
        response = self.send(method, path, body, **query)
        assert response.status_code in (200, 201, 204), response.text
        return response.json() if response.content else None

    def refused(self, method, path="", body=None, **query):
        """(status, code, detail) of a problem document."""
        response = self.send(method, path, body, **query)
        assert response.headers["content-type"] == "application/problem+json", response.text
        problem = response.json()
        assert problem["status"] == response.status_code
        return response.status_code, problem["code"], problem["detail"]

    def add(self, ids, model, **terms):
        return self.ok("POST", "/arms", {"ids": list(ids), "model": model, **terms}, wait=True)

    def arm(self, arm):
        return self.ok("GET", f"/arms/{arm}")

    def served(self, states, **fields):
        return self.ok("POST", "/slots", {"states": states, **fields})["assignments"]


@pytest.fixture
def new_cell(service):
    def create(on=service, **fields):
        cell = CellHandle(on.http, f"cell-{next(_numbers)}")
        cell.ok("PUT", "", fields)
        return cell

    return create
