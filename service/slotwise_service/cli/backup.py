"""`slotwise backup` and `restore`. A backup is a zip file with a manifest and a JSON member for each cell."""

import asyncio
import os
import zipfile
import zlib
from base64 import b64decode, b64encode
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

import orjson
from pydantic import BaseModel
from redis.exceptions import RedisError

from slotwise_service.base import logs
from slotwise_service.base.errors import CommandError, Problem
from slotwise_service.processes.embedded_store import InUse, embedded_store
from slotwise_service.store import embedded, keys
from slotwise_service.store.backup import Copy, Part, Restoration, copy_out
from slotwise_service.store.cells import Cells
from slotwise_service.store.client import Client
from slotwise_service.store.connection import await_store, connect
from slotwise_service.store.head import Head
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.schema import Name

_MANIFEST = "manifest.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
)


class Manifest(BaseModel):
    format: int
    cells: list[Name]


def backup(path: Path, redis_url: str | None, data_dir: Path) -> None:
    if not redis_url and not (data_dir / "appendonlydir").is_dir():
        raise CommandError(f"there is no store in {data_dir}; give --data-dir or --redis-url")
    if path.exists() and not _is_backup(path):
        raise CommandError(f"{path} exists and is not a backup; give another name")

    async def write(redis: Client) -> int:
        names = []
        with (
            _replacing(path) as draft,
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name in await Cells(redis).names():
                if copy := await copy_out(redis, name):
                    archive.writestr(f"cells/{name}.json", _encoded(copy))
                    names.append(name)
            archive.writestr(_MANIFEST, Manifest(format=keys.FORMAT_VERSION, cells=names).model_dump_json())
        return len(names)

    print(f"saved {_on_store(write, path, redis_url, data_dir, writes=False):,} cell(s) to {path}")


def restore(path: Path, redis_url: str | None, data_dir: Path, *, replace: bool) -> None:
    with _reading(path):
        archive = zipfile.ZipFile(path)
        manifest = Manifest.model_validate_json(archive.read(_MANIFEST))
    if manifest.format > keys.FORMAT_VERSION:
        raise CommandError(
            f"{path} has format {manifest.format}, newer than this release reads; upgrade Slotwise"
        )

    async def read(redis: Client) -> int:
        heads, restoration = await Cells(redis).heads(), Restoration(redis)
        if not replace and (taken := [name for name in manifest.cells if _in_use(name, heads.get(name))]):
            more = f" and {len(taken) - 1:,} more" * (len(taken) > 1)
            raise CommandError(f"the store already has cell '{taken[0]}'{more}; pass --replace to overwrite")
        try:
            for name in manifest.cells:
                with _reading(path):
                    await restoration.stage(name, _decoded(archive.read(f"cells/{name}.json")))
            for done, name in enumerate(manifest.cells):
                if not await restoration.swap_in(name, heads.get(name)):
                    raise CommandError(
                        f"cell '{name}' changed after {done:,} were restored; run again with --replace"
                    )
        finally:
            await restoration.discard()
        return len(manifest.cells)

    with archive:
        print(f"restored {_on_store(read, path, redis_url, data_dir, writes=True):,} cell(s) from {path}")


def _in_use(name: str, head: Head | None) -> bool:
    """The default cell always exists, so it counts only once it has had an arm, a slot or a setting."""
    return bool(
        head and (name != keys.DEFAULT_CELL or head.next_serial or head.slots or head.spec != CellSpec())
    )


def _encoded(copy: Copy) -> bytes:
    parts = {name: tuple(part) for name, part in copy.items()}
    return orjson.dumps(parts, lambda value: b64encode(value).decode())


def _decoded(member: bytes) -> Copy:
    parts = orjson.loads(member).items()
    return {name: Part(kind, [list(map(b64decode, row)) for row in rows]) for name, (kind, rows) in parts}


def _is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _MANIFEST in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return path.is_file() and not path.stat().st_size


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A private file that takes the place of `path` only once it is whole and on the disk."""
    with NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as draft:
        try:
            yield Path(draft.name)
            os.fsync(draft.fileno())
            os.replace(draft.name, path)
        finally:
            Path(draft.name).unlink(missing_ok=True)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CommandError(f"{path}: {error.strerror}") from None
    except _DAMAGE:
        raise CommandError(f"{path} is damaged, or is not a Slotwise backup; nothing was restored") from None


def _on_store(
    work: Callable[[Client], Awaitable[int]], path: Path, url: str | None, data_dir: Path, *, writes: bool
) -> int:
    """Run `work` on the store at `url`, or else on the embedded store, which is started if need be."""

    async def run(url: str) -> int:
        async with connect(url, writes=writes) as redis:
            return await work(redis)

    logs.configure()  # for the warning about a repaired store
    with ExitStack() as stack:
        try:
            url = url or stack.enter_context(embedded_store(data_dir))[1]
        except InUse:
            url = stack.enter_context(embedded.address(data_dir))
        await_store(url)
        try:
            return asyncio.run(run(url))
        except OSError as error:
            raise CommandError(f"{path}: {error.strerror}") from None
        except (RedisError, Problem) as error:
            raise CommandError(f"the store failed: {error}") from None
