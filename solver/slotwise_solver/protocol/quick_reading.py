"""Reading a sound report field by field, and its numbers in bulk.

The whole schema takes several times as long. What this does not take is left to it, and it names the fault.
"""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import TypeAdapter

from slotwise_solver.core.schema import Schema
from slotwise_solver.engine.limits import BY_FLOW
from slotwise_solver.protocol.reports import MOST_FEEDBACKS, SlotFeedback, SlotReport, in_bulk
from slotwise_solver.protocol.salvage import Parsed

_NUMBERS = {"states", "backlogs", "delays", "rewards", "penalties", "delivered", *BY_FLOW}
_Fields = tuple[type, dict[str, Callable[[Any], Any]]]


def _fields(shape: type[Schema]) -> _Fields:
    kinds: dict[str, Any] = {name: Annotated[f.annotation, f] for name, f in shape.model_fields.items()}
    checks = {
        n: TypeAdapter(kind, config=shape.model_config).validator.validate_python for n, kind in kinds.items()
    }
    return type(shape.__name__, (), dict.fromkeys(checks)), dict(checks)  # a field is None until it is set


_REPORT, _FEEDBACK = _fields(SlotReport), _fields(SlotFeedback)


def quickly(document: Any, *, plain: bool = False) -> Parsed | None:
    """Its request has the attributes of a `SlotReport`. `plain` is as in `in_bulk`."""
    try:
        return Parsed(_read(document, _REPORT, plain))
    except (AttributeError, KeyError, OverflowError, ValueError):
        return None


def _read(document: Any, fields: _Fields, plain: bool) -> Any:
    blank, checks = fields
    request = blank()
    for name, given in document.items():
        if given is None and name in checks:
            continue
        if name in _NUMBERS:
            check, bulk = checks[name], in_bulk(given, plain, name == "states")
            given = check(given) if bulk is None else bulk
        elif name != "feedback" or name not in checks:
            given = checks[name](given)
        elif type(given) is list and len(given) <= MOST_FEEDBACKS:
            given = [_read(each, _FEEDBACK, plain) for each in given]
        else:
            given = _read(given, _FEEDBACK, plain)
        setattr(request, name, given)
    return request
