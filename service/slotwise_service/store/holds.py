"""The lease of an attached cell's holder, and the storing of its batches."""

from slotwise_service.store import keys, scripts
from slotwise_service.store.change import Change
from slotwise_service.store.client import PATIENT, Client
from slotwise_service.store.head import Head, token

LEASE_MS = 4000


class Holds:
    def __init__(self, redis: Client) -> None:
        self._redis = redis

    async def take(self, name: str, holder: str) -> bool:
        call = scripts.TAKE_HOLD(_keys(name), holder=holder, revision=token(), ms=LEASE_MS)
        return bool(await self._redis.run(call))

    async def end(self, name: str, holder: str, *, forced: bool) -> bool:
        """Detach the holder. Unless `forced`, it returns False and does nothing while the lease runs."""
        call = scripts.END_HOLD(_keys(name), holder=holder, revision=token(), forced=int(forced))
        return bool(await self._redis.run(call))

    async def is_held(self, name: str, head: Head) -> bool:
        return bool(head.holder and await self._redis.exists(keys.hold(name)))

    async def commit(self, name: str, head: Head, change: Change) -> bool:
        """Apply the change and renew the holder's lease. Returns False if `head` is out of date."""
        call = scripts.COMMIT_BATCH(
            (*keys.of_cell(name), keys.hold(name)),
            *change.commands,
            holder=head.holder,
            old_revision=head.revision,
            ms=LEASE_MS,
        )
        return bool(await self._redis.run(call, PATIENT))


def _keys(name: str) -> tuple[str, str]:
    return keys.of_cell(name).head, keys.hold(name)
