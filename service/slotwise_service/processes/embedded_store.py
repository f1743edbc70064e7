"""Running the embedded store on a data directory."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from slotwise_service.base.errors import CommandError
from slotwise_service.processes.children import Child, evict, try_lock
from slotwise_service.store import embedded, repair
from slotwise_service.store.connection import await_store
from slotwise_service.store.embedded import Settings

_DEFAULTS = Settings()


class InUse(CommandError):
    """A running command has the data directory."""


@contextmanager
def embedded_store(data_dir: Path, settings: Settings = _DEFAULTS) -> Iterator[tuple[Child, str]]:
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
        store = Child("store", embedded.command(settings), folder=data_dir, lock=inherited)
        stack.callback(store.stop)
        url = stack.enter_context(embedded.address(data_dir))
        gone = f"the embedded store stopped; see {data_dir / 'store.log'}"
        await_store(url, lambda: None if store.exit_code is None else gone)
        yield store, url
