"""Running the embedded store on a data directory."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from slotwise_service.base.errors import CommandError
from slotwise_service.processes.children import Child, evict, try_lock
from slotwise_service.store import embedded, repair
from slotwise_service.store.connection import await_store
from slotwise_service.store.embedded import Settings

log = logging.getLogger("slotwise.store")

_DEFAULTS = Settings()


class InUse(CommandError):
    """Another running command holds the data directory's lock."""


class Store(Child):
    """The store's process.

    Under `fsync_always` a write to a full disk ends the server, so it is run read-only until there is room.
    """

    def __init__(self, program: str, data_dir: Path, settings: Settings, lock: IO[bytes]) -> None:
        self._program, self._data_dir, self._settings = program, data_dir, settings
        self._read_only = self._must_not_write()
        super().__init__("store", self._command(), folder=data_dir, lock=lock)

    def _must_not_write(self) -> bool:
        return self._settings.fsync_always and embedded.is_full(self._data_dir)

    def _command(self) -> list[str]:
        return embedded.command(self._program, self._settings, read_only=self._read_only)

    def revive(self) -> int | None:
        embedded.flush(self._data_dir)
        if self._read_only and not self._must_not_write():
            self.stop()
        if self.exit_code is not None:
            self._read_only = self._must_not_write()
            self.command = self._command()
        return super().revive()


@contextmanager
def embedded_store(data_dir: Path, settings: Settings = _DEFAULTS) -> Iterator[tuple[Store, str]]:
    """The store's process and its URL, once it answers."""
    with ExitStack() as stack:
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            own, inherited = (
                stack.enter_context((data_dir / name).open("a+b")) for name in ("serve.lock", "store.lock")
            )
        except OSError as error:
            raise CommandError(f"cannot use the data directory {data_dir}: {error.strerror}") from None
        if not try_lock(own):
            raise InUse(f"another `slotwise serve` is using {data_dir}; stop it, or give another --data-dir")
        evict(inherited)
        programs = embedded.programs()
        repair.mend(data_dir, programs[-1])
        url = stack.enter_context(embedded.address(data_dir))
        # A server exits, and changes nothing, if the files are in an RDB version that it does not know.
        for program in programs:
            store = Store(program, data_dir, settings, inherited)
            stack.callback(store.stop)
            if _starts(store, url):
                yield store, url
                return
            if program != programs[-1]:
                log.warning(
                    "a server did not open the store, so the next is tried", extra={"program": program}
                )
        raise CommandError(f"the embedded store stopped; see {data_dir / 'store.log'}")


def _starts(store: Store, url: str) -> bool:
    try:
        await_store(url, lambda: None if store.exit_code is None else "it stopped")
    except CommandError:
        if store.exit_code is None:
            raise
        return False
    return True
