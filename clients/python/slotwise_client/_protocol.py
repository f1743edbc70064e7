"""Everything that the two clients do, free of I/O.

A call is a generator. It yields a request to have it sent, or a number of seconds to have them slept,
and is sent back the response or the transport's error.
"""

import json
import random
import uuid
from collections.abc import Generator, Iterable, Mapping
from typing import Any, TypeVar, cast
from urllib.parse import quote

import httpx

from slotwise_client._errors import Refused, SlotwiseError, Unavailable
from slotwise_client._types import ArmSummary, Cell, Decision

Result = TypeVar("Result")
Call = Generator[httpx.Request | float, httpx.Response | httpx.RequestError | None, Result]

ArmId = str | int
_Value = float | Iterable[float] | None
PerArm = Mapping[Any, _Value] | Iterable[_Value]

DEFAULT_URL = "http://127.0.0.1:8000"

_RETRIED = {429, 502, 503, 504}
_WAIT_SECONDS = 600


class Protocol:
    def __init__(
        self, http: httpx.Client | httpx.AsyncClient, cell: str, api_key: str | None, retries: int
    ) -> None:
        self._http, self._cell, self._retries = http, cell, retries
        self._headers = {"Content-Type": "application/json"}
        if api_key:
            self._headers["Authorization"] = f"Bearer {api_key}"
        self._next_slot: int | None = None

    def on_cell(
        self, method: str, body: Any = None, *, part: str = "", wait: bool = False, **flags: bool
    ) -> Call[Result]:
        if method == "DELETE":
            self._next_slot = None
        return self._send(
            method,
            f"/cells/{_segment(self._cell)}{part}",
            {name: True for name, on in flags.items() if on},
            body,
            wait,
        )

    def on_arm(self, method: str, arm: ArmId, body: Any = None, *, wait: bool = False) -> Call[Result]:
        return self._send(method, f"/arms/{_segment(arm)}", {"cell": self._cell}, body, wait)

    def retrain(self, updates: int | None, wait: bool) -> Call[Result]:
        path = f"/cells/{_segment(self._cell)}/retrain"
        return self._send("POST", path, {}, _given({"updates": updates}), wait, key=uuid.uuid4().hex)

    def register(self, arms: Any, wait: bool) -> Call[Result]:
        return self._send("POST", "/arms", {"cell": self._cell}, arms, wait)

    def arms(self) -> Call[list[ArmSummary]]:
        # One page that holds the largest cell, so that the list is of one moment.
        page = yield from self._send("GET", "/arms", {"cell": self._cell, "limit": 100_000})
        return cast(list[ArmSummary], page["arms"])

    def report(
        self, fields: dict[str, Any], feedback: dict[str, Any], slot: int | None, explain: bool
    ) -> Call[Decision]:
        if slot is None:
            if self._next_slot is None:
                cell: Cell = yield from self.on_cell("GET")
                last = cell["last_slot"]
                self._next_slot = 0 if last is None else last + 1
            slot = self._next_slot
        body = _given({"slot": slot, **fields, "feedback": _given(feedback) or None})
        query = {"cell": self._cell, "explain": True} if explain else {"cell": self._cell}
        # Unless it is refused, the slot may have been stored, and its number is spent. That holds
        # for a call that is cancelled, too.
        before, self._next_slot = self._next_slot, max(slot + 1, self._next_slot or 0)
        try:
            reply = yield from self._send("POST", "/slots", query, body)
        except Refused as refusal:
            self._next_slot = None if refusal.code in ("slot_conflict", "slot_too_old") else before
            raise
        return Decision(
            reply["slot"],
            reply["assignments"],
            reply["policy"],
            reply["plan_version"],
            reply.get("explain"),
            reply.get("grants"),
        )

    def _send(
        self,
        method: str,
        path: str,
        query: dict[str, Any],
        body: Any = None,
        wait: bool = False,
        key: str = "",
    ) -> Call[Any]:
        """Every request is idempotent, if only by its slot number or `key`, so any can be sent again."""
        timeout = self._http.timeout
        if wait:
            query = {**query, "wait": True, "timeout": _WAIT_SECONDS}
            timeout = httpx.Timeout(timeout.connect, read=_WAIT_SECONDS + 30)
        content = None if body is None else json.dumps(_plain(body), default=_fallback, separators=(",", ":"))
        headers = self._headers | {"Idempotency-Key": key} if key else self._headers
        request = self._http.build_request(
            method, path, params=query, content=content, headers=headers, timeout=timeout
        )
        for attempt in range(self._retries + 1):
            if attempt:
                yield min(0.05 * 2**attempt, 2.0) * random.uniform(0.5, 1)
            answer = yield request
            if not isinstance(answer, httpx.Response) or answer.status_code in _RETRIED:
                continue
            if method == "DELETE" and attempt and answer.status_code == 404:
                return None  # an earlier attempt did it
            return _read(answer)
        cause = f"status {answer.status_code}" if isinstance(answer, httpx.Response) else repr(answer)
        raise Unavailable(f"{method} {path} failed {self._retries + 1} time(s), last with {cause}")


def _read(response: httpx.Response) -> Any:
    if response.status_code == 204:
        return None
    try:
        document = response.json()
        if response.is_success:
            return document
        if response.is_client_error:
            raise Refused(response.status_code, document["code"], document["detail"])
    except (ValueError, KeyError, TypeError):
        pass  # not the service's own answer
    raise SlotwiseError(f"unexpected answer with status {response.status_code}: {response.text[:200]!r}")


def _segment(name: ArmId) -> str:
    return quote(str(name), safe="").replace(".", "%2E")  # so that ".." stays a name


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: _plain(value) for name, value in fields.items() if value is not None}


def _plain(value: Any) -> Any:
    """Keys as strings, since `json` takes no numpy integer for one."""
    return {str(key): item for key, item in value.items()} if isinstance(value, Mapping) else value


def _fallback(value: Any) -> Any:
    """Lets numpy's arrays and numbers, sets and generators through `json`."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return _plain(value) if isinstance(value, Mapping) else list(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")
