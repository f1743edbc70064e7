"""Child processes that can be restarted, stopped, and found again after their parent was killed."""

import fcntl
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from slotwise_service.base.errors import CommandError

CHILD = (sys.executable, "-P", "-m", "slotwise_service.cli.child")
"""The command that starts one of our Python processes. Append its role and its arguments."""

_STOP_SECONDS = 10.0


def interrupt_once() -> None:
    """Raise KeyboardInterrupt at the first SIGINT or SIGTERM. Later ones are ignored while we shut down."""

    def handle_with(handler: Any) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, handler)

    def interrupt(*_: object) -> None:
        handle_with(signal.SIG_IGN)
        raise KeyboardInterrupt

    handle_with(interrupt)


def try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def evict(lock: IO[bytes]) -> None:
    """Take `lock`, first stopping the child of an earlier run that still holds it.

    Only that child can hold the lock, so while it is held the process id in the file has not been reused.
    """
    for signals in ((signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,)):
        if try_lock(lock):
            return
        for number in signals:
            with suppress(ProcessLookupError, ValueError):
                os.kill(int(os.pread(lock.fileno(), 32, 0)), number)
        deadline = time.monotonic() + _STOP_SECONDS
        while not try_lock(lock) and time.monotonic() < deadline:
            time.sleep(0.02)
    if not try_lock(lock):
        raise CommandError(f"a process that will not stop holds {lock.name}; stop it and start again")


class Child:
    """A child process, which the constructor starts.

    Args:
        environment: All of the child's variables. By default it inherits ours.
        descriptors: The open files that the child inherits.
        lock: A locked file that the child inherits and writes its process id to, for `evict`.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        *,
        environment: Mapping[str, str] | None = None,
        folder: Path | None = None,
        descriptors: Sequence[int] = (),
        lock: IO[bytes] | None = None,
        log: IO[str] | None = None,
    ) -> None:
        self.name, self.command, self._folder, self._lock = name, command, folder, lock
        self._environment, self._log = environment, log
        self._descriptors = [*descriptors, *([lock.fileno()] if lock else [])]
        self._process = self._start()

    def _start(self) -> subprocess.Popen[bytes]:
        self._started = time.monotonic()
        return subprocess.Popen(
            self.command,
            stdin=subprocess.PIPE,
            stderr=self._log,
            cwd=self._folder,
            env=self._environment,
            pass_fds=self._descriptors,
            preexec_fn=self._prepare,
        )

    def _prepare(self) -> None:
        # Ctrl-C reaches the whole process group, but the store has to outlive the API's last request.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        if self._lock:
            with suppress(OSError):  # a full disk must not keep the store from starting
                os.ftruncate(self._lock.fileno(), 0)
                os.write(self._lock.fileno(), str(os.getpid()).encode())

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def exit_code(self) -> int | None:
        return self._process.poll()

    def revive(self) -> int | None:
        """Start the child again if it has ended, at most once a second, and return its exit code."""
        if (code := self.exit_code) is None or time.monotonic() - self._started < 1:
            return None
        self.stop()
        self._process = self._start()
        return code

    def stop(self) -> None:
        with self._process as process:
            process.terminate()
            process.send_signal(signal.SIGCONT)
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
