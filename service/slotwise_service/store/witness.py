"""Seeing a write in the append-only file of a store on this machine, which is quicker than asking it."""

import os
from contextlib import suppress
from pathlib import Path

_TAIL = 1024  # bytes


class Witness:
    """It looks beside the store's socket. Its file is -1 until that is opened, and -2 if there is none."""

    def __init__(self, socket: str, folder_name: str) -> None:
        self._folder, self._file = Path(socket).resolve().parent / folder_name, -1

    def saw(self, proof: bytes) -> bool:
        """True if one of the last whole writes has these bytes. False tells nothing."""
        if self._file == -1:
            self._file = -2
            with suppress(OSError, ValueError):
                names = [name for name in os.listdir(self._folder) if name.endswith(".incr.aof")]
                newest = max(names, key=lambda name: (len(name), name))
                self._file = os.open(self._folder / newest, os.O_RDONLY)
        if self._file < 0:
            return False
        try:
            tail = os.pread(self._file, _TAIL, max(os.lseek(self._file, 0, os.SEEK_END) - _TAIL, 0))
        except OSError:
            return False
        return b"\r\nEXEC\r\n" in tail.partition(proof)[2]

    def let_go(self) -> None:
        """Of the file, which a rewrite may have replaced. Its room is not freed while it is open."""
        if self._file >= 0:
            os.close(self._file)
        self._file = -1
