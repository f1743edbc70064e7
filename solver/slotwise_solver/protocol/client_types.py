"""What `Scheduler` takes, returns and raises, so that a controller can swap it for the client."""

from collections.abc import Iterable, Mapping
from typing import Any

from slotwise_types import Decision as Answer  # The engine has a `Decision` of its own.
from slotwise_types import Refused

__all__ = ["Answer", "RefusedCall", "as_json"]


class RefusedCall(Refused, ValueError):
    """A `Refusal`, as a caller in the same process gets it."""


def as_json(value: Any) -> Any:
    """Copy a value as the service would parse it: numpy's values, sets and generators become plain ones."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, str | int | None) or type(value) is float:
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [as_json(item) for item in value]
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")
