"""Changes to cells and arms: read, check, and apply unless another change came first."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

from redis.exceptions import RedisError

from slotwise_service.base.csv_tables import CsvError
from slotwise_service.base.errors import Problem, contended, no_cell
from slotwise_service.cells import roster_changes, transition_files
from slotwise_service.cells.cache import Cache, CachedCell
from slotwise_service.cells.scenario_diff import Differences, reconcile
from slotwise_service.store import formats
from slotwise_service.store.cells import ATTEMPTS
from slotwise_service.store.change import Change
from slotwise_service.store.head import Head
from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.feasibility import adds_up_simply
from slotwise_solver.core.cells.limits import CellSize, cell_size
from slotwise_solver.core.cells.specs import CellSpec, Scenario
from slotwise_solver.engine.plans import check_cell, check_together, limits_size
from slotwise_solver.protocol.packing import knowledge
from slotwise_solver.protocol.refusals import arm_exists, no_arm
from slotwise_solver.protocol.requests import MOST_UPDATES

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Draft = tuple[Change | None, Result]  # the change to store, if any, and what to return once it is stored

_MOST_WAITING_IMPORTS = 512  # batches


def _transaction(
    draft: Callable[Concatenate["Registry", str, Arguments], Awaitable[Draft[Result]]],
) -> Callable[Concatenate["Registry", str, Arguments], Awaitable[Result]]:
    """Commit the change that a method drafts. If another change came first, run the method again."""

    @wraps(draft)
    async def run(self: "Registry", name: str, /, *args: Arguments.args, **named: Arguments.kwargs) -> Result:
        held = self._cache[name]
        async with held.changing:
            for _ in range(ATTEMPTS):
                change, result = await draft(self, name, *args, **named)
                if change is None:
                    await self._cells.confirm(name)
                if change is None or await self._commit(name, held, change):
                    return result
        raise contended(name)

    return run


class Registry:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._cells = cache, cache.cells

    @_transaction
    async def put_cell(self, name: str, spec: CellSpec) -> Draft[bool]:
        """Replace the cell's settings; True if that created it."""
        if await self._cells.find(name) is None:
            check_cell(empty := Cell.of(spec, []))
            check_together(empty)
            change = Change(None)
            change.create(spec)
            return change, True
        snapshot = await self._cache.current(name)
        wanted = spec.sized_like(snapshot.head.spec)
        if wanted.same_as(snapshot.head.spec):
            return None, False
        changed = await asyncio.to_thread(snapshot.cell.with_spec, wanted)
        await asyncio.to_thread(check_cell, changed)
        change = Change(snapshot.head)
        change.configure(wanted)
        change.weigh(await asyncio.to_thread(check_together, changed))
        return change.within_limits(wanted), False

    @_transaction
    async def put_scenario(self, name: str, scenario: Scenario, *, prune: bool) -> Draft[Differences]:
        now = await self._cache.current(name) if await self._cells.find(name) else None
        return await asyncio.to_thread(reconcile, now, scenario, prune=prune)

    async def delete_cell(self, name: str) -> None:
        await self._cells.delete(name)
        self._cache.forget(name)

    @_transaction
    async def add_arms(self, name: str, arms: Sequence[ArmSpec]) -> Draft[tuple[list[str], int]]:
        """Register the arms. The result is their ids, and how many of them were new."""
        head = await self._cells.head(name)
        given = await self._admit(name, head, arms)
        records = await self._cells.arm_records(name, given.ids)
        if change := await asyncio.to_thread(_addition, head, given, records):
            await self._check_totals(name, head, change, given)
        return change, (given.ids, records.count(None))

    @_transaction
    async def put_arm(self, name: str, arm: ArmSpec) -> Draft[bool]:
        """Replace the arm, keeping its place and its statistics; True if that created it."""
        head = await self._cells.head(name)
        given = await self._admit(name, head, [arm])
        (record,) = await self._cells.arm_records(name, given.ids)
        change = Change(head)
        if record is None:
            change.add_arms(given.members)
        elif formats.read_arm_record(record)[1] != given.cohorts[0].key:
            change.replace_arms({given.ids[0]: (record, given.cohorts[0])})
        else:
            return None, False
        await self._check_totals(name, head, change.within_limits(head.spec), given)
        return change, record is None

    @_transaction
    async def remove_arm(self, name: str, arm: str) -> Draft[None]:
        change = Change(await self._cells.head(name))
        (record,) = await self._cells.arm_records(name, [arm])
        if record is None:
            raise no_arm(name, arm)
        change.remove_arms({arm: record})
        change.allow_on_full_store()
        return change, None

    @_transaction
    async def replan(self, name: str, updates: int, once: str | None) -> Draft[None]:
        head = await self._cells.head(name)
        change = Change(head)
        change.replan(min(updates, max(MOST_UPDATES - head.updates_asked + head.updates_done, 0)))
        change.once_for(once)
        return change, None

    @_transaction
    async def import_transitions(self, name: str, content: bytes, once: str | None) -> Draft[int]:
        snapshot = await self._cache.current(name)
        if snapshot.head.imports - snapshot.head.learned_imports > _MOST_WAITING_IMPORTS:
            detail = "earlier imports still wait for a worker; start one, or send this once the cell is ready"
            raise Problem(409, "imports_pending", detail)
        try:
            seen = await asyncio.to_thread(transition_files.read, content, snapshot.cell)
        except CsvError as error:
            raise Problem(422, "invalid_transitions", str(error)) from None
        change = Change(snapshot.head)
        change.once_for(once)
        await asyncio.to_thread(change.import_transitions, seen, snapshot.serials)
        return change if len(seen) else None, len(seen)

    @_transaction
    async def replace_knowledge(self, name: str, content: bytes) -> Draft[None]:
        snapshot = await self._cache.current(name)
        change = Change(snapshot.head)
        await asyncio.to_thread(lambda: change.replace_knowledge(knowledge.from_file(content, snapshot.cell)))
        return change, None

    async def planned(self, name: str, seconds: float, *, trained: bool = False) -> tuple[Head, bool]:
        """Wait up to `seconds` for a plan that covers the changes so far; True if one is live.

        With `trained`, it must also have the gradient updates that were asked for.
        """
        deadline, pause = time.monotonic() + seconds, 0.002
        head = first = await self._cells.head(name)

        def live() -> bool:
            return head.planned >= first.changes and (not trained or head.updates_done >= first.updates_asked)

        while not live() and not head.failure and time.monotonic() < deadline:
            await asyncio.sleep(pause)
            pause = min(pause * 1.3, 0.1)
            if (head := await self._cells.head(name)).epoch != first.epoch:
                raise no_cell(name)
        if seconds and live():
            await self._cells.bind_plan(name)
            held = self._cache[name]
            if held.snapshot and held.snapshot.head.setup == head.setup:
                await asyncio.wait([self._cache.fetch_plan(name, held)])
            else:  # so that the first slot finds its cell ready
                await self._cache.current(name)
        return head, live()

    async def _admit(self, name: str, head: Head, arms: Sequence[ArmSpec]) -> Cell:
        """Check that the cell's policy can serve the arms, and return them as a cell of their own."""
        given = await asyncio.to_thread(Cell.of, head.spec, arms)
        await asyncio.to_thread(check_cell, given)
        self._cache[name].fresh_models = [cohort.model for cohort in given.cohorts]
        return given

    async def _check_totals(self, name: str, head: Head, change: Change, given: Cell) -> None:
        """Check that the cell still fits its limits with the `given` arms, and record its size in the change.

        The head's running sums settle most changes. Its size is only an upper bound, since removals do not
        lower it, so the whole cell is checked when that bound is too large or the promises interact.
        """
        total = CellSize(head.work, head.rows) + await asyncio.to_thread(cell_size, head.spec, given.cohorts)
        simple = not (
            head.intricate or head.spec.slices or head.spec.max_grants or limits_size(head.spec)
        ) and all(map(adds_up_simply, given.cohorts))
        if not (simple and total.fits):
            cell = (await self._cache.current(name)).cell
            total = await asyncio.to_thread(
                lambda: check_together(cell.with_arms(cell.members | given.members))
            )
        change.weigh(total)

    async def _commit(self, name: str, held: CachedCell, change: Change) -> bool:
        """Store the change, and return False if another change came first."""
        # If this process is serving slots, lay out the changed cell on a thread while they go on.
        copy, ready = held.snapshot if held.serving else None, None
        if copy and change.only_changes_arms_of(copy.head):
            ready = await asyncio.to_thread(roster_changes.snapshot_after, copy, change)
        async with held.writing:
            if not await self._cells.apply(name, change):
                return False
            held.serving = False
            if copy:
                with suppress(RedisError, Problem):  # The change stands, and the next slot loads the cell.
                    held.snapshot = await self._cells.load(name, ready or held.snapshot, held.fresh_models)
        return True


def _addition(head: Head, given: Cell, records: Sequence[bytes | None]) -> Change | None:
    """Add the given arms that have no stored record. Any other must equal its record."""
    new = {}
    for (arm, cohort), record in zip(given.members.items(), records, strict=True):
        if record is None:
            new[arm] = cohort
        elif formats.read_arm_record(record)[1] != cohort.key:
            raise arm_exists(arm)
    if not new:
        return None
    change = Change(head)
    change.add_arms(new)
    return change.within_limits(head.spec)
