import fcntl
import re
import shutil
import subprocess
import sys

import httpx
import pytest

from clients.load.stores import eventually, free_ports
from slotwise_solver.core import jit
from tests.processes import SLOTWISE, environment, slotwise


@pytest.mark.slow
def test_without_its_kernels_the_service_is_alive_and_not_ready(tmp_path):
    assert slotwise("compile").returncode == 0
    lacking = shutil.ignore_patterns("*.levels-*")
    folder = shutil.copytree(jit.folder(), tmp_path / "slotwise", ignore=lacking)
    (port,), log = free_ports(1), tmp_path / "log"
    command = [SLOTWISE, "serve", "--no-worker", "--port", str(port), "--data-dir", tmp_path / "data"]
    with (
        (folder / "compiling.lock").open("ab") as lock,
        log.open("w") as errors,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60) as http,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)  # as if another process were compiling
        with subprocess.Popen(
            command, stderr=errors, env=environment(NUMBA_CACHE_DIR=str(tmp_path))
        ) as process:
            try:
                eventually(lambda: "compiling the kernels" in log.read_text())
                replies = [http.get("/healthz"), http.get("/readyz"), http.post("/slots", json={})]
                assert [reply.json().get("code") for reply in replies] == [None, "not_ready", "not_ready"]
                assert "listening" not in log.read_text()
                lock.close()
                eventually(lambda: http.get("/readyz").is_success)
                assert http.post("/slots", json={}).json()["slot"] == 0
            finally:
                process.terminate()
    assert not re.search("WARNING|ERROR", log.read_text())


# As under `docker run --read-only`, only the volume "$1" and /dev/shm are writable. "$2" has the kernels.
READ_ONLY_ROOT = """
set -e
mount --bind "$1" "$1"
for place in / "$2" /tmp /var/tmp "$HOME"; do
  mountpoint -q "$place" || mount --rbind "$place" "$place"
  mount -o remount,bind,ro "$place"
done
mount -t tmpfs -o size=16m tmpfs /dev/shm
cd /
shift 2
exec "$@"
"""


@pytest.mark.slow
@pytest.mark.parametrize("cache", [None, "/dev/shm/numba"])
def test_under_a_read_only_root_the_service_starts_without_compiling(serve, new_cell, tmp_path, cache):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("they mount a read-only file system, which needs root")
    assert slotwise("compile").returncode == 0
    (tmp_path / "data").mkdir()
    (tmp_path / "mounts").write_text(READ_ONLY_ROOT)
    confined = f"unshare --mount sh {tmp_path}/mounts {tmp_path}/data {jit.folder()}"
    (runner := tmp_path / "runner").write_text(f'#!/bin/sh\nexec {confined} {SLOTWISE} "$@"\n')
    runner.chmod(0o700)
    served = serve(program=runner, **{"NUMBA_CACHE_DIR": cache} if cache else {})
    cell = new_cell(on=served)
    cell.add("ab", {"kind": "flow"})
    assert cell.served({"a": 0, "b": 9}) == {"b": "default"}
    assert not re.search("compil|WARNING|ERROR", served.log.read_text())


COUNTING = """
from numba.core import event
from package.caller import f
with event.install_recorder("numba:compile") as compiled:
    print(f(3), len(compiled.buffer) // 2)
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_anything_in_it_changes(tmp_path):
    header, package = "from slotwise_solver.core.jit import kernel\n", tmp_path / "package"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "middle.py").write_text("from package.deep import STEP\n")
    caller = "from package import callee\n@kernel\ndef f(x):\n    return 10 * callee.g(x)"
    (package / "caller.py").write_text(header + caller)

    def run(step, operator, other=""):
        (package / "deep.py").write_text(f"STEP = {step}\n")
        (package / "other.py").write_text(other)
        body = f"from package.middle import STEP\n@kernel\ndef g(x):\n    return x {operator} STEP\n"
        (package / "callee.py").write_text(header + body)
        variables = environment(NUMBA_CACHE_DIR=str(tmp_path / "kernels"))
        return subprocess.check_output(
            [sys.executable, "-Bc", COUNTING], cwd=tmp_path, env=variables, text=True
        )

    found = [run(1, "+"), run(2, "+"), run(2, "*"), run(2, "*", "UNUSED = 1")]
    assert found == ["40 2\n", "50 2\n", "60 2\n", "60 0\n"]
