"""Transition logs as CSV and as JSON."""

import csv
import io
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import orjson
from msgspec import MsgspecError, convert

from slotwise_service.base.csv_tables import (
    MOST_TITLE_LINES,
    CsvError,
    CsvTable,
    decode,
    is_missing,
    is_number,
    is_summary,
    plain,
)
from slotwise_service.base.json_records import is_json, records
from slotwise_service.base.short_rows import ShortRows
from slotwise_solver.core.arrays import MAX_MAGNITUDE, Ints
from slotwise_solver.core.cells.axes import Axes
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.history import Logged
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.schema import quote
from slotwise_solver.protocol.numbering import Epochs, epoch_of

COLUMNS = ("arm", "state", "action", "reward", "penalty", "next_state")
_REQUIRED, _OPTIONAL = ("arm", "state", "action", "next_state"), ("reward", "penalty")
_BY_PLAIN_NAME = {plain(name): name for name in COLUMNS}
_OTHER_NAMES = {"reward": ("r", "rew", "rwd"), "penalty": ("pen", "cost", "costs")}
_STATES = ("state", "next_state")
_JSON_TYPES = {"arm": (str, int), "action": (str, int, float)}
_UNKNOWN = re.compile(r"[+-]?nan|none|<na>|#n/a", re.I)

# The row's place in the file, such as "line 3", and then the values of _REQUIRED and of _OPTIONAL.
State = float | list[float]  # an array is a point on the arm's axes
Row = tuple[str, str, State, float | str, State, float, float]


def read(content: bytes, cell: Cell) -> Transitions:
    """Read CSV, JSON Lines or a JSON array. Raises a CsvError that names the first wrong row."""
    text = decode(content)
    rows = _json_rows(text, cell) if is_json(text) else _csv_rows(text, cell)
    models = [cohort.model for cohort in cell.cohorts]
    actions: dict[Any, int] = {name: action for action, name in enumerate(cell.resources, 1)}
    actions |= {action: action for action in range(1 + len(cell.resources))}
    values, cohort_of = array("d"), cell.cohort_of.tolist()
    for where, arm, state, action, following, reward, penalty in rows:
        if (place := cell.position.get(arm)) is None:
            raise CsvError(f"{where}: the cell has no arm {quote(arm)}; register it first")
        model = models[cohort_of[place]]
        if model.hidden:
            raise CsvError(f"{where}: arm '{arm}' has a hidden state, so it has no transitions to import")
        if action not in actions:
            raise CsvError(
                f"{where}: action is {quote(action)}; give 0 to {len(cell.resources)} or a resource"
            )
        if abs(reward) > MAX_MAGNITUDE or abs(penalty) > MAX_MAGNITUDE:
            raise CsvError(f"{where}: give a reward and a penalty of magnitude at most {MAX_MAGNITUDE:g}")
        first, last, states = model.first_state, model.first_state + model.size - 1, []
        for name, value in (("state", state), ("next_state", following)):
            if cell.axes and cell.axes.counts[place]:
                value = _nearest(cell.axes, place, value, f"{where}: {name}")
            if isinstance(value, list):
                raise CsvError(f"{where}: {name} is an array, and arm '{arm}' has no axes; give a number")
            if not (value.is_integer() and first <= value and (value <= last or model.saturates)):
                shown = "missing" if math.isnan(value) else f"{value:.15g}"
                raise CsvError(f"{where}: {name} is {shown}; arm '{arm}' has the states {first} to {last}")
            states.append(min(value, last) - first)
        values.extend((place, states[0], actions[action], states[1], reward, penalty))
    table = np.array(values).reshape(-1, 6).T
    arms, states_before, taken, states_after = table[:4].astype(np.int64)
    return Transitions(arms, states_before, taken, table[4], table[5], states_after)


def _nearest(axes: Axes, place: int, state: State, subject: str) -> float:
    point = np.array(state, np.float64, ndmin=1)
    if len(point) != axes.counts[place] or not np.isfinite(point).all():
        raise CsvError(
            f"{subject}: give an array with a number for each of the arm's {axes.counts[place]} axes"
        )
    return float(axes.nearest(place, point))


def _point(given: str | list[Any], subject: str) -> list[float]:
    """A JSON array of numbers, which may be quoted, or its text."""
    try:
        return convert(orjson.loads(given) if isinstance(given, str) else given, list[float], strict=False)
    except (orjson.JSONDecodeError, MsgspecError):
        raise CsvError(f"{subject} cannot be {quote(given)}; write a point as in [1.5, -2]") from None


def _is_point(given: Any) -> bool:
    return isinstance(given, list) or (isinstance(given, str) and given.startswith("["))


def _misspelling(names: Iterable[str]) -> str | None:
    """An error message, if the file lacks a reward or penalty column but has one with a similar name."""
    given = {plain(name[:100]): name for name in names}
    for wanted in (name for name in _OPTIONAL if name not in given):
        for key, name in given.items():
            word = re.sub(r"[(\[].*|[^a-z]", "", key)
            if (
                wanted[:6] in word
                or word in _OTHER_NAMES[wanted]
                or sorted(word) == sorted(wanted)
                or (abs(len(word) - len(wanted)) < 3 and SequenceMatcher(None, word, wanted).ratio() >= 0.8)
            ):
                return f"{quote(name)} looks like {wanted}; call it that, or add an empty {wanted} column"
    return None


def _csv_rows(text: str, cell: Cell) -> Iterator[Row]:
    if (table := CsvTable.under(text, _REQUIRED)) is None:
        raise CsvError(
            f"none of the first {MOST_TITLE_LINES} lines is a header with {', '.join(_REQUIRED)}; "
            "and JSON must start with { or ["
        )
    if cause := _misspelling(table.names):
        raise table.fault(cause)
    places = [table.place(name) for name in (*_REQUIRED, *_OPTIONAL)]
    totals, short_rows = None, ShortRows(table)
    for index, cells in enumerate(filter(any, table.rows(max(place or 0 for place in places) + 1))):
        arm, *values = ("" if place is None else cells[place] for place in places)
        state, action, following, reward, penalty = ("" if _UNKNOWN.fullmatch(v) else v for v in values)
        if arm not in cell.position:
            if index == 0 and not any(map(is_number, cells)):
                continue  # a row of units or dashes under the header
            labelled = is_summary(arm) or is_summary(cells[0])
            if labelled or not (arm or state or action or following):
                totals = totals or table.fault("a row of totals may only end the file")
                continue
        if totals:
            raise totals
        short_rows.note(table.line, cells)
        named = action in cell.resources and not action.isdigit()
        where = f"line {table.line}"
        before, after = (
            _point(text, f"{where}: {name}") if _is_point(text) else table.number(text, name)
            for name, text in zip(_STATES, (state, following), strict=True)
        )
        yield (
            where,
            arm,
            before,
            action if named else table.number(action, "action"),
            after,
            table.number(reward, "reward"),
            table.number(penalty, "penalty"),
        )
    short_rows.check()


def _json_rows(text: str, cell: Cell) -> Iterator[Row]:
    known: dict[tuple[str, ...], dict[str, str]] = {}
    for where, record in records(text):
        if (keys := tuple(record)) not in known:
            if len(known) > 16:
                known.clear()
            known[keys] = _keys_of_columns(keys, where)
        row = {name: record[key] for name, key in known[keys].items()}
        points = {name: _point(row.pop(name), f"{where}: {name}") for name in _STATES if _is_point(row[name])}
        for name, value in row.items():
            if type(value) is str and name != "arm":
                value = row[name] = _unquoted(value, cell.resources if name == "action" else ())
            if type(value) not in _JSON_TYPES.get(name, (int, float, type(None))):
                raise CsvError(f"{where}: {name} cannot be {quote(value)}")
        try:
            state, following, reward, penalty = (
                math.nan if row.get(name) is None else float(row[name])
                for name in ("state", "next_state", *_OPTIONAL)
            )
        except OverflowError:
            raise CsvError(f"{where}: a number is too large") from None
        before, after = points.get("state", state), points.get("next_state", following)
        yield where, str(row["arm"]), before, row["action"], after, reward, penalty


def _unquoted(text: str, resources: Sequence[str]) -> float | str | None:
    """Exports of databases and of spreadsheets put numbers in quotation marks."""
    if text in resources:
        return text
    if is_missing(bare := text.strip()) or _UNKNOWN.fullmatch(bare):
        return None
    return float(bare) if is_number(bare) and bare.isascii() and "," not in bare else text


def _keys_of_columns(keys: tuple[str, ...], where: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for key in keys:
        if (name := _BY_PLAIN_NAME.get(plain(key))) and found.setdefault(name, key) != key:
            raise CsvError(f"{where}: {quote(found[name])} and {quote(key)} are the same column; keep one")
    if lacking := [name for name in _REQUIRED if name not in found]:
        raise CsvError(f"{where}: {lacking[0]} is missing; give an object with {', '.join(_REQUIRED)}")
    if cause := _misspelling(keys):
        raise CsvError(f"{where}: {cause}")
    return found


def write(
    seen: Transitions, cell: Cell, slots: Sequence[Logged], epochs: Epochs, *, as_csv: bool
) -> Iterator[bytes]:
    """The transitions as CSV or JSON Lines, in pieces. Those of `slots` have their slot and plan version.

    A spreadsheet runs no field as a formula: ids start with a letter or digit, and the rest are numbers.
    """
    names, origins = (*COLUMNS, "slot", "plan_version"), dict[int, tuple[int | None, int | None]]()
    for logged in slots:
        epoch = epoch_of(logged.report.slot, epochs)
        number = epoch.number(logged.report.slot, cell.spec.slot_modulus) if epoch else None
        origins[logged.report.slot] = number, logged.version or None
    if as_csv:
        yield ",".join(names).encode() + b"\r\n"
    for start in range(0, len(seen), 10_000):
        part = seen[start : start + 10_000]
        amounts = ([None if math.isnan(v) else v for v in c.tolist()] for c in (part.reward, part.penalty))
        before, after = (_as_reported(cell, part.arm, states) for states in (part.state, part.next_state))
        columns = cell.id_array[part.arm], before, part.action.tolist(), *amounts, after
        rows = [
            (*row, *origins.get(slot, (None, None)))
            for *row, slot in zip(*columns, part.slot.tolist(), strict=True)
        ]
        if as_csv:
            csv.writer(text := io.StringIO()).writerows(rows)
            yield text.getvalue().encode()
        else:
            yield b"".join(orjson.dumps(dict(zip(names, row, strict=True))) + b"\n" for row in rows)


def _as_reported(cell: Cell, arms: Ints, states: Ints) -> list[State]:
    found: list[State] = (states + cell.states.first[arms]).tolist()
    if axes := cell.axes:
        for row in np.flatnonzero(axes.counts[arms]):
            found[row] = axes.point(arms[row], states[row])
    return found
