"""Reading and writing cells. Every write is one script, which first checks that its inputs are current."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import replace

from slotwise_service.base.errors import contended, no_cell
from slotwise_service.store import keys, scripts
from slotwise_service.store.change import Change
from slotwise_service.store.client import PATIENT, Client
from slotwise_service.store.hazards import hazards
from slotwise_service.store.head import FIELDS, Head
from slotwise_service.store.jobs import Jobs
from slotwise_service.store.snapshot import Snapshot, StoredArms
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.models.model import Model
from slotwise_solver.engine.live_plan import LivePlan
from slotwise_solver.engine.plans import go_live
from slotwise_solver.protocol.packing.plans import unpack_plan

ATTEMPTS = 50
"""How often a request starts over when other writers keep getting in first."""

BATCH = 100
"""How many cells are read at once."""


class Cells:
    def __init__(self, redis: Client) -> None:
        self._redis, self.jobs = redis, Jobs(redis)

    async def find(self, name: str) -> Head | None:
        values = await self._redis.hmget(keys.of_cell(name).head, FIELDS)
        if values[0] is not None:
            return Head.parse(values)
        if name != keys.DEFAULT_CELL:
            return None
        creation = Change(None)
        creation.create(CellSpec())
        await self.apply(name, creation)
        return await self.find(name)

    async def head(self, name: str) -> Head:
        if (head := await self.find(name)) is None:
            raise no_cell(name)
        return head

    async def names(self) -> list[str]:
        """The cells' names, sorted. A cell that was just deleted may still be listed."""
        await self.find(keys.DEFAULT_CELL)
        return sorted(name.decode() for name in await self._redis.smembers(keys.CELLS))

    async def heads(self) -> dict[str, Head]:
        """Every cell's head, by name. They are read and parsed in batches, with slots served between."""
        names = await self.names()
        heads: dict[str, Head] = {}
        for start in range(0, len(names), BATCH):
            batch = names[start : start + BATCH]
            rows = await self._redis.each([("hmget", keys.of_cell(name).head, FIELDS) for name in batch])
            heads |= {
                name: Head.parse(row) for name, row in zip(batch, rows, strict=True) if row[0] is not None
            }
        return heads

    async def arm_records(self, name: str, ids: Sequence[str]) -> list[bytes | None]:
        return list(await self._redis.patiently("hmget", keys.of_cell(name).arms, ids)) if ids else []

    async def apply(self, name: str, change: Change) -> bool:
        """Returns False, with nothing changed, if another change came first."""
        # The list of cells and the job queue lie outside the cell's hash slot, and so outside its script.
        # A listed cell that is not there is skipped, and the worker's sweep makes up for a lost job.
        if change.creates_cell or not await self._redis.sismember(keys.CELLS, name):
            await self._redis.sadd(keys.CELLS, name)  # A full store refuses this even for a listed cell.
            if self._redis.min_replicas:  # in a cluster, that list has replicas of its own
                await self._redis.confirm(keys.CELLS)
        if not await self._redis.run(change.call(name)):
            return False
        await self.jobs.add(name)
        return True

    async def delete(self, name: str) -> None:
        await self._redis.run(scripts.DELETE(keys.of_cell(name), epoch=(await self.head(name)).epoch))
        await self.jobs.add(name)  # a worker drops its copy
        await self._redis.srem(keys.CELLS, name)
        if await self._redis.exists(keys.of_cell(name).head):  # it has just been made again
            await self._redis.sadd(keys.CELLS, name)

    async def load(self, name: str, held: Snapshot | None = None, spare: Iterable[Model] = ()) -> Snapshot:
        """The cell as it is now. The unchanged parts of `held`, and the models in `spare`, are reused."""
        head = await self.head(name)
        if held and (held.head.revision, held.head.plan_version) == (head.revision, head.plan_version):
            return replace(held, head=head)
        setup, version = (held.head.setup, held.head.plan_version) if held else ("", "")
        read = scripts.READ(keys.of_cell(name), *FIELDS, setup=setup, plan_version=version)
        for _ in range(ATTEMPTS):
            found = await self._redis.run(read, PATIENT)
            if found is None:
                await self.head(name)  # raises, or creates the default cell
                continue
            (_, _, *values), arms, plan, departed, memory = found
            head = Head.parse(values)
            if held and arms is None:
                cell, serials, live = held.cell, held.serials, held.plan
            else:
                roster = await asyncio.to_thread(StoredArms, arms)
                at_hand = [*spare, *(cohort.model for cohort in held.cell.cohorts)] if held else spare
                resources = tuple(head.spec.capacities)
                known = {model.key: model for model in at_hand if model.resources == resources}
                missing = list(roster.model_keys - known.keys())
                fetched = (
                    await self._redis.patiently("hmget", keys.of_cell(name).models, missing)
                    if missing
                    else []
                )
                if None in fetched:  # its last arm left just now
                    continue
                stored = dict(zip(missing, fetched, strict=True))
                cell = await asyncio.to_thread(roster.cell, head.spec, known, stored)
                serials, live = roster.serials, None
            if live is None or plan is not None:
                live = await asyncio.to_thread(_live, cell, plan)
            gone = frozenset(arm.decode() for arm in departed)
            return Snapshot(head, cell, live, memory, serials, gone)
        raise contended(name)

    async def newer_plan(self, name: str, held: Snapshot) -> tuple[Head, LivePlan] | None:
        """The head, and its plan laid over the arms of `held`; None if the settings have changed too."""
        *values, plan = await self._redis.patiently("hmget", keys.of_cell(name).head, [*FIELDS, "plan"])
        if values[0] is None or (head := Head.parse(values)).epoch != held.head.epoch:
            return None
        if not head.spec.same_as(held.head.spec):
            return None
        return head, await asyncio.to_thread(_live, held.cell, plan)

    async def bind_plan(self, name: str) -> None:
        """From now on, no slot is decided with an older plan than the present one."""
        await self._redis.hdel(keys.of_cell(name).head, "binding_at")

    async def confirm(self, name: str) -> None:
        """Raises unless the cell's writes are durable. Call it before answering a repeated request."""
        await self._redis.confirm(keys.of_cell(name).head)

    async def hazards(self, name: str) -> list[str]:
        return await hazards(self._redis, keys.of_cell(name).head)

    async def check_writable(self) -> None:
        """Raises unless every primary takes a write."""
        await self._redis.check_format()
        topology = self._redis.linked().topology
        probes = (self._redis.run(scripts.PROBE([keys.probe(slots)])) for _, slots in topology.primaries)
        for outcome in await asyncio.gather(*probes, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome


def _live(cell: Cell, plan: bytes | None) -> LivePlan:
    return go_live(cell, unpack_plan(plan, cell.spec))
