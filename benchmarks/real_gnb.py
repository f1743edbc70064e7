"""srsRAN's gNB with EdgeRIC's hooks in its test mode, cut off from the network and from the host's /tmp."""

import json
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil
import zmq
from scipy.signal import lfilter

from slotwise_service.edgeric.messages import Metrics, read_metrics
from slotwise_service.processes.children import CHILD
from slotwise_solver.core.arrays import Floats

BINARY = os.environ.get("EDGERIC_GNB")
FIRST_RNTI, UNITS = 17921, 52
WEAKEST = 3  # the place of the first user with the worst channel
GBR_OF_WEAKEST = {4: 3.6, 12: 1.15}  # Mbit/s, by the number of users; each is well over that user's fair rate
_STARTS, _FULL = 8, 10**5  # the second in bytes
_SWING, _COHERENCE_MS, _COLUMNS, _ROWS = 2.0, 200, 32, 60_000

# A stall of the host fails blocks in a row, and a test user that is dropped for it never comes back.
_PATIENT = {"max_consecutive_kos": 10**9}

# The binary may itself lie under /tmp, so it is opened first. The new user has no real-time priority.
_ISOLATED = (
    'exec 3<"$0" && mount --bind "$1" /tmp && ip link set lo up && exec /proc/self/fd/3 -c /tmp/gnb.yml'
)


class Carried(NamedTuple):
    """`rates` are in Mbit/s by user, over the slots whose metrics were `seen`, which is a part of all."""

    rates: Floats
    seen: float


@dataclass(frozen=True)
class Gnb:
    """Each cell has so many `users`, whose CQIs fade around the `mean_cqis` in turn.

    The gNB's clock runs `slowdown` times slower than real time, and all seconds here are by that clock.
    """

    folder: Path
    users: int
    cells: int = 1
    mcs_table: str = "qam64"
    max_pdschs: int | None = None
    uplink: bool = False
    slowdown: int = 1
    mean_cqis: tuple[int, ...] = (12, 10, 8, 5)

    @contextmanager
    def running(self, policy: str, *, fairness: float = 1.0, seed: int = 0) -> Iterator[None]:
        """A gNB that does not read `CQI_FILE` gives all its users one fixed CQI."""
        assert BINARY
        (self.folder / "cqi").write_bytes(_fading(self, seed))
        (self.folder / "gnb.yml").write_text(json.dumps(_settings(self, policy, fairness)))
        for _ in range(_STARTS):
            with subprocess.Popen(
                ["unshare", "-Urnm", "sh", "-c", _ISOLATED, BINARY, self.folder],
                stdin=subprocess.PIPE,  # at the end of its input it spins
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=self.folder,
                env=os.environ | {"CQI_FILE": "/tmp/cqi"},
            ) as process:
                try:
                    if self._all_connect():
                        yield
                        return
                finally:
                    process.kill()
        raise RuntimeError(f"in {_STARTS} starts, the gNB's users never all connected")

    def _all_connect(self) -> bool:
        """A test user whose first ack is lost in a stall keeps its setup message, and never gets data."""
        with self._messages() as messages:
            heard = map(_read, messages)
            next(metrics for metrics in heard if len(metrics.users) == self.users * self.cells)
            return all(own.backlog > _FULL for own in next(islice(heard, 500, None)).users.values())

    @contextmanager
    def _messages(self) -> Iterator[Iterator[bytes]]:
        with zmq.Context[Any]() as context, context.socket(zmq.SUB) as socket:
            socket.rcvhwm, socket.linger, socket.rcvtimeo = 0, 0, 20_000
            socket.subscribe(b"")
            socket.connect(f"ipc://{self.folder}/metrics_data")
            yield iter(socket.recv, None)

    def published(self, seconds: float) -> list[bytes]:
        """The messages of the next seconds. They wait in a queue meanwhile, so that watching costs little."""
        with self._messages() as messages:
            last = _read(next(messages)).slot + round(1000 * seconds * self.cells)
            time.sleep(seconds * self.slowdown)
            return list(takewhile(lambda packed: _read(packed).slot <= last, messages))

    def carried(self, seconds: float) -> Carried:
        """What the users of the first cell are sent in the next seconds."""
        seen = list(map(_read, self.published(seconds)))
        sizes = [[each.users[str(FIRST_RNTI + n)].scheduled for n in range(self.users)] for each in seen]
        return Carried(np.mean(sizes, axis=0) * self.cells / 125, len(seen) / (1000 * seconds * self.cells))

    @contextmanager
    def scheduled_by_us(self, *flags: str) -> Iterator[subprocess.Popen[str]]:
        names = {"metrics": "metrics_data", "weights": "control_weights", "mcs": "control_mcs"}
        sockets = [f"--{flag}=ipc://{self.folder}/{name}" for flag, name in names.items()]
        command = [*CHILD, "edgeric", f"--units={UNITS}", *sockets, *flags]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        ) as process:
            try:
                assert process.stdout
                if "scheduling" not in (line := process.stdout.readline()):
                    raise RuntimeError(line)
                yield process
            finally:
                process.terminate()


def _read(packed: bytes) -> Metrics:
    if not (metrics := read_metrics(packed)):
        raise RuntimeError(f"the gNB's metrics cannot be read: {packed.hex()}")
    return metrics


def give_way(service: int) -> None:
    """Leave that process's children only the time that the gNB and its scheduler do not want."""
    for process in psutil.Process(service).children(recursive=True):
        for thread in process.threads():
            os.sched_setscheduler(thread.id, os.SCHED_IDLE, os.sched_param(0))


def _fading(gnb: Gnb, seed: int) -> bytes:
    """A row of CQIs for each millisecond, with a byte for each user."""
    kept = np.exp(-1 / _COHERENCE_MS)
    noise = np.random.default_rng(seed).normal(0, _SWING * np.sqrt(1 - kept**2), (_ROWS, _COLUMNS))
    levels = np.resize(gnb.mean_cqis, _COLUMNS) + lfilter([1], [1, -kept], noise, axis=0)
    return bytes(np.clip(levels.round(), 1, 15).astype(np.uint8).repeat(gnb.slowdown, axis=0).tobytes())


def _settings(gnb: Gnb, policy: str, fairness: float) -> dict[str, Any]:
    limit = {"max_pdschs_per_slot": gnb.max_pdschs} if gnb.max_pdschs else {}
    return {
        "cu_cp": {"amf": {"no_core": True}},
        "ru_dummy": {"dl_processing_delay": 1, "time_scaling": gnb.slowdown},
        "expert_phy": {"max_proc_delay": 5},  # slots; a block that is later is sent again
        "expert_execution": {"threads": {"main_pool": {"nof_threads": 1, "backoff_period": 100}}},
        "cell_cfg": {
            "band": 3,
            "dl_arfcn": 368_500,
            "channel_bandwidth_MHz": 10,
            "common_scs": 15,
            "pdsch": {"mcs_table": gnb.mcs_table, "olla_cqi_inc_step": 0} | limit | _PATIENT,
            "pusch": _PATIENT,
            "pucch": _PATIENT,
            "scheduler": {"policy": {policy: {"pf_fairness_coeff": fairness}}},
        },
        "cells": [{"pci": n + 1, "prach": {"prach_root_sequence_index": 64 * n}} for n in range(gnb.cells)],
        "test_mode": {
            "test_ue": {
                "rnti": FIRST_RNTI,
                "nof_ues": gnb.users,
                "pusch_active": gnb.uplink,
                "auto_ack_indication_delay": 3,
                "ue_creation_stagger_slots": 100,
            }
        },
        "log": {"filename": "/tmp/gnb.log"},
    }


@contextmanager
def prepared(users: int, **others: Any) -> Iterator[Gnb]:
    with TemporaryDirectory() as folder:
        Path(folder, "scheduling-final.txt").mkdir()  # or the gNB appends to that file for every grant
        yield Gnb(Path(folder), users, **others)
