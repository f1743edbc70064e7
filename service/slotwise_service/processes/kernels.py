"""Getting the compiled kernels into a process, which never compiles them itself while it can serve a slot."""

import fcntl
import gc
import logging
import os
import time
from contextlib import ExitStack

from slotwise_service.processes.children import CHILD, Child
from slotwise_solver import warm_up
from slotwise_solver.base import kernel_cache

log = logging.getLogger("slotwise")


class _Missing(Exception):
    pass


def _refuse(_: str) -> None:
    raise _Missing


def load() -> bool:
    """False as soon as one is not on disk."""
    before = kernel_cache.before_compiling(_refuse)
    try:
        for part in warm_up.PARTS.values():
            part()
    except _Missing:
        return False
    finally:
        kernel_cache.before_compiling(before)
    return True


def provide() -> bool:
    """Have other processes compile them, and load them. False if they could not be kept on disk."""
    with ExitStack() as stack:
        compilers = [Child("compiler", [*CHILD, "kernels", part]) for part in warm_up.PARTS]
        for compiler in compilers:
            stack.callback(compiler.stop)
        while any(compiler.exit_code is None for compiler in compilers):
            time.sleep(0.1)
    if load():
        return True
    folders = list(map(str, kernel_cache.folders()))
    log.warning("the kernels cannot be stored, so each start compiles them", extra={"folders": folders})
    for part in warm_up.PARTS.values():
        part()
    return False


def compile_part(name: str) -> None:
    """Of several processes that want a part, one compiles it and the others find it done."""
    os.nice(5)
    for folder in kernel_cache.folders():
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context((folder / f"{name}.lock").open("ab"))
            except OSError:
                continue
            fcntl.flock(lock, fcntl.LOCK_EX)
            return warm_up.PARTS[name]()
    return None


def _warn(name: str) -> None:
    """A kernel that `warm_up` leaves out is a fault of ours. It is compiled when it is needed."""
    log.warning("a kernel was not compiled ahead", extra={"kernel": name})


def settle() -> None:
    """Once they are loaded."""
    kernel_cache.before_compiling(_warn)
    gc.collect()
    gc.freeze()  # else each full collection would go through all that is loaded, while slots wait
