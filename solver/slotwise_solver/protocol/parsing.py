"""The parser of a slot's report, for HTTP, `Scheduler` and attached cells alike.

msgspec reads a sound report into a `SlotReport` in one call. Only if that fails does `_SlowPass` go through
the report in Python, to name the faults and to keep what a cell that skips bad entries can still use.
"""

import re
import sys
from functools import partial
from itertools import islice
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np
from msgspec import Struct, ValidationError, convert, to_builtins
from msgspec.json import Decoder
from numpy.typing import NDArray

from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, NAME_PATTERN, quote
from slotwise_solver.protocol.reports import MOST_FEEDBACKS, NUMBER_FIELDS, PerArm, SlotFeedback, SlotReport

_DECODER = Decoder(SlotReport)
_QUOTED_NUMBER = re.compile(r" *[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)? *", re.ASCII)
_EXPECTED = {"acks": "true or false", "applied": "a resource's name", "states": "a state"}
_MOST_FIELDS = 100  # more than a report has, so an object with more is refused without reading the rest
_MOST_NAMED = 3  # faults in one message

_as_builtins = partial(to_builtins, builtin_types=[bytes, bytearray], enc_hook=methodcaller("tolist"))

Shape = TypeVar("Shape", SlotReport, SlotFeedback)


class Parsed(Struct, gc=False):
    """A report as it was parsed, before the cell's settings are known.

    Attributes:
        fault: Names the first entries of a wrong type, for a cell that refuses bad entries; None if none is.
        left_out: For a cell that skips bad entries: the id or roster position of each entry that has no
            usable value, and the cause.
    """

    request: SlotReport
    fault: str | None = None
    left_out: tuple[tuple[str | int, str], ...] = ()


def parse_text(text: bytes | bytearray) -> Parsed | None:
    """Parse JSON text. None means that the caller must decode it and call `parse_document`."""
    try:
        return Parsed(_DECODER.decode(text))
    except ValueError:
        return None


def parse_arguments(arguments: dict[str, Any]) -> Parsed | None:
    """Parse Python's or numpy's values. None means that `parse_document` must be called on them as JSON."""
    try:
        request, feedback = (
            _from_fields(SlotReport, arguments | {"feedback": None}),
            arguments.get("feedback"),
        )
        if type(feedback) is list and len(feedback) <= MOST_FEEDBACKS:
            request.feedback = [_from_fields(SlotFeedback, each) for each in feedback]
        elif feedback is not None:
            request.feedback = _from_fields(SlotFeedback, feedback)
    except (ValidationError, AttributeError, TypeError):
        return None
    return Parsed(request)


def _from_fields(shape: type[Shape], given: dict[str, Any]) -> Shape:
    """An array of numbers stays an array, which `Entries` checks."""
    fields, arrays = {}, {}
    for name, value in given.items():
        if value is None and (shape is SlotReport or name in shape.__struct_fields__):
            continue
        if type(value) in (dict, list, int, str):
            fields[name] = value
        elif type(value) is np.ndarray and _is_per_arm(name, value):
            arrays[name] = value.astype(np.float64, order="C")
        else:
            # `convert` takes anything with items for a JSON object, and finds unknown fields only in a dict.
            fields[name] = _as_builtins(value)
    try:
        parsed = convert(fields, shape)
    except ValidationError:  # numpy's numbers may stand inside a dict or a list
        parsed = convert(_as_builtins(fields), shape)
    for name, array in arrays.items():
        setattr(parsed, name, array)
    return parsed


def _is_per_arm(name: str, array: NDArray[Any]) -> bool:
    axes = 2 if name == "states" else 1
    return name in NUMBER_FIELDS and array.dtype.kind in "iuf" and 0 < array.ndim <= axes and array.size > 0


def parse_document(document: Any) -> Parsed:
    """Parse decoded JSON. Raises a Refusal for a fault that is no single arm's, such as an unknown field."""
    slow = _SlowPass()
    request = slow.read(SlotReport, document, "")
    if slow.fatal:
        raise Refusal("; ".join([*slow.fatal, *slow.faults][:_MOST_NAMED]))
    return Parsed(request, "; ".join(slow.faults) or None, tuple(slow.left_out))


class _SlowPass:
    """Has msgspec check one field at a time, and looks at the entries of only those fields that fail.

    A `path` names a place in the report, as in `feedback[2].rewards`. A finite number that is out of range is
    kept, since `Entries` checks it against the cell and has the better message.
    """

    def __init__(self) -> None:
        self.fatal: list[str] = []
        self.faults: list[str] = []
        self.left_out: list[tuple[str | int, str]] = []

    def read(self, shape: type[Shape], given: Any, path: str) -> Shape:
        if not isinstance(given, dict):
            self.fatal.append(f"{path}: give a JSON object" if path else "give a JSON object")
            return shape()
        fields = {}
        for name, value in islice(given.items(), _MOST_FIELDS):
            if name not in shape.__struct_fields__:
                self.fatal.append(f"{_path(path, name)}: unknown field; remove it or correct its spelling")
                continue
            try:
                fields[name] = _converted(shape, name, value)
            except ValidationError:
                fields[name] = self._field(shape, name, value, _path(path, name))
        return shape(**fields)

    def _field(self, shape: type[Shape], name: str, value: Any, path: str) -> Any:
        """What can be used of a field that msgspec has refused."""
        most = MOST_FEEDBACKS if name == "feedback" and isinstance(value, list) else MAX_ARMS
        if isinstance(value, dict | list) and len(value) > most:
            self.fatal.append(f"{path}: give at most {most} entries, not {len(value)}")
            return None
        if name == "feedback" and isinstance(value, list):
            return [self.read(SlotFeedback, each, _path(path, n)) for n, each in enumerate(value)]
        if name == "feedback":
            return self.read(SlotFeedback, value, path)
        if name == "unavailable" and isinstance(value, list):
            return self._ids(value)
        by_id = isinstance(value, dict) and (name in NUMBER_FIELDS or name in _EXPECTED)
        if by_id or (isinstance(value, list) and name in NUMBER_FIELDS):
            return self._entries(name, value, path, "feedback." if shape is SlotFeedback else "")
        if name in NUMBER_FIELDS:
            self.fatal.append(f"{path}: give an object by arm id, or with `roster` an array in roster order")
            return None
        try:
            return _converted(shape, name, _with_integers(value))
        except ValidationError as error:
            cause, _, place = str(error).partition(" - at ")
            if place.endswith("[...]`"):  # msgspec does not say which entry of an object is at fault
                path = _path(path, next(key for key in value if not _fits(shape, name, {key: value[key]})))
            self.fatal.append(f"{path}: {cause}")
            return None

    def _entries(self, name: str, given: PerArm, path: str, prefix: str) -> PerArm:
        usable = {}
        for key, value in given.items() if isinstance(given, dict) else enumerate(given):
            try:
                usable[key] = _entry(name, value)
                # Only a cell that skips bad entries reads a quoted number.
                sound = name == "applied" or str not in map(type, value if type(value) is list else [value])
            except ValueError:
                cause = f"{prefix}{name}: {quote(value)} is not {_EXPECTED.get(name, 'a number')}"
                self.left_out.append((key, cause))
                sound = False
                if name != "applied":
                    usable[key] = None
            if not sound and len(self.faults) < _MOST_NAMED:
                self.faults.append(_entry_fault(name, value, _path(path, key)))
        return usable if isinstance(given, dict) else list(usable.values())

    def _ids(self, given: list[Any]) -> list[str]:
        ids = []
        for n, arm in enumerate(given):
            if type(arm) in (str, int) and re.fullmatch(NAME_PATTERN, str(arm)):
                ids.append(str(arm))
                continue
            self.left_out.append((str(arm)[:140], "unavailable: it is not an id"))
            if len(self.faults) < _MOST_NAMED:
                cure = "use 1-128 letters, digits and ._:@-, the first a letter or digit"
                self.faults.append(f"unavailable[{n}]: {quote(arm)} is not a name; {cure}")
        return ids


def _converted(shape: type[Shape], name: str, value: Any) -> Any:
    return getattr(convert({name: value}, shape), name)


def _fits(shape: type[Shape], name: str, value: Any) -> bool:
    try:
        _converted(shape, name, _with_integers(value))
    except ValidationError:
        return False
    return True


def _with_integers(value: Any) -> Any:
    """JSON Schema counts 3.0 as an integer, and msgspec does not."""
    if isinstance(value, dict):
        return {key: _with_integers(item) for key, item in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _entry(name: str, value: Any) -> Any:
    """One arm's value in the field `name`. Raises a ValueError if it cannot be used."""
    if name not in NUMBER_FIELDS:
        if not isinstance(value, str if name == "applied" else bool | None):
            raise ValueError
        return value
    if name == "states" and _is_levels(value):
        return list(map(_number, value))
    return None if value is None else _number(value)


def _entry_fault(name: str, value: Any, path: str) -> str:
    if name == "states" and _is_levels(value):
        place = list(map(_is_finite, value)).index(False)
        return _entry_fault("levels", value[place], _path(path, place))
    wanted = _EXPECTED.get(name, "a finite number")
    if name == "states":
        wanted = "a finite number, or for a flow an array with a level for each resource"
    return f"{path}: give {wanted}, not {quote(value)}"


def _is_levels(value: Any) -> bool:
    return isinstance(value, list) and 0 < len(value) <= MAX_RESOURCES


def _is_finite(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _number(value: Any) -> float:
    number = float(value) if isinstance(value, str) and _QUOTED_NUMBER.fullmatch(value) else value
    if not _is_finite(number):
        raise ValueError
    return float(number)


def _path(parent: str, key: str | int) -> str:
    if isinstance(key, str) and re.fullmatch(NAME_PATTERN, key):
        return f"{parent}.{key}" if parent else key
    return f"{parent}[{quote(key)}]"
