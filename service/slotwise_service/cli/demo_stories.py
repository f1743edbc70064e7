"""Two small cells of the demo in which something happens: a promise is suspended, and a cell learns.

Each story repeats every 3,000 slots, which is 30 seconds at the demo's default speed. The story changes only
the simulated channels. What the service makes of that is read back from the cell's events.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from slotwise_client import Client

_CYCLE_SLOTS, _POLL_SLOTS = 3000, 25


class Story:
    """A simulated cell, and the controller that reports it."""

    scenario: ClassVar[dict[str, Any]]

    def __init__(self, client: Client, seed: int) -> None:
        client.apply(self.scenario, wait=True)
        self._client, self._random = client, np.random.default_rng(seed % 2**64)
        self._slot, self._last_event = 0, client.events()[-1]["id"]  # The events of setting up are not shown.

    def advance(self) -> Iterator[str]:
        """Run one slot. Yield a line for each thing that happened in the simulation, and each new event."""
        for happening in self._simulate():
            yield f"slot {self._slot:,}. {happening}"
        self._slot += 1
        if self._slot % _POLL_SLOTS == 0:
            for event in self._client.events(after=self._last_event):
                self._last_event = event["id"]
                if event["kind"] != "plan" or self._shows_plans():
                    yield f"[{event['kind']}] {event['detail']}"

    def _simulate(self) -> Iterator[str]:
        raise NotImplementedError

    def _shows_plans(self) -> bool:
        """A cell that learns has a new plan twice a second, which is too often to print throughout."""
        return False


class Camera(Story):
    """A camera with a GBR shares 25 resource blocks with two phones. At CQI 3 its GBR needs over 80.

    A slot is 10 ms long, so at the default speed the cell's clock keeps real time.
    """

    _FLOW: ClassVar = {"kind": "flow", "symbols": 1200}
    scenario: ClassVar = {
        "cell": {"capacity": 25, "slot_ms": 10},
        "arms": [
            {"id": "camera", "model": _FLOW, "min_rate": 4},
            {"ids": ["phone-1", "phone-2"], "model": _FLOW},
        ],
    }
    _INDOORS, _OUTDOORS = 500, 1300  # the slots of each cycle at which the camera moves

    def _simulate(self) -> Iterator[str]:
        now = self._slot % _CYCLE_SLOTS
        if now == self._INDOORS:
            yield "The camera goes into a basement, and its CQI falls from about 10 to about 3."
        if now == self._OUTDOORS:
            yield "The camera comes out again."
        means = {"camera": 3 if self._INDOORS <= now < self._OUTDOORS else 10, "phone-1": 11, "phone-2": 8}
        self._client.report({flow: cqi + int(self._random.integers(-1, 2)) for flow, cqi in means.items()})


class Sensors(Story):
    """Six sensors share two bands. A reading gets through with probability 0.9 on one, and 0.2 on the other.

    The service is told only each reading's age, with minus that age as the reward.
    """

    _IDS: ClassVar = [f"sensor-{n}" for n in range(1, 7)]
    _BANDS, _OLDEST = ("low-band", "high-band"), 12
    scenario: ClassVar = {
        "cell": {"resources": dict.fromkeys(_BANDS, 1)},
        "arms": [{"ids": _IDS, "model": {"kind": "unknown", "n_states": _OLDEST, "first_state": 1}}],
    }
    _SWAP = 2000  # the slot of each cycle at which every sensor's good band becomes its bad one
    _TOLD_AFTER = (50, 200, 500)  # the slots since the start or a swap at which the mean age is printed

    def __init__(self, client: Client, seed: int) -> None:
        super().__init__(client, seed)
        self._good_band = {sensor: n % 2 for n, sensor in enumerate(self._IDS)}
        self._ages = dict.fromkeys(self._IDS, 1)
        self._rewards: dict[str, int] = {}
        self._mean_ages: list[float] = []  # one for each slot since the start or the last swap

    def _simulate(self) -> Iterator[str]:
        if self._slot % _CYCLE_SLOTS == self._SWAP:
            self._good_band = {sensor: 1 - band for sensor, band in self._good_band.items()}
            self._mean_ages.clear()
            yield "Each sensor's good band and bad band change places. The service is not told."
        if len(self._mean_ages) in self._TOLD_AFTER:
            yield f"The mean age in the last 50 slots was {np.mean(self._mean_ages[-50:]):.1f} slots."
        served = self._client.report(self._ages, rewards=self._rewards).assignments
        self._rewards = {sensor: -age for sensor, age in self._ages.items()}
        self._mean_ages.append(sum(self._ages.values()) / len(self._ages))
        self._ages = {sensor: min(age + 1, self._OLDEST) for sensor, age in self._ages.items()}
        for sensor, band in served.items():
            if self._random.random() < (0.9 if band == self._BANDS[self._good_band[sensor]] else 0.2):
                self._ages[sensor] = 1

    def _shows_plans(self) -> bool:
        return len(self._mean_ages) <= self._TOLD_AFTER[1]


STORIES: dict[str, type[Story]] = {"camera": Camera, "sensors": Sensors}
