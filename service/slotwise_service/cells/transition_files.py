"""Transition logs as CSV and as JSON Lines."""

import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from slotwise_service.base.csv_tables import CsvError, CsvTable, decode, lines
from slotwise_solver.base.arrays import MAX_MAGNITUDE
from slotwise_solver.base.schema import quote
from slotwise_solver.cells.cell import Cell
from slotwise_solver.models.transitions import Transitions

COLUMNS = ("arm", "state", "action", "reward", "penalty", "next_state")
_REQUIRED, _OPTIONAL = ("arm", "state", "action", "next_state"), ("reward", "penalty")

Row = tuple[int, Any, float, float | str, float, float, float]  # the line, then _REQUIRED and _OPTIONAL


def read(content: bytes, cell: Cell) -> Transitions:
    """All the rows, or a CsvError for the first that is wrong. The content tells its format."""
    text = decode(content)
    rows = _json_rows(text) if text.lstrip().startswith("{") else _csv_rows(text, cell)
    kinds = [cohort.model for cohort in cell.cohorts]
    actions: dict[Any, int] = {name: action for action, name in enumerate(cell.resources, 1)} | dict(
        enumerate(range(1 + len(cell.resources)))
    )
    values, cohort_of = array("d"), cell.cohort_of.tolist()
    for line, arm, state, action, following, reward, penalty in rows:
        if (place := cell.position.get(arm)) is None:
            raise CsvError(f"line {line}: the cell has no arm {quote(arm or '')}; register it first")
        model = kinds[cohort_of[place]]
        if model.hidden:
            raise CsvError(f"line {line}: arm '{arm}' has a hidden state, so it has no transitions to import")
        if action not in actions:
            raise CsvError(
                f"line {line}: action is {quote(action)}; give 0 to {len(cell.resources)} or a resource"
            )
        if abs(reward) > MAX_MAGNITUDE or abs(penalty) > MAX_MAGNITUDE:
            raise CsvError(f"line {line}: give a reward and a penalty of magnitude at most {MAX_MAGNITUDE:g}")
        first, last, states = model.first_state, model.first_state + model.size - 1, []
        for name, value in (("state", state), ("next_state", following)):
            if not (value.is_integer() and first <= value and (value <= last or model.saturates)):
                shown = "missing" if math.isnan(value) else f"{value:.15g}"
                raise CsvError(
                    f"line {line}: {name} is {shown}; arm '{arm}' has the states {first} to {last}"
                )
            states.append(min(value, last) - first)
        values.extend((place, states[0], actions[action], states[1], reward, penalty))
    table = np.array(values).reshape(-1, 6).T
    arms, states_before, taken, states_after = table[:4].astype(np.int64)
    return Transitions(arms, states_before, taken, table[4], table[5], states_after)


def _csv_rows(text: str, cell: Cell) -> Iterator[Row]:
    table = CsvTable(text, _REQUIRED, _OPTIONAL)
    if table.others:
        raise table.fault(f"unknown column {quote(table.others[0])}; the columns are {', '.join(COLUMNS)}")
    for arm, state, action, following, reward, penalty in table:
        named = action in cell.resources and not str(action).isdigit()
        taken = str(action) if named else table.number(action, "action")
        states = table.number(state, "state"), table.number(following, "next_state")
        yield (
            table.line,
            arm,
            states[0],
            taken,
            states[1],
            table.number(reward, "reward"),
            table.number(penalty, "penalty"),
        )


def _json_rows(text: str) -> Iterator[Row]:
    for line, content in enumerate(lines(text), 1):
        if not content.strip():
            continue
        try:
            row = orjson.loads(content)
        except orjson.JSONDecodeError as error:
            raise CsvError(f"line {line}: not JSON: {error.msg}") from None
        if not isinstance(row, dict) or not set(_REQUIRED) <= row.keys() <= set(COLUMNS):
            raise CsvError(
                f"line {line}: give an object with {', '.join(_REQUIRED)}, and at most reward and penalty"
            )
        for name, value in row.items():
            allowed = {"arm": (str, int), "action": (str, int, float)}.get(name, (int, float, type(None)))
            if type(value) not in allowed:
                raise CsvError(f"line {line}: {name} cannot be {quote(value)}")
        state, following, reward, penalty = (
            math.nan if row.get(name) is None else float(row[name])
            for name in ("state", "next_state", *_OPTIONAL)
        )
        yield line, str(row["arm"]), state, row["action"], following, reward, penalty


def write(seen: Transitions, cell: Cell, *, as_csv: bool) -> Iterator[bytes]:
    """No cell can run as a formula: an id starts with a letter or digit, and the rest are numbers."""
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
