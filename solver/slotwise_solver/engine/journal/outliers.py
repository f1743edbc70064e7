"""The warnings and the events that tell of outliers, whether the ledger or the learner holds them back."""

from collections.abc import Iterator, Sequence

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.memory import Memory
from slotwise_solver.engine.journal.notes import Event, event
from slotwise_solver.engine.wild_values import SIGHTINGS, Finding, findings

_MOST_NAMED, _MOST_EVENTS = 5, 100  # the outliers that get a warning; those that get an event at one time
_EFFECT = "it counts as 0"


def warnings(cell: Cell, memory: Memory) -> Iterator[str]:
    """Warn of the values that are kept out of the ledger."""
    return outlier_warnings(findings(cell, memory, only_news=False), _EFFECT)


def news(cell: Cell, memory: Memory) -> Iterator[Event]:
    """An event for each of those values that has had none yet."""
    return outlier_events(findings(cell, memory, only_news=True), _EFFECT, memory.slot)


def outlier_warnings(found: Sequence[Finding], effect: str) -> Iterator[str]:
    """`effect` is a clause that says what becomes of such a value."""
    for each in found[:_MOST_NAMED]:
        yield f"outlier: {_described(each, effect)}"
    if found[_MOST_NAMED:]:
        yield f"outlier: {len(found) - _MOST_NAMED:,} more values are held back"


def outlier_events(found: Sequence[Finding], effect: str, last_slot: int | None) -> Iterator[Event]:
    for each in found[:_MOST_EVENTS]:
        detail = f"Outlier: {_described(each, effect)}. Check where that value came from."
        yield event(each.slot if each.slot >= 0 else last_slot, each.arm, "outlier", detail)


def _described(outlier: Finding, effect: str) -> str:
    source = "an import" if outlier.slot < 0 else "a report"
    return (
        f"arm '{outlier.arm}' had a {outlier.quantity} of {outlier.value:.15g} in {source}, "
        f"far outside all others; {effect} unless such values come in {SIGHTINGS} slots"
    )
