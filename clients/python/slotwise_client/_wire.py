"""Converts the client's arguments to paths and JSON, and the service's responses to results or errors."""

import ipaddress
import json
import socket
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

import httpx

from slotwise_client._common import Refused, SlotwiseError

MSGPACK, BYTES = "application/vnd.msgpack", "application/octet-stream"


class TooLargeForProxy(SlotwiseError):
    """Something between the client and the service has refused a request for its size."""


def is_this_machine(url: str | httpx.URL) -> bool:
    """Whether the URL's host is `localhost`, a loopback address, or 0.0.0.0, which also leads to loopback."""
    host = httpx.URL(url).host.removesuffix(".")
    try:
        address = ipaddress.ip_address(host if ":" in host else socket.inet_aton(host))  # It may be "127.1".
    except (OSError, ValueError):
        return host == "localhost" or host.endswith(".localhost")
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def path_segment(name: str | int) -> str:
    return quote(str(name), safe="").replace(".", "%2E")  # so that ".." stays a name


def without_none(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _with_string_keys(value) for name, value in fields.items() if value is not None}


def feedback_field(
    on_last_slot: Mapping[str, Any], more: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None
) -> Any:
    """Join the feedback that `report` takes as keywords with the entries of its `feedback` argument."""
    first = without_none(on_last_slot)
    if more is None:
        return first or None
    others = [without_none(dict(entry)) for entry in ([more] if isinstance(more, Mapping) else more)]
    return [first, *others] if first else others


def encode(body: Any) -> str:
    return json.dumps(_with_string_keys(body), default=_to_builtin, separators=(",", ":"))


def decode(response: httpx.Response) -> Any:
    """Return the body of a success. Raise `Refused` for the service's 4xx, and otherwise `SlotwiseError`."""
    if response.status_code == 204:
        return None
    if response.is_success and response.headers.get("content-type") in (MSGPACK, BYTES):
        return response.content
    try:
        document = response.json()
        if response.is_success:
            return document
        if response.is_client_error:
            raise Refused(response.status_code, document["code"], document["detail"])
    except (ValueError, KeyError, TypeError):
        pass  # Something else answered, such as a proxy.
    if response.status_code == 413:
        raise TooLargeForProxy(
            f"a proxy refused a request of {len(response.request.content):,} bytes as too large "
            "(status 413); raise its limit, which nginx calls client_max_body_size"
        )
    raise SlotwiseError(f"unexpected answer with status {response.status_code}: {response.text[:200]!r}")


def _with_string_keys(value: Any) -> Any:
    """`json` does not accept a numpy integer as a key."""
    return {str(key): item for key, item in value.items()} if isinstance(value, Mapping) else value


def _to_builtin(value: Any) -> Any:
    """Convert what `json` cannot encode: numpy's arrays and numbers, sets and generators."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return _with_string_keys(value) if isinstance(value, Mapping) else list(value)
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")
