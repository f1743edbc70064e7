"""Running the embedded store on a data directory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from slotwise_service.base.errors import CommandError
from slotwise_service.processes.children import Child, evict, try_lock
from slotwise_service.store import embedded, repair
from slotwise_service.store.connection import await_store
from slotwise_service.store.embedded import Settings

_DEFAULTS = Settings()


class InUse(CommandError):
    """A running command has the data directory."""


class Store(Child):
    """Under `fsync_always` a write to a full disk ends the server, so until there is room it takes none."""

    def __init__(self, data_dir: Path, settings: Settings, lock: IO[bytes]) -> None:
        self._data_dir, self._settings = data_dir, settings
        self._read_only = self._must_not_write()
        super().__init__("store", self._command(), folder=data_dir, lock=lock)

    def _must_not_write(self) -> bool:
        return self._settings.fsync_always and embedded.is_full(self._data_dir)

    def _command(self) -> list[str]:
        return embedded.command(self._settings, read_only=self._read_only)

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
        repair.mend(data_dir)
        store = Store(data_dir, settings, inherited)
        stack.callback(store.stop)
        url = stack.enter_context(embedded.address(data_dir))
        gone = f"the embedded store stopped; see {data_dir / 'store.log'}"
        await_store(url, lambda: None if store.exit_code is None else gone)
        yield store, url
