"""The events of changes: arms that join, leave or are replaced, and new settings."""

from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from typing import Any

import orjson

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.engine.journal.notes import Event, Kind, event
from slotwise_solver.protocol.packing.cohorts import split_cohort_key

MOST_NAMED = 1000  # The arms of one change that get an event each. One more event counts the others.
_MOST_DIFFERENCES, _LONGEST_VALUE = 8, 40


def joined(slot: int | None, arms: Mapping[str, Cohort], how: str = "was registered") -> Iterator[Event]:
    return _for_each(slot, arms, "joined", lambda arm: f"{how}, {_described(arms[arm])}")


def joined_by_template(slot: int | None, arms: Mapping[str, Cohort]) -> Iterator[Event]:
    return joined(slot, arms, "was named in a report, and joined by the cell's template")


def removed(slot: int | None, arms: Collection[str]) -> Iterator[Event]:
    return _for_each(slot, arms, "left", lambda _: "was removed by a request")


def expired(slot: int | None, arms: Collection[str], spec: CellSpec) -> Iterator[Event]:
    why = f"left, since {spec.expire_after:,} reports in a row did not name it (the cell's expire_after)"
    return _for_each(slot, arms, "left", lambda _: why)


def replaced(slot: int | None, arms: Mapping[str, tuple[str, Cohort]]) -> Iterator[Event]:
    """`arms` has the key of each arm's old cohort, and its new cohort."""

    def what(old_key: str, new: Cohort) -> str:
        (old_model, old_terms), (model, terms) = split_cohort_key(old_key), split_cohort_key(new.key)
        found = [f"its model is now {_model(new)}"] * (model != old_model)
        return "was changed: " + _listed(
            [*found, *_differences(orjson.loads(old_terms), orjson.loads(terms))]
        )

    return _for_each(slot, arms, "changed", lambda arm: what(*arms[arm]))


def configured(slot: int | None, old: CellSpec, new: CellSpec) -> Iterator[Event]:
    was, now, found = _settings(old), _settings(new), []
    if bool(old.template) != bool(new.template):
        found.append(f"the template was {'added' if new.template else 'removed'}")
        del was["template"], now["template"]
    if found := [*found, *_differences(was, now)]:
        yield event(slot, None, "changed", f"The cell's settings were changed: {_listed(found)}.")


def _settings(spec: CellSpec) -> dict[str, Any]:
    """The template is dumped apart, since pydantic cannot compare a model's arrays with their defaults."""
    template = spec.template and spec.template.model_dump(mode="json", exclude_none=True)
    return spec.model_dump(exclude={"template"}, exclude_defaults=True) | {"template": template}


def between(slot: int | None, old: Cell, new: Cell) -> Iterator[Event]:
    """The events of a request that took the cell from `old` to `new`."""
    if old.spec is not new.spec:
        yield from configured(slot, old.spec, new.spec)
    was, now = old.members, new.members
    yield from joined(slot, {arm: cohort for arm, cohort in now.items() if arm not in was})
    changed = {arm: (was[arm].key, now[arm]) for arm in now if arm in was and was[arm].key != now[arm].key}
    yield from replaced(slot, changed)
    yield from removed(slot, [arm for arm in was if arm not in now])


def _for_each(
    slot: int | None, arms: Collection[str], kind: Kind, what: Callable[[str], str]
) -> Iterator[Event]:
    for arm in islice(arms, MOST_NAMED):
        yield event(slot, arm, kind, f"Arm '{arm}' {what(arm)}.")
    if (more := len(arms) - MOST_NAMED) > 0:
        yield event(
            slot, None, kind, f"{more:,} more arms {kind} at the same time, and have no events of their own."
        )


def _model(cohort: Cohort) -> str:
    model = vars(cohort.model.kind)
    deadline = model.get("deadline_ms")
    return f"of the kind {model['kind']}" + (f" with a deadline of {deadline:g} ms" if deadline else "")


def _described(cohort: Cohort) -> str:
    terms = orjson.loads(split_cohort_key(cohort.key)[1])
    return f"with a model {_model(cohort)}" + "".join(
        f", {name} {_shown(value)}" for name, value in terms.items()
    )


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], path: str = "") -> Iterator[str]:
    for name in {**old, **new}:
        was, now = old.get(name), new.get(name)
        if all(isinstance(value, dict | None) for value in (was, now)) and (was or now):
            yield from _differences(was or {}, now or {}, f"{path}{name}.")
        elif was != now:
            yield f"{path}{name} from {_shown(was)} to {_shown(now)}"


def _shown(value: Any) -> str:
    if value is None:
        return "its default"
    text = f"{value:g}" if isinstance(value, float) else orjson.dumps(value).decode()
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "..."


def _listed(found: list[str]) -> str:
    more = len(found) - _MOST_DIFFERENCES
    return "; ".join(found[:_MOST_DIFFERENCES]) + f"; and {more} more" * (more > 0)
