"""What can be saved of a report whose entries have the wrong types, for a cell that skips bad entries."""

import math
import re
from contextlib import suppress
from typing import Any

from msgspec import Struct

from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, NAME_PATTERN, quote
from slotwise_solver.engine.limits import BY_FLOW
from slotwise_solver.protocol.reports import MOST_FEEDBACKS, SlotReport
from slotwise_solver.protocol.requests import shaped

_NUMBER = re.compile(r" *[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)? *", re.ASCII)
_EXPECTED = {"acks": "true or false", "applied": "a resource's name", "states": "a state"}


class Parsed(Struct, gc=False):
    """A report as it was read, before the cell's settings are known.

    Attributes:
        fault: Why a cell that refuses bad entries refuses it; None if its types are sound.
        left_out: The entries that could not be saved: each one's id or place in the roster, and the cause.
    """

    request: SlotReport
    fault: Refusal | None = None
    left_out: tuple[tuple[str | int, str], ...] = ()


def read_report(document: Any) -> Parsed:
    try:
        return Parsed(shaped(SlotReport, document))
    except Refusal as fault:
        left_out: list[tuple[str | int, str]] = []
        with suppress(Refusal):
            return Parsed(shaped(SlotReport, _cleaned(document, "", left_out)), fault, tuple(left_out))
        raise


def _cleaned(part: Any, prefix: str, left_out: list[tuple[str | int, str]]) -> Any:
    if not isinstance(part, dict):
        return part
    part = dict(part)
    for field in (
        ("rewards", "penalties", "acks", "applied", "delivered")
        if prefix
        else ("states", "backlogs", "delays", *BY_FLOW)
    ):
        if isinstance(given := part.get(field), dict | list) and len(given) <= MAX_ARMS:
            entries = {}
            for key, value in given.items() if isinstance(given, dict) else enumerate(given):
                try:
                    entries[key] = _value(value, field)
                except (ValueError, OverflowError):
                    entries[key] = None
                    left_out.append(
                        (key, f"{prefix}{field}: {quote(value)} is not {_EXPECTED.get(field, 'a number')}")
                    )
            kept = {key: value for key, value in entries.items() if value is not None or field != "applied"}
            part[field] = kept if isinstance(given, dict) else list(entries.values())
    if not prefix:
        if isinstance(ids := part.get("unavailable"), list) and len(ids) <= MAX_ARMS:
            sound = [type(arm) in (str, int) and re.fullmatch(NAME_PATTERN, str(arm)) for arm in ids]
            part["unavailable"] = [arm for arm, ok in zip(ids, sound, strict=True) if ok]
            left_out += [
                (str(arm)[:140], "unavailable: it is not an id")
                for arm, ok in zip(ids, sound, strict=True)
                if not ok
            ]
        if isinstance(given := part.get("feedback"), list) and len(given) <= MOST_FEEDBACKS:
            part["feedback"] = [_cleaned(each, "feedback.", left_out) for each in given]
        else:
            part["feedback"] = _cleaned(given, "feedback.", left_out)
    return part


def _value(value: Any, field: str) -> Any:
    if field in ("acks", "applied"):
        if isinstance(value, str if field == "applied" else bool | None):
            return value
    elif value is None:
        return None
    elif (
        field == "states"
        and isinstance(value, list)
        and 0 < len(value) <= MAX_RESOURCES
        and None not in value
    ):
        return [_value(level, "levels") for level in value]
    elif (
        type(value) in (int, float) or (isinstance(value, str) and _NUMBER.fullmatch(value))
    ) and math.isfinite(float(value)):
        return float(value)
    raise ValueError
