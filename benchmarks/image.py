"""Build the image with buildah, start it, and serve a slot. It needs root, buildah and mmdebstrap.

No registry and no engine take part. The base is a stand-in, Debian with its own Python, and torch comes from
a CPU wheel that pip can find here. The container shares this machine's network, and listens on loopback.
Exits with 1 if a check fails, or if it is not ready in time.
"""

import json
import re
import ssl
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import psutil

from clients.load.stores import eventually, free_ports

ROOT, BASE, IMAGE = Path(__file__).parents[1], "localhost/slotwise-stand-in", "localhost/slotwise"
PACKAGES = "python3,python3-venv,python3-pip,python-is-python3,libstdc++6,passwd,ca-certificates"
READY_SECONDS = 10


def call(*command: Any) -> str:
    return subprocess.check_output(list(map(str, command)), text=True).strip()


@contextmanager
def container(image: str) -> Iterator[str]:
    name = call("buildah", "from", "--pull-never", image)
    try:
        yield name
    finally:
        call("buildah", "rm", name)


def make_base(folder: Path) -> None:
    call("mmdebstrap", "--quiet", "--variant=apt", f"--include={PACKAGES}", "bookworm", folder / "base.tar")
    variables = {
        "PATH": "/usr/local/bin:/usr/sbin:/usr/bin",
        "PIP_BREAK_SYSTEM_PACKAGES": "1",
        "PIP_CERT": "/build/trusted.pem",
        "UV_OFFLINE": "1",
        "UV_FIND_LINKS": "/build",
    }
    with container("scratch") as name:
        call("buildah", "add", name, folder / "base.tar", "/")
        call("buildah", "config", *(f"--env={key}={value}" for key, value in variables.items()), name)
        call("buildah", "commit", "--quiet", name, BASE)


def build() -> None:
    with TemporaryDirectory() as scratch:
        if BASE not in call("buildah", "images"):
            make_base(Path(scratch))
        (given := Path(scratch, "build")).mkdir()
        (torch,) = re.findall(r"^torch==\S+", (pins := ROOT / "constraints.txt").read_text(), re.MULTILINE)
        call(sys.executable, "-m", "pip", "download", "-q", "-d", given, "-c", pins, f"{torch}+cpu")
        (given / "trusted.pem").write_bytes(Path(ssl.get_default_verify_paths().cafile).read_bytes())
        options = ["--isolation=chroot", "--pull-never", "--format=docker", f"--volume={given}:/build:ro"]
        subprocess.run(
            ["buildah", "bud", *options, f"--build-arg=BASE={BASE}", "-t", IMAGE, ROOT], check=True
        )


def serve(user: str | None) -> tuple[float, float, bool]:
    """The seconds until it is ready, those of its first slot, and whether all was well."""
    settings, (port, nobody) = (
        json.loads(call("buildah", "inspect", IMAGE))["Docker"]["config"],
        free_ports(2),
    )
    variables = ("SLOTWISE_HOST=127.0.0.1", f"SLOTWISE_PORT={port}", f"http_proxy=http://127.0.0.1:{nobody}")
    with (
        container(IMAGE) as name,
        TemporaryDirectory() as folder,
        Path(folder, "log").open("w+") as log,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as http,
    ):
        run = ["buildah", "run", "--isolation=chroot", *(f"--env={each}" for each in variables)]
        run += [*([f"--user={user}"] if user else []), name, "--"]

        def ready() -> bool:
            with suppress(httpx.TransportError):
                return http.get("/readyz").is_success
            return process.poll() is not None

        start = time.perf_counter()
        with subprocess.Popen([*run, *settings["Entrypoint"], *settings["Cmd"]], stderr=log) as process:
            try:
                eventually(ready, 300)
                took, arms = time.perf_counter() - start, {"ids": ["a", "b"], "model": {"kind": "flow"}}
                planned = http.post("/arms?wait=true", json=arms).json()["status"] == "ready"
                reply = http.post("/slots", json={"states": {"a": 0, "b": 9}})
                healthy = not subprocess.run([*run, *settings["Healthcheck"]["Test"][1:]]).returncode
            finally:
                with suppress(psutil.NoSuchProcess):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        if child.cmdline()[-1:] == settings["Cmd"] and "buildah" not in child.name():
                            child.terminate()
                print(said := Path(log.name).read_text(), end="")
        served = reply.json()["assignments"] == {"b": "default"}
        return took, reply.elapsed.total_seconds(), planned and served and healthy and "compil" not in said


def main() -> int:
    build()
    rows = {user or "the image's": serve(user) for user in (None, "54321")}
    print("\n| User | Ready after | First slot | Served and healthy |\n" + "|---" * 4 + "|")
    for user, (took, slot, well) in rows.items():
        print(f"| {user} | {took:.1f} s | {1000 * slot:.1f} ms | {'yes' if well else 'no'} |")
    return int(not all(well and took <= READY_SECONDS for took, _, well in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
