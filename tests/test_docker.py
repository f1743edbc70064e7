"""The compose file's commands and variables as plain processes, on loopback. No engine is needed."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from ruamel.yaml import YAML

from clients.load.stores import eventually, free_ports
from tests.arms import PAPER
from tests.processes import SLOTWISE, environment
from tests.stores import redis_server

ROOT = Path(__file__).parents[1]


def instructions(name):
    """Their arguments, in the Dockerfile's order."""
    return re.findall(rf"^{name} (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)


@pytest.mark.slow
def test_the_compose_services_serve_a_slot_and_keep_it(tmp_path):
    services, (port, redis_port) = (
        YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"],
        free_ports(2),
    )
    image = dict(pair.split("=") for pair in instructions("ENV")[0].split())
    del image["PATH"], image["NUMBA_CPU_NAME"]
    image |= {"SLOTWISE_HOST": "127.0.0.1", "SLOTWISE_PORT": str(port), "SLOTWISE_DATA_DIR": str(tmp_path)}
    _, *health = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])

    proxy = {"http_proxy": f"http://127.0.0.1:{redis_port}"}  # the check must not go through one

    def healthy():
        return not subprocess.run(
            [sys.executable, *health], env=image | proxy, stderr=subprocess.DEVNULL
        ).returncode

    def store():
        return redis_server(
            tmp_path,
            *(
                word.replace("${SLOTWISE_STORE_MEMORY:-2048}", "99")
                for word in services["redis"]["command"][1:]
            ),
            port=redis_port,
        )

    with ExitStack() as stack:
        headers = {"Authorization": "Bearer k3y"}
        http = stack.enter_context(
            httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=120)
        )
        with store():
            for name in ("api", "worker"):
                text = json.dumps(services[name]["environment"]).replace(
                    "redis:6379", f"127.0.0.1:{redis_port}"
                )
                variables = environment(**image | json.loads(text.replace("${SLOTWISE_API_KEY:-}", "k3y")))
                process = stack.enter_context(
                    subprocess.Popen([SLOTWISE, *services[name]["command"]], env=variables)
                )
                stack.callback(process.terminate)
            eventually(healthy)
            assert http.post("/arms?wait=true", json={"id": "a", "model": PAPER}).json()["status"] == "ready"
            reply = http.post("/slots", json={"slot": 5, "states": {"a": 1}}).json()
        assert not healthy()
        with store():
            eventually(healthy)
            assert http.get("/cells/default").json()["last_slot"] == reply["slot"] == 5
