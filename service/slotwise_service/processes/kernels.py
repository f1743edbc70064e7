"""Getting the compiled kernels into a process, which never compiles them itself while it can serve a slot."""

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


class _Missing(Exception):
    pass


class _BeforeCompiling(event.Listener):  # type: ignore[misc]
    """numba tells it of each kernel that is not on disk."""

    def __init__(self, action: Callable[[str], None]) -> None:
        self._action = action

    def on_start(self, event: Any) -> None:
        function = event.data["dispatcher"].py_func
        if str(function.__module__).startswith("slotwise"):
            self._action(f"{function.__module__}.{function.__name__}{event.data['args']}")

    def on_end(self, event: Any) -> None:
        pass


def _refuse(_: str) -> None:
    raise _Missing


def load() -> bool:
    """Load all the kernels. False as soon as one is not on disk."""
    try:
        with event.install_listener("numba:compile", _BeforeCompiling(_refuse)):
            warm_up.everything()
    except _Missing:
        return False
    except (pickle.UnpicklingError, EOFError):  # a power cut has torn a file
        shutil.rmtree(jit.folder() or "", ignore_errors=True)
        return False
    return True


def provide() -> bool:
    """Have another process compile them, and load them. False if they could not be kept on disk."""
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
    """Of several processes that want the kernels, one compiles them and the others find that done."""
    os.nice(5)
    if folder := jit.folder():
        with (folder / "compiling.lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            warm_up.everything()


def _warn(name: str) -> None:
    """A kernel that `warm_up` leaves out is a fault of ours. It is compiled when it is needed."""
    log.warning("a kernel was not compiled ahead", extra={"kernel": name})


def settle() -> None:
    """Call this once the kernels are loaded."""
    event.register("numba:compile", _BeforeCompiling(_warn))
    gc.collect()
    gc.freeze()  # else each full collection would go through all that is loaded, while slots wait
