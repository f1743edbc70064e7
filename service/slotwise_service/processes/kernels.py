"""Loading the compiled kernels. A child process compiles them, so that a serving process never has to."""

import fcntl
import gc
import logging
import os
import pickle
import shutil
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from slotwise_service.processes.children import CHILD, Child
from slotwise_solver import warm_up
from slotwise_solver.core import jit

log = logging.getLogger("slotwise")


class _NotCompiled(Exception):
    pass


class _BeforeCompiling(event.Listener):  # type: ignore[misc]
    """Calls `action` with a kernel's name whenever numba is about to compile one of ours."""

    def __init__(self, action: Callable[[str], None]) -> None:
        self._action = action

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if str(function.__module__).startswith("slotwise"):
            self._action(f"{function.__module__}.{function.__name__}{event.data['args']}")

    def on_end(self, event: Any) -> None:
        pass


def _refuse(_: str) -> None:
    raise _NotCompiled


def load() -> bool:
    """Load all the kernels from disk. Returns False as soon as one is missing."""
    try:
        with event.install_listener("numba:compile", _BeforeCompiling(_refuse)):
            warm_up.everything()
    except _NotCompiled:
        return False
    except (pickle.UnpicklingError, EOFError):  # a cache file is truncated, as after a power cut
        shutil.rmtree(jit.folder() or "", ignore_errors=True)
        return False
    return True


def provide() -> bool:
    """Compile the kernels in a child process, and load them. Returns False if they cannot be stored."""
    compiler = Child("compiler", [*CHILD, "kernels"])
    try:
        while compiler.exit_code is None:
            time.sleep(0.1)
    finally:
        compiler.stop()
    if load():
        return True
    log.warning("the kernels cannot be stored, so each start compiles them")
    warm_up.everything()
    return False


def compile_all() -> None:
    """Compile all the kernels under a file lock, so that concurrent processes do the work only once."""
    os.nice(5)
    if folder := jit.folder():
        with (folder / "compiling.lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            warm_up.everything()


def _warn(name: str) -> None:
    """Log a kernel that `warm_up` has missed, which is a bug. numba then compiles it on first use."""
    log.warning("a kernel was not compiled ahead", extra={"kernel": name})


def settle() -> None:
    """Call this once the kernels are loaded: it logs any later compiling, and freezes the heap."""
    event.register("numba:compile", _BeforeCompiling(_warn))
    gc.collect()
    gc.freeze()  # otherwise each full collection would scan all the loaded objects while slots wait
