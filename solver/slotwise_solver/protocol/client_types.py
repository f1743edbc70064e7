"""What `Scheduler` takes and raises, so that a controller can swap it for the client."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from slotwise_types import Refused


class RefusedCall(Refused, ValueError):
    """A `Refusal`, as a caller in the same process gets it."""


def as_json(value: Any) -> Any:
    """Copy a value as the service would parse it: numpy's values, sets and generators become plain ones."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, str | int | None) or type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim:  # NaN stands for null.
        return [None if np.isnan(row).all() else row.tolist() for row in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [as_json(item) for item in value]
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")
