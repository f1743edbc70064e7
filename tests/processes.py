"""Real servers for the tests, on loopback and on sockets in temporary folders."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from clients.load.stores import eventually

SLOTWISE = str(Path(sys.executable).with_name("slotwise"))


def environment(**variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("SLOTWISE_")} | variables


def slotwise(*arguments, **variables):
    """Run a command that ends by itself."""
    command = [SLOTWISE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, env=environment(**variables))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Served:
    """A running `slotwise serve`, in a process group of its own."""

    def __init__(self, folder, *flags, port=0, program=SLOTWISE, **variables):
        folder.mkdir(parents=True, exist_ok=True)
        self.data_dir, self.log = folder / "data", folder / f"serve-{time.monotonic_ns()}.log"
        self._flags = flags = [str(flag) for flag in flags]
        command = [program, "serve", "--port", str(port), "--data-dir", str(self.data_dir), *flags]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command,
                stderr=log,
                cwd=folder,
                env=environment(TMPDIR=str(folder), **variables),
                process_group=0,
            )

        def listening():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(r"listening on (http://[\d.]+:(\d+))", self.log.read_text())

        try:
            found = eventually(listening, 120)
        except BaseException:
            self.kill()
            raise
        self.url, self.port = found[1], int(found[2])
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    @property
    def store_url(self):
        if "--redis-url" in self._flags:
            return self._flags[self._flags.index("--redis-url") + 1]
        return f"unix://{self.data_dir / 'store.sock'}"

    def children(self, role=""):
        """`role` is "api", "worker" or "store"."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                is_store = child.name() in ("valkey-server", "redis-server")
                if not role or role in (["store"] if is_store else child.cmdline()):
                    found.append(child)
        return found

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def close(self):
        self.http.close()
        self.kill()
