"""`slotwise demo`: one simulated base station under three policies, and the two cells of `demo_stories`.

Every cell is driven through the public client.
"""

import itertools
import socket
import textwrap
import time
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from slotwise_client import Client, SlotwiseError
from slotwise_service.base.errors import CommandError
from slotwise_service.cli.demo_stories import STORIES
from slotwise_service.processes.children import interrupt_once
from slotwise_service.processes.scratch_service import scratch_service
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.simulation.environment import Environment
from slotwise_solver.studies.scenarios import STUDIES

_USUAL_PORT, _LINE_SLOTS, _TABLE_WIDTH = 8000, 200, 95
# Each baseline is at its best here. With a lower power, `qos` carries more and misses its promises.
_CELLS: dict[str, dict[str, Any]] = {
    "slotwise": {"policy": "auto"},
    "proportional-fair": {"policy": "proportional-fair", "options": {"averaging": 0.001}},
    "qos": {"policy": "qos", "options": {"averaging": 0.001, "power": 4}},
}

_INTRODUCTION = """
A 5 MHz base station gives out 12 resource-block groups in each slot of 1 ms. It has four bulk users, of whom
the weakest is promised 1 Mbit/s, three with video that is due in 100 ms, and three with voice due in 50 ms.
Three schedulers see the very same channels and traffic: Slotwise's default, proportional fair, and the QoS
rule of srsRAN, those two tuned for this cell. "Bulk" is in Mbit/s, "GBR" is the part of the promised rate,
and the others are the parts sent in time.

Two more cells print their events between the rows of the table:
- In "camera", a camera that is promised 4 Mbit/s loses its coverage for a while. Its promise is suspended,
  and then comes back.
- In "sensors", Slotwise learns which of two bands suits each of six sensors, and learns anew when that
  changes. The lower the age of their readings, the better.

Dashboard: {url}/#cell=slotwise
The promise that is suspended: {url}/#cell=camera
The cell that learns: {url}/#cell=sensors&view=learning
Ctrl-C stops the demo.
"""


class _BaseStation:
    def __init__(self, client: Client, policy: dict[str, Any], seed: int) -> None:
        scenario = STUDIES["mixed-flows"].scenario()
        settings = scenario.model_dump(mode="json", exclude_unset=True)
        self._roster = client.apply(settings | {"cell": settings["cell"] | policy})["roster"]
        self._client, self._cell = client, Cell.of(scenario.cell, scenario.arms)
        self._environment = Environment(self._cell, 1, seed % 2**64)
        self._carried, self._slots = np.zeros(len(self._cell.ids)), 0

    def schedule(self) -> None:
        """Run one slot. Each flow's block is sent at the lowest level of its resource-block groups."""
        cell, report = self._cell, self._environment.report()
        assert cell.flows
        levels, backlogs, delays = map(_first_run, (report.levels, report.backlogs, report.delays))
        reply = self._client.report(levels, backlogs=backlogs, delays=delays, roster=self._roster)
        carried = np.zeros((1, len(cell.ids)))
        for arm, units in (reply.grants or {}).items():
            n = cell.position[arm]
            worst = min(levels[n][cell.resources.index(resource)] for resource in units)
            block = sum(units.values()) * cell.payoffs.rewards[cell.states.base[n] + worst, 1]
            needed = np.inf if backlogs[n] is None else backlogs[n] / cell.flows.bytes_per_mbps
            carried[0, n] = min(block, needed)
        self._environment.advance(1 * (carried > 0), carried)
        self._carried, self._slots = self._carried + carried[0], self._slots + 1

    def __str__(self) -> str:
        rates, in_time = self._carried / self._slots, np.nan_to_num(self._environment.in_time()[0], nan=1)
        bulk, video, voice = (np.char.startswith(self._cell.ids, name) for name in ("bulk", "video", "voice"))
        met = min(float(np.nanmin(rates / self._cell.promises[0].values)), 1.0)
        return f"{rates[bulk].sum():9.2f}{met:6.0%}{in_time[video].mean():7.0%}{in_time[voice].mean():7.0%}"


def _first_run(values: Any) -> Any:
    """The simulator's first run as lists for the client, with None in place of NaN."""
    return np.where(np.isnan(values[0]), np.array(None), values[0]).tolist()


def _indented(text: str) -> str:
    """The text wrapped to the table's width, and clear of its column of slots."""
    return textwrap.fill(
        text, _TABLE_WIDTH, initial_indent=" " * 10, subsequent_indent=" " * 12, break_on_hyphens=False
    )


def _free_port() -> int:
    with suppress(OSError), socket.create_server(("127.0.0.1", _USUAL_PORT)):
        return _USUAL_PORT
    return 0


def run(*, port: int | None, slots: int | None, rate: float, seed: int) -> None:
    interrupt_once()
    print("Starting. The first run after an install compiles for a minute or two.", flush=True)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        url = stack.enter_context(scratch_service(port=_free_port() if port is None else port)).url

        def client_of(cell: str) -> Client:
            return stack.enter_context(Client(url, cell=cell, timeout=120))

        try:
            stations = [_BaseStation(client_of(cell), policy, seed) for cell, policy in _CELLS.items()]
            stories = {cell: story(client_of(cell), seed) for cell, story in STORIES.items()}
            print(_INTRODUCTION.format(url=url))
            print(" " * 8 + "".join(f"     {name:^24}" for name in _CELLS).rstrip())
            print("    slot" + "     bulk   GBR  video  voice" * len(_CELLS), flush=True)
            for slot in itertools.islice(itertools.count(1), slots):
                due = time.monotonic() + 1 / rate
                for station in stations:
                    station.schedule()
                for cell, story in stories.items():
                    for line in story.advance():
                        print(_indented(f"{cell}: {line}"), flush=True)
                if slot % _LINE_SLOTS == 0 or slot == slots:
                    print(f"{slot:8,}" + "".join(map(str, stations)), flush=True)
                time.sleep(max(due - time.monotonic(), 0))
        except SlotwiseError as error:
            raise CommandError(f"the demo's service failed: {error}") from None
