"""Transition logs as CSV and as JSON."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import orjson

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
from slotwise_solver.core.arrays import MAX_MAGNITUDE
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.core.schema import quote

COLUMNS = ("arm", "state", "action", "reward", "penalty", "next_state")
_REQUIRED, _OPTIONAL = ("arm", "state", "action", "next_state"), ("reward", "penalty")
_BY_PLAIN_NAME = {plain(name): name for name in COLUMNS}
_OTHER_NAMES = {"reward": ("r", "rew", "rwd"), "penalty": ("pen", "cost", "costs")}
_JSON_TYPES = {"arm": (str, int), "action": (str, int, float)}
_UNKNOWN = re.compile(r"[+-]?nan|none|<na>|#n/a", re.I)

# The row's place in the file, such as "line 3", and then the values of _REQUIRED and of _OPTIONAL.
Row = tuple[str, str, float, float | str, float, float, float]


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
            if not (value.is_integer() and first <= value and (value <= last or model.saturates)):
                shown = "missing" if math.isnan(value) else f"{value:.15g}"
                raise CsvError(f"{where}: {name} is {shown}; arm '{arm}' has the states {first} to {last}")
            states.append(min(value, last) - first)
        values.extend((place, states[0], actions[action], states[1], reward, penalty))
    table = np.array(values).reshape(-1, 6).T
    arms, states_before, taken, states_after = table[:4].astype(np.int64)
    return Transitions(arms, states_before, taken, table[4], table[5], states_after)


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
        raise CsvError(f"none of the first {MOST_TITLE_LINES} lines is a header with {', '.join(_REQUIRED)}")
    if cause := _misspelling(table.names):
        raise table.fault(cause)
    places = [table.place(name) for name in (*_REQUIRED, *_OPTIONAL)]
    totals = None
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
        named = action in cell.resources and not action.isdigit()
        yield (
            f"line {table.line}",
            arm,
            table.number(state, "state"),
            action if named else table.number(action, "action"),
            table.number(following, "next_state"),
            table.number(reward, "reward"),
            table.number(penalty, "penalty"),
        )


def _json_rows(text: str, cell: Cell) -> Iterator[Row]:
    known: dict[tuple[str, ...], dict[str, str]] = {}
    for where, record in records(text):
        if (keys := tuple(record)) not in known:
            if len(known) > 16:
                known.clear()
            known[keys] = _keys_of_columns(keys, where)
        row = {name: record[key] for name, key in known[keys].items()}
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
        yield where, str(row["arm"]), state, row["action"], following, reward, penalty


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


def write(seen: Transitions, cell: Cell, *, as_csv: bool) -> Iterator[bytes]:
    """The transitions as CSV or JSON Lines, in pieces.

    A spreadsheet runs no field as a formula: ids start with a letter or digit, and the rest are numbers.
    """
    if as_csv:
        yield ",".join(COLUMNS).encode() + b"\r\n"
    for start in range(0, len(seen), 10_000):
        part = seen[start : start + 10_000]
        first = cell.states.first[part.arm]
        numbers = (part.state + first, part.action, part.reward, part.penalty, part.next_state + first)
        rows = zip(map(cell.ids.__getitem__, part.arm), *(column.tolist() for column in numbers), strict=True)
        if as_csv:
            yield "".join(",".join(str(v) if v == v else "" for v in row) + "\r\n" for row in rows).encode()
        else:
            yield b"".join(orjson.dumps(dict(zip(COLUMNS, row, strict=True))) + b"\n" for row in rows)
