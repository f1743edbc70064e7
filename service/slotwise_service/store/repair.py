"""Mending the end of the embedded store's append-only file, as a power cut or a full disk leaves it."""

import logging
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

from slotwise_service.base.errors import CommandError

log = logging.getLogger("slotwise")

_WRITE = b"*1\r\n$5\r\nMULTI\r\n"  # starts each script's changes in the file
_HOLE = bytes(512)  # a sector that was never written
_PIECE = 2**24  # bytes that are read at once


def mend(data_dir: Path, program: str) -> None:
    """Set aside what follows the last whole write. The store must not be running.

    `program` is a server, whose checker finds the damage.
    During a rewrite there are several files, and the later ones build on the end of the first.
    """
    files = _files(data_dir)
    while files and (sound := _sound_bytes(files[0], program)) is None:
        del files[0]
    if not files:
        return
    assert sound is not None
    (path, *newer), lost = files, sum(file.stat().st_size for file in files) - sound
    with path.open("rb") as file:
        file.seek(sound)
        tail = file.read(_PIECE)
    # A power cut can leave whole writes after an unwritten sector. Any other damage that is followed by
    # whole writes is not a torn end, and cutting there might lose a great deal.
    later = tail.count(_WRITE, 1)
    if (later and _HOLE not in tail[: tail.index(_WRITE, 1)]) or ((later or newer) and lost > 4 * _PIECE):
        raise CommandError(
            f"{path} is damaged at byte {sound:,}, and has whole writes after that; restore a backup, or to "
            f"give those up keep a copy and run `truncate --size {sound}` on it"
            + "".join(f", and `truncate --size 0` on {file.name}" for file in newer)
        )
    aside = data_dir / f"damaged-tail-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{sound}.aof"
    _move_ends({path: sound} | dict.fromkeys(newer, 0), aside)
    with aside.open("rb") as file:
        tail = file.read(_PIECE)
    cells = sorted({name.decode() for name in re.findall(rb"slotwise:\{([\w.:@-]+)\}", tail)})
    log.warning(
        "the store's file had a damaged end, which is set aside; the last slots and changes in it are lost",
        extra={
            "bytes": lost,
            "legible_writes": tail.count(_WRITE),
            "cells": cells[:20],
            "kept_in": str(aside),
        },
    )


def _move_ends(starts: dict[Path, int], aside: Path) -> None:
    """The damaged file is cut last, so that if this is killed midway the next start finds the damage."""
    try:
        with aside.open("wb") as kept:
            for path, start in starts.items():
                with path.open("rb") as file:
                    file.seek(start)
                    shutil.copyfileobj(file, kept)
            kept.flush()
            os.fsync(kept.fileno())
    except OSError as error:
        aside.unlink(missing_ok=True)
        raise CommandError(
            f"cannot set aside the damaged end of {next(iter(starts))}: {error.strerror}"
        ) from None
    try:
        for path, start in reversed(starts.items()):
            os.truncate(path, start)
    except OSError as error:
        raise CommandError(f"cannot cut the damaged end off {error.filename}: {error.strerror}") from None


def _files(data_dir: Path) -> list[Path]:
    """The incremental files, oldest first. A missing file is left for the server to report."""
    folder = data_dir / "appendonlydir"
    try:
        manifest = (folder / "appendonly.aof.manifest").read_text(errors="replace")
    except OSError:
        return []
    names = re.findall(r"^file (\S+) seq \d+ type i", manifest, re.MULTILINE)
    return [folder / name for name in names if (folder / name).is_file()]


def _sound_bytes(path: Path, program: str) -> int | None:
    """The length of the file's undamaged start, or None if all of it is undamaged."""
    if not path.stat().st_size:
        return None
    # Both Redis and Valkey act as their own checker when they are started under this name.
    checked = subprocess.run(["redis-check-aof", path], executable=program, capture_output=True)
    found = re.search(rb"ok_up_to=(\d+)", checked.stdout)
    return int(found[1]) if checked.returncode and found else None
