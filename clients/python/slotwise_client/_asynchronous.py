"""The client's calls. `make client` generates `_synchronous.py` from `_asynchronous.py`."""

import os
import random
import time
import uuid
from asyncio import sleep
from collections.abc import Iterable, Mapping
from typing import Any, Self, cast

import httpx

from slotwise_client import _wire
from slotwise_client._common import Decision, Late, Refused, Unavailable
from slotwise_client._types import Applied, Arm, ArmId, ArmSummary, Cell, Event, PerArm, Plan, Registered

_RETRIED_STATUSES = {429, 502, 503, 504}
_WRONG_SLOT_NUMBER = {"slot_conflict", "slot_too_old", "slot_out_of_range"}
_WAIT_SECONDS = 600  # how long a call with `wait` lets the service wait for its plan


class AsyncClient:
    """Drives one cell. The client numbers the slots, so give each cell one client, and report in sequence.

    Args:
        timeout: Seconds for each attempt.
        retries: Further attempts after a broken connection, a timeout or a 503, with growing pauses.

    The environment's proxy settings apply, except to a service on loopback, which is always reached directly.

    A call raises `Refused` for a 4xx answer, and `Unavailable` when its attempts run out.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        cell: str = "default",
        api_key: str | None = None,
        timeout: float = 30.0,
        retries: int = 6,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._url, self._timeout, self._transport = url, timeout, transport
        self._open()
        self._cell, self._cell_path, self._retries = cell, f"/cells/{_wire.path_segment(cell)}", retries
        self._headers = {"Content-Type": "application/json"}
        if api_key:
            self._headers["Authorization"] = f"Bearer {api_key}"
        self._modulus: int | None = None
        self._epoch: str | int | None = None

    def _open(self) -> None:
        transport = self._transport
        if transport is None and _wire.is_this_machine(self._url):
            transport = httpx.AsyncHTTPTransport()  # With a transport of its own, httpx uses no proxy.
        self._http = httpx.AsyncClient(base_url=self._url, timeout=self._timeout, transport=transport)
        self._process = os.getpid()
        self._next_slot: int | None = None  # None until the service has been asked where the cell stands

    def _leave_the_parents_connections(self) -> None:
        """A forked child that shared a connection with its parent could get the parent's replies."""
        if os.getpid() != self._process:
            self._open()

    async def configure(self, *, wait: bool = False, **settings: Any) -> Cell:
        """Create the cell or replace its settings: `capacity`, `policy` and the other fields of a cell."""
        return cast(Cell, await self._on_cell("PUT", "", settings, wait=wait))

    async def cell(self) -> Cell:
        return cast(Cell, await self._on_cell("GET"))

    async def export(self, *, learned: bool = False) -> dict[str, Any]:
        """Return the cell as a scenario. With `learned`, the models are the current estimates."""
        return cast(dict[str, Any], await self._on_cell("GET", "/export", learned=learned))

    async def apply(self, scenario: Mapping[str, Any], *, prune: bool = False, wait: bool = False) -> Applied:
        """Give the cell a scenario's settings and arms, all or nothing. `prune` removes its other arms."""
        return cast(Applied, await self._on_cell("PUT", "/scenario", scenario, wait=wait, prune=prune))

    async def delete_cell(self) -> None:
        await self._on_cell("DELETE")

    async def register(
        self, arms: Mapping[str, Any] | Iterable[Mapping[str, Any]], *, wait: bool = False
    ) -> Registered:
        """Register one arm or several, all or none. With `wait`, return once their plan is live."""
        return cast(Registered, await self._send("POST", "/arms", {"cell": self._cell}, arms, wait=wait))

    async def arm(self, id: ArmId) -> Arm:
        return cast(Arm, await self._on_arm("GET", id))

    async def arms(self, *, search: str | None = None) -> list[ArmSummary]:
        """Return the roster in order, or only the arms whose id, user or slice contains `search`."""
        # One page holds the largest cell, so the list cannot change between pages.
        query = _wire.without_none({"cell": self._cell, "limit": 100_000, "search": search})
        page = await self._send("GET", "/arms", query)
        return cast(list[ArmSummary], page["arms"])

    async def replace_arm(self, id: ArmId, arm: Mapping[str, Any], *, wait: bool = False) -> Arm:
        return cast(Arm, await self._on_arm("PUT", id, arm, wait=wait))

    async def remove_arm(self, id: ArmId) -> None:
        await self._on_arm("DELETE", id)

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
        """Report the next slot, and return its decision.

        `rewards`, `penalties`, `acks`, `applied` and `delivered` describe the previous slot. `feedback` has
        the form that it has in a request, and can name earlier slots. With the cell's `roster` token, any
        argument that gives numbers by arm may be an array in roster order. After `deadline` seconds without
        an answer the call raises `Late`, and the next call is for the next slot.
        """
        until = None if deadline is None else time.monotonic() + deadline
        on_last_slot = {
            "rewards": rewards,
            "penalties": penalties,
            "acks": acks,
            "applied": applied,
            "delivered": delivered,
        }
        fields = {
            "states": states,
            "unavailable": unavailable,
            "roster": roster,
            "backlogs": backlogs,
            "delays": delays,
            "capacities": capacities,
            "epoch": epoch,
            "max_grants": max_grants,
            "max_units": max_units,
            "layers": layers,
            "slot_part": slot_part,
            "level_ages": level_ages,
            "feedback": _wire.feedback_field(on_last_slot, feedback),
        }
        if epoch not in (None, self._epoch):
            self._epoch = epoch
            if slot is not None:
                self._next_slot = None  # The previous run's numbers do not apply to the new run.
        try:
            return await self._post_slot(slot, fields, explain, until)
        except Refused as refusal:
            if slot is not None or refusal.code != "slot_out_of_range":
                raise
        return await self._post_slot(None, fields, explain, until)  # The cell has a new `slot_modulus`.

    async def retrain(self, updates: int | None = None, *, wait: bool = False) -> None:
        """Plan again now on all that is logged. A deep policy makes `updates` more gradient updates."""
        body, headers = _wire.without_none({"updates": updates}), {"Idempotency-Key": uuid.uuid4().hex}
        await self._send("POST", f"{self._cell_path}/retrain", {}, body, wait=wait, headers=headers)

    async def plans(self) -> list[Plan]:
        """Return the kept plans, the newest first."""
        return cast(list[Plan], (await self._on_cell("GET", "/plans"))["plans"])

    async def pin(self, version: int, *, wait: bool = False) -> Cell:
        """Make a kept plan the live one, and hold it. Learning goes on beneath."""
        return cast(
            Cell, await self._send("PUT", f"{self._cell_path}/pin", {}, {"version": version}, wait=wait)
        )

    async def unpin(self, *, wait: bool = False) -> Cell:
        """Let the newest accepted plan go live."""
        return cast(Cell, await self._send("DELETE", f"{self._cell_path}/pin", {}, wait=wait))

    async def knowledge(self) -> bytes:
        """Return all that the cell has learned, as a safetensors file."""
        return cast(bytes, await self._on_cell("GET", "/knowledge"))

    async def replace_knowledge(self, content: bytes, *, wait: bool = False) -> Cell:
        """Replace all that the cell has learned with a file from `knowledge`, and plan from it."""
        path, headers = f"{self._cell_path}/knowledge", {"Content-Type": _wire.BYTES}
        return cast(Cell, await self._send("PUT", path, {}, bytes(content), wait=wait, headers=headers))

    async def events(self, arm: ArmId | None = None, *, after: int = 0) -> list[Event]:
        """Return the cell's events, or those of one arm, whose `id` is over `after`. The oldest is first."""
        query = _wire.without_none({"arm": arm, "after": after})
        return cast(list[Event], (await self._send("GET", f"{self._cell_path}/events", query))["events"])

    async def history(self, id: ArmId | None = None, *, after: int = 0) -> list[dict[str, Any]]:
        """Return a flow's figures for each second of the cell's clock, or without an `id` the cell's."""
        path = self._cell_path if id is None else f"/arms/{_wire.path_segment(id)}"
        query = _wire.without_none({"cell": None if id is None else self._cell, "after": after})
        return cast(list[dict[str, Any]], (await self._send("GET", f"{path}/history", query))["points"])

    async def aclose(self) -> None:
        self._leave_the_parents_connections()
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _on_cell(
        self, method: str, subpath: str = "", body: Any = None, *, wait: bool = False, **flags: bool
    ) -> Any:
        if method == "DELETE" or (method == "PUT" and self._modulus):
            self._next_slot = self._modulus = None
        query = {name: True for name, on in flags.items() if on}
        return await self._send(method, self._cell_path + subpath, query, body, wait=wait)

    async def _on_arm(self, method: str, id: ArmId, body: Any = None, *, wait: bool = False) -> Any:
        path = f"/arms/{_wire.path_segment(id)}"
        return await self._send(method, path, {"cell": self._cell}, body, wait=wait)

    async def _post_slot(
        self, slot: int | None, fields: dict[str, Any], explain: bool, until: float | None
    ) -> Decision:
        self._leave_the_parents_connections()
        number = await self._next_number(until) if slot is None else slot
        # The number is spent unless the slot is refused: a call that fails or is cancelled may be stored.
        before = self._next_slot
        self._next_slot = (number + 1) % self._modulus if self._modulus else max(number + 1, before or 0)
        query = {"cell": self._cell, "explain": True} if explain else {"cell": self._cell}
        body = _wire.without_none({"slot": number, **fields})
        try:
            reply = await self._send("POST", "/slots", query, body, until=until)
        except Refused as refusal:
            self._next_slot = None if refusal.code in _WRONG_SLOT_NUMBER else before
            raise
        optional = (reply.get(name) for name in ("explain", "grants", "skipped", "levels", "runs"))
        return Decision(
            reply["slot"], reply["assignments"], reply["policy"], reply["plan_version"], *optional
        )

    async def _next_number(self, until: float | None) -> int:
        if self._next_slot is not None:
            return self._next_slot
        cell: Cell = await self._send("GET", self._cell_path, {}, until=until)
        self._modulus = cell.get("slot_modulus")
        number = 0 if cell["last_slot"] is None else cell["last_slot"] + 1
        return number % self._modulus if self._modulus else number

    async def _send(
        self,
        method: str,
        path: str,
        query: dict[str, Any],
        body: Any = None,
        *,
        wait: bool = False,
        headers: dict[str, str] | None = None,
        until: float | None = None,
        retries: int | None = None,
    ) -> Any:
        """Send a request until it is answered, its attempts run out, or `time.monotonic()` passes `until`.

        Every request is idempotent, if only by its slot number or its key, so any can be sent again.
        """
        self._leave_the_parents_connections()
        timeout = self._http.timeout
        if wait:
            query = {**query, "wait": True, "timeout": _WAIT_SECONDS}
            timeout = httpx.Timeout(timeout.connect, read=_WAIT_SECONDS + 30)
        content = body if isinstance(body, bytes | None) else _wire.encode(body)
        headers = self._headers | (headers or {})
        request = self._http.build_request(
            method, path, params=query, content=content, headers=headers, timeout=timeout
        )
        attempts, cause = 1 + (self._retries if retries is None else retries), ""
        late = f"{method} {path} can have no answer by its deadline"
        for attempt in range(attempts):
            pause = min(0.05 * 2**attempt, 2.0) * random.uniform(0.5, 1) if attempt else 0.0
            if until is not None:
                if (left := until - time.monotonic() - pause) <= 0:
                    raise Late(late)
                request.extensions["timeout"] = httpx.Timeout(min(left, timeout.read or left)).as_dict()
            if attempt:
                await sleep(pause)
            try:
                response = await self._http.send(request)
            except httpx.RequestError as error:
                cause = repr(error)
                continue
            if method == "DELETE" and attempt and response.status_code == 404:
                return None  # An earlier attempt deleted it.
            if response.status_code not in _RETRIED_STATUSES:
                return _wire.decode(response)
            cause = f"status {response.status_code}"
        if until is not None and time.monotonic() >= until:
            raise Late(late)
        raise Unavailable(f"{method} {path} failed {attempts} time(s), last with {cause}")
