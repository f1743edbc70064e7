"""Everything that the two clients do, free of I/O.

A call is a generator. It yields a request to have it sent, or a number of seconds to have them slept,
and is sent back the response or the transport's error.
"""

import json
import random
import time
import uuid
from collections.abc import Generator, Iterable, Mapping
from typing import Any, TypeVar, cast
from urllib.parse import quote

import httpx

from slotwise_client._errors import Late, Refused, SlotwiseError, Unavailable
from slotwise_client._types import ArmSummary, Cell, Decision

Result = TypeVar("Result")
Call = Generator[httpx.Request | float, httpx.Response | httpx.RequestError | None, Result]

ArmId = str | int
_Value = float | Iterable[float] | None
PerArm = Mapping[Any, _Value] | Iterable[_Value]

DEFAULT_URL = "http://127.0.0.1:8000"

_RETRIED = {429, 502, 503, 504}
_MISCOUNTED = {"slot_conflict", "slot_too_old", "slot_out_of_range"}
_WAIT_SECONDS, _BATCH_SECONDS = 600, 10
_PACKED = "application/vnd.msgpack"


class Protocol:
    def __init__(
        self, http: httpx.Client | httpx.AsyncClient, cell: str, api_key: str | None, retries: int
    ) -> None:
        self._http, self._cell, self._retries = http, cell, retries
        self._headers = {"Content-Type": "application/json"}
        if api_key:
            self._headers["Authorization"] = f"Bearer {api_key}"
        self._next_slot: int | None = None
        self._modulus: int | None = None
        self._epoch: str | int | None = None

    def on_cell(
        self, method: str, body: Any = None, *, part: str = "", wait: bool = False, **flags: bool
    ) -> Call[Result]:
        if method == "DELETE" or (method == "PUT" and self._modulus):
            self._next_slot = self._modulus = None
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
        self,
        fields: dict[str, Any],
        latest: dict[str, Any],
        more: Any,
        slot: int | None,
        explain: bool,
        deadline: float | None,
    ) -> Call[Decision]:
        until = None if deadline is None else time.monotonic() + deadline
        feedback: Any = _given(latest) or None
        if more is not None:
            listed = [more] if isinstance(more, Mapping) else more
            feedback = [_given(dict(each)) for each in ([feedback] if feedback else []) + list(listed)]
        query = {"cell": self._cell, "explain": True} if explain else {"cell": self._cell}
        if fields["epoch"] not in (None, self._epoch) and slot is not None:
            self._next_slot = None  # the numbers of the run before say nothing of this one's
        self._epoch = self._epoch if fields["epoch"] is None else fields["epoch"]
        for last_try in (slot is not None, True):
            number = (yield from self._number(until)) if slot is None else slot
            # Unless it is refused, the slot may have been stored, and its number is spent. That holds
            # for a call that is cancelled, too.
            before = self._next_slot
            self._next_slot = (number + 1) % self._modulus if self._modulus else max(number + 1, before or 0)
            try:
                body = _given({"slot": number, **fields, "feedback": feedback})
                reply = yield from self._send("POST", "/slots", query, body, until=until)
                break
            except Refused as refusal:
                self._next_slot = None if refusal.code in _MISCOUNTED else before
                if last_try or refusal.code != "slot_out_of_range":  # else the cell has a new modulus
                    raise
        optional = (reply.get(name) for name in ("explain", "grants", "skipped", "levels"))
        return Decision(
            reply["slot"], reply["assignments"], reply["policy"], reply["plan_version"], *optional
        )

    def on_holder(self, method: str, holder: str, batch: bytes | None = None, **query: int) -> Call[Any]:
        """A batch gets one short attempt, since the next one holds it too."""
        self._next_slot = None
        path = f"/cells/{_segment(self._cell)}/holders/{holder}"
        if batch is None:
            return self._send(method, path, query)
        return self._send(method, path, query, batch, retries=0, until=time.monotonic() + _BATCH_SECONDS)

    def _number(self, until: float | None) -> Call[int]:
        if self._next_slot is not None:
            return self._next_slot
        cell: Cell = yield from self._send("GET", f"/cells/{_segment(self._cell)}", {}, until=until)
        number, self._modulus = (
            0 if cell["last_slot"] is None else cell["last_slot"] + 1,
            cell.get("slot_modulus"),
        )
        return number % self._modulus if self._modulus else number

    def _send(
        self,
        method: str,
        path: str,
        query: dict[str, Any],
        body: Any = None,
        wait: bool = False,
        key: str = "",
        until: float | None = None,
        retries: int | None = None,
    ) -> Call[Any]:
        """Every request is idempotent, if only by its slot number or `key`, so any can be sent again."""
        timeout = self._http.timeout
        if wait:
            query = {**query, "wait": True, "timeout": _WAIT_SECONDS}
            timeout = httpx.Timeout(timeout.connect, read=_WAIT_SECONDS + 30)
        headers = self._headers | {"Idempotency-Key": key} if key else self._headers
        content, attempts = body, 1 + (self._retries if retries is None else retries)
        if isinstance(body, bytes):
            headers = headers | {"Content-Type": _PACKED}
        elif body is not None:
            content = json.dumps(_plain(body), default=_fallback, separators=(",", ":"))
        request = self._http.build_request(
            method, path, params=query, content=content, headers=headers, timeout=timeout
        )
        late = f"{method} {path} can have no answer by its deadline"
        for attempt in range(attempts):
            pause = min(0.05 * 2**attempt, 2.0) * random.uniform(0.5, 1) if attempt else 0.0
            if until is not None:
                if (left := until - time.monotonic() - pause) <= 0:
                    raise Late(late)
                request.extensions["timeout"] = httpx.Timeout(min(left, timeout.read or left)).as_dict()
            if attempt:
                yield pause
            answer = yield request
            if not isinstance(answer, httpx.Response) or answer.status_code in _RETRIED:
                continue
            if method == "DELETE" and attempt and answer.status_code == 404:
                return None  # an earlier attempt did it
            return _read(answer)
        if until is not None and time.monotonic() >= until:
            raise Late(late)
        cause = f"status {answer.status_code}" if isinstance(answer, httpx.Response) else repr(answer)
        raise Unavailable(f"{method} {path} failed {attempts} time(s), last with {cause}")


def _read(response: httpx.Response) -> Any:
    if response.status_code == 204:
        return None
    if response.is_success and response.headers.get("content-type") == _PACKED:
        return response.content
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
