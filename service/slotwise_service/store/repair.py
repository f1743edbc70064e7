"""Mending the end of the embedded store's append-only file, as a power cut or a full disk leaves it."""

import logging
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

from slotwise_service.base.errors import CommandError
from slotwise_service.store import embedded

log = logging.getLogger("slotwise")

_WRITE = b"*1\r\n$5\r\nMULTI\r\n"
_HOLE = bytes(512)  # a sector that was never written
_PIECE = 2**24


def mend(data_dir: Path) -> None:
    """Set aside what follows the last whole write. The store must not be running."""
    if not (path := _newest_file(data_dir)) or (sound := _sound_bytes(path)) is None:
        return
    with path.open("rb") as file:
        file.seek(sound)
        tail = file.read(_PIECE)
    # A hole can have later writes after it. Other damage that has is no torn end, and may be far from it.
    later = tail.count(_WRITE, 1)
    if later and (_HOLE not in tail[: tail.index(_WRITE, 1)] or path.stat().st_size - sound > 4 * _PIECE):
        raise CommandError(
            f"{path} is damaged at byte {sound:,}, and has whole writes after that; restore a backup, or to "
            f"give those up keep a copy and run `truncate --size {sound}` on it"
        )
    aside = data_dir / f"damaged-tail-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{sound}.aof"
    try:
        with path.open("r+b") as file:
            with aside.open("wb") as kept:
                file.seek(sound)
                shutil.copyfileobj(file, kept)
                kept.flush()
                os.fsync(kept.fileno())
            lost = file.tell() - sound
            file.truncate(sound)
    except OSError as error:
        aside.unlink(missing_ok=True)
        raise CommandError(f"cannot set aside the damaged end of {path}: {error.strerror}") from None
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


def _newest_file(data_dir: Path) -> Path | None:
    try:
        manifest = (data_dir / "appendonlydir" / "appendonly.aof.manifest").read_text(errors="replace")
    except OSError:
        return None
    names = re.findall(r"^file (\S+) seq \d+ type i", manifest, re.MULTILINE)
    return data_dir / "appendonlydir" / names[-1] if names else None


def _sound_bytes(path: Path) -> int | None:
    """None if all are. Under this name the server's program is its checker."""
    checked = subprocess.run(["valkey-check-aof", path], executable=embedded.program(), capture_output=True)
    found = re.search(rb"ok_up_to=(\d+)", checked.stdout)
    return int(found[1]) if checked.returncode and found else None
