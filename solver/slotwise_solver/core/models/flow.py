"""A user's bearer, with a queue. It may take many units in a slot: resource blocks, or groups of them."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from slotwise_solver.core.models.cqi import Rates
from slotwise_solver.core.models.kind import Tables
from slotwise_solver.core.models.throughput import FadingChannel
from slotwise_solver.core.schema import PerStateState, Schema


class Traffic(Schema):
    """Periodic traffic: a packet of `bytes` arrives every `every_ms`."""

    bytes: float = Field(ge=1, le=1e12, description="The size of each packet, in bytes.")
    every_ms: float = Field(ge=1e-6, le=1e12, description="The time between two packets, in ms.")


class Flow(FadingChannel):
    """Report its level on each resource and its backlog. Its reward is in Mbit/s."""

    is_flow = True

    kind: Literal["flow"] = Field(description="A bearer with a queue, which may take many units in a slot.")
    rates: Rates = Field(
        "cqi",
        description="The bits per symbol at each level: an array, or the name of a CQI table of TS 38.214.",
    )
    symbols: float = Field(
        120.0, gt=0, le=1e9, description="The data symbols in one unit, on one of the reported `layers`."
    )
    coding: Literal["per-unit", "worst-unit"] = Field(
        "per-unit",
        description="With `worst-unit`, all of its user's units in a slot run at the lowest of their "
        "levels. With `per-unit`, each runs at its own.",
    )
    deadline_ms: float | None = Field(
        None, gt=0, le=1e12, description="The time in ms within which its data should leave the queue."
    )
    transitions: PerStateState | None = Field(
        None,
        description="[level][next level]: the probabilities with which its level on a resource moves in a "
        "slot. Only the bound and the simulator use them. Default: they are learned.",
    )
    traffic: Traffic | None = Field(
        None,
        description="The load that it offers. Only the bound and the simulator use it. Default: a full "
        "buffer.",
    )

    def tabulate(self, resources: Sequence[str]) -> Tables:
        if (self.levels < 0).any():
            level = (self.levels < 0).argmax()
            raise ValueError(f"rates[{level}] is negative; a unit carries 0 bits or more")
        return self.tables_for(self.levels * self.symbols / 1000, self.levels == 0)

    @property
    def offered_load(self) -> float:
        return self.traffic.bytes * 8 / 1000 / self.traffic.every_ms if self.traffic else np.inf
