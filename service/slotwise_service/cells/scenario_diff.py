"""The one change that brings a cell to a scenario."""

from dataclasses import dataclass

from slotwise_service.store import formats
from slotwise_service.store.change import Change
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.engine.plans import check_cell, check_together


@dataclass(frozen=True)
class Differences:
    """Counts of arms. The `unlisted` are in the cell and not in the scenario, and stay."""

    created: int
    changed: int
    removed: int
    unlisted: int


def reconcile(now: Snapshot | None, scenario: Scenario, *, prune: bool) -> tuple[Change | None, Differences]:
    """The change is None if the cell already matches. An invalid result raises a Refusal."""
    spec = scenario.cell.sized_like(now.head.spec) if now else scenario.cell
    given = Cell.of(spec, scenario.arms)
    check_cell(given)
    wanted = given.members
    present = now.cell if now else Cell.of(spec, [])
    records = {
        arm: formats.arm_record(serial, present.cohorts[place].key)
        for arm, serial, place in zip(
            present.ids, now.serials.tolist() if now else [], present.cohort_of.tolist(), strict=True
        )
    }
    new = {arm: cohort for arm, cohort in wanted.items() if arm not in records}
    changed = {
        arm: (record, wanted[arm])
        for arm, record in records.items()
        if arm in wanted and formats.read_arm_record(record)[1] != wanted[arm].key
    }
    others = [arm for arm in records if arm not in wanted]
    removed, unlisted = (others, []) if prune else ([], others)
    members = present.members
    staying = present.with_arms({arm: members[arm] for arm in unlisted}).with_spec(spec)
    check_cell(staying)
    total = check_together(given.with_arms(staying.members | wanted))

    differences = Differences(len(new), len(changed), len(removed), len(unlisted))
    if now and spec.same_as(now.head.spec) and not (new or changed or removed):
        return None, differences
    change = Change(now.head if now else None)
    (change.configure if now else change.create)(spec)
    change.add_arms(new)
    change.replace_arms(changed)
    change.remove_arms({arm: records[arm] for arm in removed})
    change.weigh(total)
    return change.within_limits(spec), differences
