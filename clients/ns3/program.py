"""Builds the C++ program and runs it. What can be used again is kept in the build folder."""

import hashlib
import json
import shutil
import subprocess
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from clients.ns3.fading import eva_trace

HERE = Path(__file__).parent
BUILD = HERE / "build"
PACKAGES = "g++ libns3-dev libcurl4-openssl-dev nlohmann-json3-dev"
HEADERS = Path("/usr/include/ns3")
MODULES = ("lte", "spectrum", "applications", "internet", "mobility", "network", "core")
FLAGS = ("-std=c++17", "-O1", "-Wall", "-Wextra", *(f"-lns3-{module}" for module in MODULES), "-lcurl")

Logs = list[dict[str, list[int]]]


class Failed(Exception):
    """The build or a simulation did not finish."""


def can_build() -> bool:
    return bool(shutil.which("g++")) and (HEADERS / "lte-helper.h").exists()


def build() -> Path:
    if not can_build():
        raise Failed(f"ns-3 or g++ is missing; on Debian, run `apt-get install {PACKAGES}`")

    def compile_to(path: Path) -> None:
        _call(["g++", str(HERE / "scenario" / "main.cc"), "-o", str(path), *FLAGS])

    return _kept("programs", [_ns3(), _sources("scenario/*"), _sources("bridge/*"), FLAGS], compile_to)


def simulate(description: dict[str, Any]) -> Logs:
    """For each user, when each packet was sent and when it was received, or -1."""
    fading = [description[name] for name in ("seed", "blocks", "trace_ms")]
    users = [user | {"trace": str(_trace(user["doppler_hz"], *fading))} for user in description["users"]]
    logs: Logs = json.loads(_call([str(build())], json.dumps(description | {"users": users})))
    return [log for log, user in zip(logs, users, strict=True) if not user["next_door"]]


def _trace(*fading: int) -> Path:
    inputs = [_sources("fading.py"), fading]
    return _kept("traces", inputs, lambda path: np.savetxt(path, eva_trace(*fading), "%.2f"))


def simulate_once(description: dict[str, Any]) -> Logs:
    """For stock schedulers, whose results do not depend on the service."""
    inputs = [_ns3(), _sources("scenario/*"), _sources("bridge/[gr]*"), _sources("fading.py"), description]
    kept = _kept("stock", inputs, lambda path: path.write_text(json.dumps(simulate(description))))
    logs: Logs = json.loads(kept.read_text())
    return logs


def _kept(kind: str, inputs: Iterable[object], make: Callable[[Path], object]) -> Path:
    """The file for these inputs. It appears whole or not at all, so runs may share the folder."""
    path = BUILD / kind / hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:20]
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.parent) as folder:
            make(Path(folder, "new"))
            Path(folder, "new").replace(path)
    return path


@cache
def _sources(pattern: str) -> list[str]:
    return [path.read_text() for path in sorted(HERE.glob(pattern)) if not path.name.startswith(".")]


@cache
def _ns3() -> str:
    """A digest of the installed LTE library."""
    library = Path(_call(["g++", "-print-file-name=libns3-lte.so"]).strip())
    return hashlib.sha256(library.read_bytes()).hexdigest()


def _call(command: list[str], text: str = "") -> str:
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    if done.returncode:
        raise Failed(done.stderr.strip() or f"{command[0]} ended with status {done.returncode}")
    return done.stdout
