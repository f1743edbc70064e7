"""The events of learning: a new plan and its verdict, a pin, a drift, and an outlier."""

from collections.abc import Iterator

from msgspec.structs import replace

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.engine.journal.notes import Event, event
from slotwise_solver.engine.learning import outliers
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.learning.register import Entry

_MOST_OUTLIERS = 100  # in one round


def tells_of_plans(cell: Cell) -> bool:
    """Only the decisions on bandit arms depend on a plan."""
    return bool(cell.ids) and cell.has_bandits


def of_plan(slot: int | None, entry: Entry, live: int, pinned: bool) -> Event:
    """`live` is the version that decides once the new plan, `entry`, is kept."""
    basis = f", learned from {entry.learned_slots:,} slots," if entry.learned_slots else ""
    if entry.reason:
        verdict = f"was rejected, and plan {live} stays live: {entry.reason}"
    elif pinned:
        verdict = f"was accepted, but plan {live} stays live until its pin is removed"
    else:
        verdict = f"went live under {entry.policy}"
        if entry.predicted_reward is not None:
            verdict += f", and is predicted to earn {entry.predicted_reward:.4g} a slot"
    return event(slot, None, "plan", f"Plan {entry.version}{basis} {verdict}.")


def of_pin(slot: int | None, version: int, held: bool) -> Event:
    pinned = (
        f"Plan {version} was pinned. It stays live until the pin is removed, and learning goes on beneath."
    )
    return event(slot, None, "plan", pinned if held else f"The pin was removed, and plan {version} is live.")


def of_knowledge(slot: int | None) -> Event:
    return event(
        slot, None, "changed", "All that the cell had learned was replaced with a file of knowledge."
    )


def of_counting(slot: int | None, before: Knowledge, after: Knowledge) -> Iterator[Event]:
    """What was found in the slots and imports that took `before` to `after`."""
    known = {replace(each, age=0) for each in before.held}
    for each in [each for each in after.held if replace(each, age=0) not in known][:_MOST_OUTLIERS]:
        (told,) = outliers.warnings([each])
        detail = f"{told[0].upper()}{told[1:]}. Check where that value came from."
        yield event(each.slot if each.slot >= 0 else slot, each.arm, "outlier", detail)
    if after.drifted and not after.steady and (before.steady or before.drifted != after.drifted):
        detail = (
            f"Drift: {after.drifted} changed. What was learned of them before is forgotten, and the "
            "cell learns them anew. If no change was meant, check those arms' channels and reports."
        )
        yield event(slot, None, "drift", detail)
