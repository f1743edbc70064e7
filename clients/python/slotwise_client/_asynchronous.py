"""The asyncio client."""

import asyncio
from collections.abc import Iterable, Mapping
from typing import Any, Self

import httpx

from slotwise_client._protocol import DEFAULT_URL, ArmId, Call, PerArm, Protocol, Result
from slotwise_client._types import Applied, Arm, ArmSummary, Cell, Decision, Registered


class AsyncClient:
    """`Client` for asyncio: the same arguments and methods, awaited."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        cell: str = "default",
        api_key: str | None = None,
        timeout: float = 30.0,
        retries: int = 6,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._http = httpx.AsyncClient(base_url=url, timeout=timeout, transport=transport)
        self._protocol = Protocol(self._http, cell, api_key, retries)

    async def configure(self, *, wait: bool = False, **settings: Any) -> Cell:
        return await self._run(self._protocol.on_cell("PUT", settings, wait=wait))

    async def cell(self) -> Cell:
        return await self._run(self._protocol.on_cell("GET"))

    async def export(self, *, learned: bool = False) -> dict[str, Any]:
        return await self._run(self._protocol.on_cell("GET", part="/export", learned=learned))

    async def apply(self, scenario: Mapping[str, Any], *, prune: bool = False, wait: bool = False) -> Applied:
        return await self._run(
            self._protocol.on_cell("PUT", scenario, part="/scenario", wait=wait, prune=prune)
        )

    async def delete_cell(self) -> None:
        await self._run(self._protocol.on_cell("DELETE"))

    async def register(
        self, arms: Mapping[str, Any] | Iterable[Mapping[str, Any]], *, wait: bool = False
    ) -> Registered:
        return await self._run(self._protocol.register(arms, wait))

    async def arm(self, id: ArmId) -> Arm:
        return await self._run(self._protocol.on_arm("GET", id))

    async def arms(self) -> list[ArmSummary]:
        return await self._run(self._protocol.arms())

    async def replace_arm(self, id: ArmId, arm: Mapping[str, Any], *, wait: bool = False) -> Arm:
        return await self._run(self._protocol.on_arm("PUT", id, arm, wait=wait))

    async def remove_arm(self, id: ArmId) -> None:
        await self._run(self._protocol.on_arm("DELETE", id))

    async def report(
        self,
        states: PerArm | None = None,
        *,
        unavailable: Iterable[ArmId] | None = None,
        rewards: PerArm | None = None,
        penalties: PerArm | None = None,
        acks: Mapping[Any, bool | None] | None = None,
        applied: Mapping[Any, str] | None = None,
        roster: str | None = None,
        slot: int | None = None,
        explain: bool = False,
        backlogs: PerArm | None = None,
        delays: PerArm | None = None,
        capacities: Mapping[str, int] | None = None,
        delivered: PerArm | None = None,
        feedback: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
        epoch: str | int | None = None,
        deadline: float | None = None,
        max_grants: int | None = None,
        max_units: PerArm | None = None,
        layers: PerArm | None = None,
        slot_part: float | None = None,
        level_ages: PerArm | None = None,
    ) -> Decision:
        fields: dict[str, Any] = {"states": states, "unavailable": unavailable, "roster": roster}
        fields |= {"backlogs": backlogs, "delays": delays, "capacities": capacities, "epoch": epoch}
        fields |= {
            "max_grants": max_grants,
            "max_units": max_units,
            "layers": layers,
            "slot_part": slot_part,
            "level_ages": level_ages,
        }
        latest = {
            "rewards": rewards,
            "penalties": penalties,
            "acks": acks,
            "applied": applied,
            "delivered": delivered,
        }
        return await self._run(self._protocol.report(fields, latest, feedback, slot, explain, deadline))

    async def retrain(self, updates: int | None = None, *, wait: bool = False) -> None:
        await self._run(self._protocol.retrain(updates, wait))

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _run(self, call: Call[Result]) -> Result:
        answer: httpx.Response | httpx.RequestError | None = None
        while True:
            try:
                step = call.send(answer)
            except StopIteration as end:
                result: Result = end.value
                return result
            try:
                if isinstance(step, httpx.Request):
                    answer = await self._http.send(step)
                else:
                    await asyncio.sleep(step)
            except httpx.RequestError as error:
                answer = error
