"""Keep a wild reward or penalty out of the counts, until it has recurred often enough to be real.

A model's *bulk* is the range of the values that it has counted, widened to the third lowest and the third
highest of the new ones. Values of one slot count as one there. A value is an outlier if it lies more than
`_REACH` widths of the bulk outside it, so one that is counted moves a mean of n by at most 5 widths / n.

An outlier is held, and is screened again with each new batch. So the third of its size brings in all three,
and a reward that is rare and really large counts in full. One that does not recur lapses.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct, structs

from slotwise_solver.core.arrays import Bools, Floats, Ints
from slotwise_solver.core.models.counts import Counts, hull
from slotwise_solver.core.models.transitions import Transitions
from slotwise_solver.engine.journal.notes import Event
from slotwise_solver.engine.journal.outliers import outlier_events, outlier_warnings
from slotwise_solver.engine.learning.owners import Learners, family_of
from slotwise_solver.engine.wild_values import LAPSES_AFTER, SIGHTINGS, Finding

_QUANTITIES = ("reward", "penalty")  # the columns of `Transitions`, in the order of the moments
_REACH = 4.0
_WELL_TRIED = 30  # With fewer tries of an action, or no width of its own, a model goes by its family's bulk.
_FEWEST = 12  # A family with fewer values than this has no outliers.
_TRIAL_TRIES, _TRIAL_SLOTS = 200, 1000  # A high reward's trial ends with either, for each sighting.
_MOST_OF_A_MODEL, _MOST_HELD = 16, 1024
_EFFECT = "it is not learned from"


class Outlier(Struct, frozen=True):
    """`key` names its model's counts, `slot` is as in `Transitions`, and `age` is in slots."""

    key: str
    arm: str
    quantity: str
    state: int
    action: int
    value: float
    slot: int
    age: int = 0


def screen(
    learners: Learners, counted: Mapping[str, Counts], seen: Transitions, held: Sequence[Outlier]
) -> tuple[Transitions, list[Outlier], list[Outlier]]:
    """`seen` with NaN for its outliers, the outliers to hold now, and those that turned out to be real.

    `counted` has each learner's counts so far.
    """
    keys, kept, released = list(learners.cohorts), list[Outlier](), list[Outlier]()
    numbers = {key: number for number, key in enumerate(keys)}
    # The models of other kinds have their rewards given, and reports of them teach nothing.
    reported = np.array([*(cohort.model.unknown_rewards for cohort in learners.cohorts.values()), False])
    owners = learners.numbers[seen.arm]
    for place, quantity in enumerate(_QUANTITIES):
        column: Floats = getattr(seen, quantity)
        rows = np.flatnonzero(reported[owners] & ~np.isnan(column))
        waiting = [each for each in held if each.quantity == quantity and each.key in numbers]
        if not len(rows):
            kept += waiting
            continue
        wild = _are_wild(
            [(family_of(key), counted[key].span[place], counted[key].moments[place, 0]) for key in keys],
            np.append(owners[rows], [numbers[each.key] for each in waiting]).astype(np.int64),
            np.append(seen.action[rows], [each.action for each in waiting]).astype(np.int64),
            np.append(column[rows], [each.value for each in waiting]),
            np.append(seen.slot[rows], [each.slot for each in waiting]).astype(np.int64),
        )
        for outlier, still in zip(waiting, wild[len(rows) :].tolist(), strict=True):
            (kept if still else released).append(outlier)
        if len(rows := rows[wild[: len(rows)]]):
            for row in rows[-_MOST_HELD:].tolist():
                where = int(seen.state[row]), int(seen.action[row]), float(column[row]), int(seen.slot[row])
                kept.append(Outlier(keys[owners[row]], learners.cell.ids[seen.arm[row]], quantity, *where))
            column = column.copy()
            column[rows] = np.nan
            seen = replace(seen, **{quantity: column})  # type: ignore[arg-type]
    return seen, _newest(kept), released


def _are_wild(
    models: Sequence[tuple[str, Floats, Floats]], owners: Ints, actions: Ints, values: Floats, slots: Ints
) -> Bools:
    """`models` has each one's family, span [2] and counts [A, S]. The other arrays have one entry a value."""
    sightings = np.where(slots < 0, -1 - np.arange(len(slots)), slots)  # each imported row is one by itself
    families = np.unique([family for family, _, _ in models], return_inverse=True)[1]
    spans = np.array([span for _, span, _ in models])
    own = hull(spans, _bulks(owners, values, sightings, len(models)))
    shared = _bulks(families[owners], values, sightings, families.max() + 1)
    np.fmin.at(shared[:, 0], families, spans[:, 0])
    np.fmax.at(shared[:, 1], families, spans[:, 1])

    tries = np.zeros((len(models), max(actions.max() + 1, *(len(counts) for _, _, counts in models))))
    for row, (_, _, counts) in zip(tries, models, strict=True):
        row[: len(counts)] = counts.sum(axis=1)
    np.add.at(tries, (owners, actions), 1.0)
    alone = (tries[owners, actions] >= _WELL_TRIED) & (own[:, 1] > own[:, 0])[owners]
    low, high = np.where(alone[:, None], own[owners], hull(own, shared[families])[owners]).T
    reach = _REACH * (high - low) + 1e-9 * np.abs(high)
    enough = np.bincount(families, tries.sum(axis=1))[families[owners]] >= _FEWEST
    wild: Bools = enough & ((values < low - reach) | (values > high + reach))
    return wild


def _bulks(owners: Ints, values: Floats, sightings: Ints, count: int) -> Floats:
    """[count, 2]: each owner's third lowest and third highest sighting; NaN if it has too few."""
    found = np.full((count, 2), np.nan)
    for side, sign in enumerate((-1, 1)):
        left = sign * values
        for _ in range(SIGHTINGS):
            highest, sighting = np.full(count, -np.inf), np.zeros(count, np.int64)
            np.maximum.at(highest, owners, left)
            at_the_top = left == highest[owners]
            sighting[owners[at_the_top]] = sightings[at_the_top]
            left = np.where(sightings == sighting[owners], -np.inf, left)
        found[:, side] = np.where(highest > -np.inf, sign * highest, np.nan)
    # With three or four values the two ends cross, and one of them is an extreme.
    return np.where(found[:, :1] <= found[:, 1:], found, np.nan)


def _newest(outliers: Sequence[Outlier]) -> list[Outlier]:
    """No model can crowd out the outliers of the others."""
    by_model: dict[str, list[Outlier]] = {}
    for outlier in outliers:
        by_model.setdefault(outlier.key, []).append(outlier)
    return [each for own in by_model.values() for each in own[-_MOST_OF_A_MODEL:]][-_MOST_HELD:]


def aged(held: Sequence[Outlier], slots: int) -> list[Outlier]:
    return [structs.replace(each, age=each.age + slots) for each in held if each.age + slots < LAPSES_AFTER]


def with_value(counts: Counts, outlier: Outlier) -> Counts:
    """The counts with a released outlier's value. Its transition was counted when it came."""
    added, place = Counts.empty(*counts.shape), _QUANTITIES.index(outlier.quantity)
    if outlier.action < counts.shape[0] and outlier.state < counts.shape[1]:
        added.moments[place, :, outlier.action, outlier.state] = outlier.value ** np.arange(3)
        added.span[place] = outlier.value
    return counts + added


def hopes(own: Counts, family: Counts, held: Sequence[Outlier]) -> Floats | float:
    """[A, S]: what the model's high outliers would add to its mean rewards, up to twice its family's span.

    An action that is seldom tried would never show its rare reward again. So the draws that explore take the
    outlier as real until the action has been tried well, which bounds the cost of a false one.
    """
    high = [each for each in held if each.quantity == "reward" and each.value > family.span[0, 1]]
    if not high:
        return 0.0
    found, counts = np.zeros(own.shape), own.moments[0, 0]
    for each in high:
        tries = counts[each.action].sum() if each.action < len(counts) else np.inf
        if max(tries / _TRIAL_TRIES, each.age / _TRIAL_SLOTS) < len(high):
            found[each.action, each.state] += each.value / (1 + counts[each.action, each.state])
    return np.clip(found, 0, 2 * np.ptp(family.span[0]))


def warnings(held: Sequence[Outlier]) -> Iterator[str]:
    return outlier_warnings(_findings(sorted(held, key=lambda each: each.age)), _EFFECT)


def events(before: Sequence[Outlier], after: Sequence[Outlier], last_slot: int | None) -> Iterator[Event]:
    """An event for each outlier that was not held `before`."""
    known = {structs.replace(each, age=0) for each in before}
    new = [each for each in after if structs.replace(each, age=0) not in known]
    return outlier_events(_findings(new), _EFFECT, last_slot)


def _findings(held: Sequence[Outlier]) -> list[Finding]:
    return [Finding(each.arm, each.quantity, each.value, each.slot) for each in held]
