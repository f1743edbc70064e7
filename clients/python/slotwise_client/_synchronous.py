"""The blocking client."""

import time
import uuid
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import httpx

from slotwise_client._errors import SlotwiseError
from slotwise_client._protocol import DEFAULT_URL, ArmId, Call, PerArm, Protocol, Result
from slotwise_client._types import Applied, Arm, ArmSummary, Cell, Decision, Registered

if TYPE_CHECKING:
    from slotwise_solver.attachment.attached import AttachedCell


class Client:
    """Drives one cell. It numbers the slots, so give each cell one client and report from one thread.

    Args:
        timeout: Seconds for each attempt.
        retries: Further attempts after a broken connection, a timeout or a 503, with growing pauses.

    A call raises `Refused` for a 4xx answer, and `Unavailable` when its attempts run out.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        cell: str = "default",
        api_key: str | None = None,
        timeout: float = 30.0,
        retries: int = 6,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = httpx.Client(base_url=url, timeout=timeout, transport=transport)
        self._protocol = Protocol(self._http, cell, api_key, retries)

    def configure(self, *, wait: bool = False, **settings: Any) -> Cell:
        """Create the cell or replace its settings: `capacity`, `policy` and the other fields of a cell."""
        return self._run(self._protocol.on_cell("PUT", settings, wait=wait))

    def cell(self) -> Cell:
        return self._run(self._protocol.on_cell("GET"))

    def export(self, *, learned: bool = False) -> dict[str, Any]:
        """The cell as a scenario. With `learned`, the models that it is learning are as now estimated."""
        return self._run(self._protocol.on_cell("GET", part="/export", learned=learned))

    def apply(self, scenario: Mapping[str, Any], *, prune: bool = False, wait: bool = False) -> Applied:
        """Give the cell a scenario's settings and arms, all or nothing. With `prune`, its other arms go."""
        return self._run(self._protocol.on_cell("PUT", scenario, part="/scenario", wait=wait, prune=prune))

    def delete_cell(self) -> None:
        self._run(self._protocol.on_cell("DELETE"))

    def register(
        self, arms: Mapping[str, Any] | Iterable[Mapping[str, Any]], *, wait: bool = False
    ) -> Registered:
        """Register one arm or several, all or none. With `wait`, return once their plan is live."""
        return self._run(self._protocol.register(arms, wait))

    def arm(self, id: ArmId) -> Arm:
        return self._run(self._protocol.on_arm("GET", id))

    def arms(self) -> list[ArmSummary]:
        """The whole roster, in order."""
        return self._run(self._protocol.arms())

    def replace_arm(self, id: ArmId, arm: Mapping[str, Any], *, wait: bool = False) -> Arm:
        return self._run(self._protocol.on_arm("PUT", id, arm, wait=wait))

    def remove_arm(self, id: ArmId) -> None:
        self._run(self._protocol.on_arm("DELETE", id))

    def report(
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
        """Report the next slot. `rewards`, `penalties`, `acks`, `applied` and `delivered` are of the last.

        With the cell's `roster` token, each that gives numbers by arm may be an array in roster order.
        `feedback` is as in a request, and can name earlier slots. After `deadline` seconds without an answer
        it raises `Late`, and the next call is for the next slot.
        """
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
        return self._run(self._protocol.report(fields, latest, feedback, slot, explain, deadline))

    def retrain(self, updates: int | None = None, *, wait: bool = False) -> None:
        """Plan again now on all that is logged, with so many more gradient `updates` for a deep policy."""
        self._run(self._protocol.retrain(updates, wait))

    def attach(self) -> "AttachedCell":
        """Take the cell into this process, where its `report` decides without the network.

        It needs `slotwise-solver`. Keep this client open until the attached cell is closed.
        """
        try:
            from slotwise_solver.attachment.attached import AttachedCell
            from slotwise_solver.attachment.handover import PROTOCOL
        except ImportError as error:
            raise SlotwiseError(f"attach() needs slotwise-solver beside the client: {error}") from error
        holder, request = uuid.uuid4().hex, self._protocol.on_holder
        return AttachedCell(
            take=lambda: self._run(request("PUT", holder, protocol=PROTOCOL)),
            send=lambda batch: self._run(request("POST", holder, batch)),
            release=lambda: self._run(request("DELETE", holder)),
        )

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, call: Call[Result]) -> Result:
        answer: httpx.Response | httpx.RequestError | None = None
        while True:
            try:
                step = call.send(answer)
            except StopIteration as end:
                result: Result = end.value
                return result
            try:
                if isinstance(step, httpx.Request):
                    answer = self._http.send(step)
                else:
                    time.sleep(step)
            except httpx.RequestError as error:
                answer = error
