"""Checks a parsed report against its cell, and turns it into the arrays that the decision step takes."""

from collections.abc import Collection

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.history import MOST_LATE, MOST_REPLAYED
from slotwise_solver.core.memory import Columns
from slotwise_solver.core.report import NO_FEEDBACK, UNAVAILABLE, Feedback, Report
from slotwise_solver.engine.limits import BY_FLOW, LIMITS
from slotwise_solver.protocol.entries import SKIPPING, Entries
from slotwise_solver.protocol.numbering import Placed
from slotwise_solver.protocol.parsing import Parsed
from slotwise_solver.protocol.reports import SlotFeedback, is_given

_MOST_LATE_ROWS = 2**21  # arms x slots of lateness, since late feedback has the log read back that far


class Context(Struct, gc=False):
    """What a report is read against.

    Attributes:
        last: The last slot that the cell decided, in its own numbering.
        roster: The cell's roster token.
        departed: The arms that left since the last slot, which feedback may still name.
    """

    cell: Cell
    last: int | None
    roster: str
    departed: Collection[str]


class Reading(Struct, gc=False):
    """A report, and what was left out of it.

    Attributes:
        skipped: By arm id, why its entry was skipped; None in a cell that refuses bad entries.
        dropped: How many feedback values were about an unknown arm or an undecided slot.
    """

    report: Report
    skipped: dict[str, str] | None
    dropped: int


def resolve(parsed: Parsed, placed: Placed, context: Context, ignored: Collection[str] = ()) -> Reading:
    """Raises a Refusal that names the arm and the field. Entries of the `ignored` ids are dropped."""
    request, cell = parsed.request, context.cell
    if request.roster is not None and request.roster != context.roster:
        detail = (
            "roster: arms have joined or left since that token; read the cell's roster and its arms again"
        )
        raise Refusal(detail, "stale_roster", 409)
    entries = Entries(cell, request.roster is not None, ignored.__contains__)
    for arm, cause in parsed.left_out:
        entries.reject(
            arm if isinstance(arm, str) else cell.ids[arm] if arm < len(cell.ids) else str(arm), cause
        )
    states, levels = entries.states({} if request.states is None else request.states)
    if request.unavailable:
        places = entries.places("unavailable", request.unavailable)
        states[places[places >= 0]] = UNAVAILABLE
    backlogs = entries.of_flows("backlogs", request.backlogs) if is_given(request.backlogs) else None
    if backlogs is not None:
        if cell.links and levels is None:  # a flow learns from its reports while it has no data, too
            levels = np.repeat(states.astype(np.int16)[:, None], len(cell.resources), axis=1)
        states[backlogs == 0] = UNAVAILABLE
    delays = entries.of_flows("delays", request.delays) if is_given(request.delays) else None
    limits: Columns = {}
    for name, limit in LIMITS.items():
        value = getattr(request, name)
        if value is None:
            continue
        if name not in BY_FLOW:
            limits |= {name: limit.read(cell, value)} if value != {} else {}
        elif len(value):
            numbers = entries.of_flows(name, value, BY_FLOW[name])
            limits |= {name: numbers} if cell.flows else {}
    previous, late = (
        _by_slot(entries, request.feedback, placed, context, ignored)
        if request.feedback
        else (NO_FEEDBACK, ())
    )
    report = Report(placed.slot, states, previous, levels, backlogs, delays, limits or None, late)
    return Reading(report, entries.skipped if entries.skips else None, entries.dropped)


def _by_slot(
    entries: Entries,
    feedbacks: SlotFeedback | list[SlotFeedback],
    placed: Placed,
    context: Context,
    ignored: Collection[str],
) -> tuple[Feedback, tuple[tuple[int, Feedback], ...]]:
    """The feedback on the previous slot, and on earlier ones."""
    by_slot: dict[int | None, Feedback] = {}
    for given in feedbacks if isinstance(feedbacks, list) else [feedbacks]:
        slot = context.last if given.slot is None else _slot_of(given.slot, placed, context, entries)
        if slot is None and given.slot is not None:
            entries.dropped += _value_count(given)
            continue
        # The roster of an earlier slot is no longer known, so no unknown id is an error there.
        entries.ignores = (
            {*context.departed, *ignored}.__contains__ if slot == context.last else lambda _: True
        )
        before, feedback = entries.dropped, _feedback(entries, given, max(placed.slot - (slot or 0), 1))
        by_slot[slot] = by_slot[slot].amended(feedback) if slot in by_slot else feedback
        entries.dropped = before + _value_count(given) if slot is None else entries.dropped
    previous = by_slot.pop(context.last, NO_FEEDBACK)
    return previous, tuple(sorted((slot, late) for slot, late in by_slot.items() if slot is not None))


def _slot_of(number: int, placed: Placed, context: Context, entries: Entries) -> int | None:
    """The cell's own number for the slot that feedback names.

    Returns None if the cell cannot have decided that slot in this epoch, or can no longer revise it.
    """
    modulus, behind = context.cell.spec.slot_modulus, placed.number - number
    slot = placed.slot - (behind % modulus if modulus else behind)
    if context.last is None or context.last < placed.epoch.first:
        return None
    reach = MOST_REPLAYED if context.cell.states.hidden else MOST_LATE
    if slot != context.last and not 0 < placed.slot - slot <= reach:
        if not entries.skips:
            cause = f"{number} is not one of the {reach:,} slots before {placed.number}; leave it out"
            raise Refusal(f"feedback.slot: {cause}. {SKIPPING}")
        return None
    within = slot == context.last or (placed.slot - slot) * len(context.cell.ids) <= _MOST_LATE_ROWS
    return slot if within and placed.epoch.first <= slot <= context.last else None


def _feedback(entries: Entries, given: SlotFeedback, slots_ago: int) -> Feedback:
    return Feedback(
        rewards=entries.numbers("feedback.rewards", given.rewards) if is_given(given.rewards) else None,
        penalties=entries.numbers("feedback.penalties", given.penalties)
        if is_given(given.penalties)
        else None,
        acks=entries.numbers("feedback.acks", given.acks) if given.acks else None,
        applied=None if given.applied is None else entries.actions("feedback.applied", given.applied),
        delivered=entries.delivered(given.delivered, slots_ago) if is_given(given.delivered) else None,
    )


def _value_count(given: SlotFeedback) -> int:
    return sum(len(part) for name, part in asdict(given).items() if name != "slot" and is_given(part))
