"""Changes to cells and arms: read, check, and apply unless another change came first."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import TypeVar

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
from slotwise_service.store.snapshot import Snapshot
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.feasibility import adds_up_simply
from slotwise_solver.core.cells.limits import CellSize, cell_size
from slotwise_solver.core.cells.specs import ArmSpec, CellSpec, Scenario
from slotwise_solver.engine.plans import check_cell, check_together, limits_size
from slotwise_solver.protocol.refusals import arm_exists, no_arm
from slotwise_solver.protocol.requests import MOST_UPDATES

Result = TypeVar("Result")

_MOST_WAITING_IMPORTS = 512  # batches


class Registry:
    def __init__(self, cache: Cache) -> None:
        self._cache, self._cells = cache, cache.cells

    async def put_cell(self, name: str, spec: CellSpec) -> bool:
        """Replace the cell's settings; True if that created it."""

        async def draft() -> tuple[Change | None, bool]:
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

        return await self._apply(name, draft)

    async def put_scenario(self, name: str, scenario: Scenario, *, prune: bool) -> Differences:
        async def draft() -> tuple[Change | None, Differences]:
            now = await self._cache.current(name) if await self._cells.find(name) else None
            return await asyncio.to_thread(reconcile, now, scenario, prune=prune)

        return await self._apply(name, draft)

    async def delete_cell(self, name: str) -> None:
        await self._cells.delete(name)
        self._cache.forget(name)

    async def add_arms(self, name: str, arms: Sequence[ArmSpec]) -> tuple[list[str], int]:
        """The ids given, and how many of them were new."""

        async def draft() -> tuple[Change | None, tuple[list[str], int]]:
            head = await self._cells.head(name)
            given = await self._admit(name, head, arms)
            records = await self._cells.arm_records(name, given.ids)
            change, result = await asyncio.to_thread(_addition, head, given, records)
            return change and await self._weighed(name, head, change, given), result

        return await self._apply(name, draft)

    async def put_arm(self, name: str, arm: ArmSpec) -> bool:
        """Replace the arm, keeping its place and its record; True if that created it."""

        async def draft() -> tuple[Change | None, bool]:
            head = await self._cells.head(name)
            given = await self._admit(name, head, [arm])
            (record,) = await self._cells.arm_records(name, given.ids)
            if record is None:
                addition = _addition(head, given, [None])[0]
                return addition and await self._weighed(name, head, addition, given), True
            if formats.read_arm_record(record)[1] == given.cohorts[0].key:
                return None, False
            change = Change(head)
            change.replace_arms({given.ids[0]: (record, given.cohorts[0])})
            return await self._weighed(name, head, change.within_limits(head.spec), given), False

        return await self._apply(name, draft)

    async def remove_arm(self, name: str, arm: str) -> None:
        async def draft() -> tuple[Change, None]:
            change = Change(await self._cells.head(name))
            (record,) = await self._cells.arm_records(name, [arm])
            if record is None:
                raise no_arm(name, arm)
            change.remove_arms({arm: record})
            return change, None

        await self._apply(name, draft)

    async def replan(self, name: str, updates: int, once: str | None) -> None:
        async def draft() -> tuple[Change, None]:
            head = await self._cells.head(name)
            change = Change(head)
            change.replan(min(updates, max(MOST_UPDATES - head.updates_asked + head.updates_done, 0)))
            change.once_for(once)
            return change, None

        await self._apply(name, draft)

    async def import_transitions(self, name: str, content: bytes, once: str | None) -> int:
        async def draft() -> tuple[Change | None, int]:
            snapshot = await self._cache.current(name)
            if snapshot.head.imports - snapshot.head.learned_imports > _MOST_WAITING_IMPORTS:
                detail = (
                    "earlier imports still wait for a worker; start one, or send this once the cell is ready"
                )
                raise Problem(409, "imports_pending", detail)
            try:
                seen = await asyncio.to_thread(transition_files.read, content, snapshot.cell)
            except CsvError as error:
                raise Problem(422, "invalid_transitions", str(error)) from None
            change = Change(snapshot.head)
            change.once_for(once)
            await asyncio.to_thread(change.import_transitions, seen, snapshot.serials)
            return change if len(seen) else None, len(seen)

        return await self._apply(name, draft)

    async def planned(self, name: str, seconds: float, *, trained: bool = False) -> tuple[Head, bool]:
        """Wait at most so long for a plan that covers the changes so far; True if one is live.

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
        """The arms as a cell of their own, once the policy is known to serve them."""
        given = await asyncio.to_thread(Cell.of, head.spec, arms)
        await asyncio.to_thread(check_cell, given)
        self._cache[name].fresh_models = [cohort.model for cohort in given.cohorts]
        return given

    async def _weighed(self, name: str, head: Head, change: Change, given: Cell) -> Change:
        """Running sums spare most changes a look at the whole cell. That of its size never falls."""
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
        return change

    async def _apply(self, name: str, draft: Callable[[], Awaitable[tuple[Change | None, Result]]]) -> Result:
        held = self._cache[name]
        async with held.changing:
            for _ in range(ATTEMPTS):
                change, result = await draft()
                if change is None:
                    await self._cells.confirm(name)
                    return result
                # The next slot should find its cell ready, so that is built while slots go on.
                copy, ready = held.snapshot if held.serving else None, None
                if copy and change.only_changes_arms_of(copy.head):
                    ready = await asyncio.to_thread(roster_changes.foreseen, copy, change)
                async with held.writing:
                    if await self._cells.apply(name, change):
                        held.serving = False
                        if copy:
                            await self._refresh(name, held, ready or held.snapshot)
                        return result
        raise contended(name)

    async def _refresh(self, name: str, held: CachedCell, start: Snapshot | None) -> None:
        with suppress(RedisError, Problem):  # the change stands, and the next slot loads the cell
            held.snapshot = await self._cells.load(name, start, held.fresh_models)


def _addition(
    head: Head, given: Cell, records: Sequence[bytes | None]
) -> tuple[Change | None, tuple[list[str], int]]:
    new = {}
    for arm, place, record in zip(given.ids, given.cohort_of.tolist(), records, strict=True):
        if record is None:
            new[arm] = given.cohorts[place]
        elif formats.read_arm_record(record)[1] != given.cohorts[place].key:
            raise arm_exists(arm)
    if not new:
        return None, (given.ids, 0)
    change = Change(head)
    change.add_arms(new)
    return change.within_limits(head.spec), (given.ids, len(new))
