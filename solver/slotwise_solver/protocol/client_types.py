"""What `Scheduler` takes, returns and raises, so that a controller can swap it for the client.

The solver installs without the client. Where both are there, these are the client's own classes.
"""

from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

from slotwise_solver.core.errors import Refusal

__all__ = ["Answer", "as_json", "refused"]

if TYPE_CHECKING or (find_spec("slotwise_client") and find_spec("httpx")):
    from slotwise_client import Decision as Answer
    from slotwise_client import Refused

    class _Refused(Refused, ValueError):
        pass

    def refused(refusal: Refusal) -> ValueError:
        return _Refused(refusal.status, refusal.code, refusal.detail)

else:

    class Answer(NamedTuple):
        slot: int
        assignments: dict[str, str]
        policy: str
        plan_version: int
        explain: dict[str, Any] | None
        grants: dict[str, dict[str, int]] | None
        skipped: dict[str, str] | None
        levels: dict[str, int] | None

    def refused(refusal: Refusal) -> ValueError:
        return Refusal(refusal.detail, refusal.code, refusal.status)


def as_json(value: Any) -> Any:
    """A copy as the service would parse it: numpy's values, sets and generators become plain ones."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, str | int | None) or type(value) is float:
        return value
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, bytes):
        return [as_json(item) for item in value]
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")
