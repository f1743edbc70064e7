"""The lease of an attached cell's holder, and the storing of its batches."""

from slotwise_service.store import keys, scripts
from slotwise_service.store.change import Change
from slotwise_service.store.client import PATIENT, Client
from slotwise_service.store.head import Head, token

LEASE_MS = 4000
_UPLOAD_MS = 30_000  # for which the parts of a batch are kept after the latest one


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

    async def add_part(self, name: str, holder: str, offset: int, part: bytes) -> bool:
        """Keep a part of a batch, and renew the lease. Returns False if the holder has lost the cell."""
        named = {"holder": holder, "ms": LEASE_MS, "offset": offset, "part": part, "upload_ms": _UPLOAD_MS}
        return bool(await self._redis.run(scripts.ADD_PART((*_keys(name), _upload(name, holder)), **named)))

    async def take_parts(self, name: str, holder: str) -> bytes:
        """Return the parts so far as one body, and delete them."""
        return await self._redis.patiently("getdel", _upload(name, holder)) or b""


def _upload(name: str, holder: str) -> str:
    return keys.staged(name, f"upload:{holder}")


def _keys(name: str) -> tuple[str, str]:
    return keys.of_cell(name).head, keys.hold(name)
