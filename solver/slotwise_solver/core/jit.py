"""The compiler settings of every kernel, and where numba keeps what it has compiled.

numba notices a change only in a kernel's own file, and would keep the old code of its callees and the old
values of imported constants. So each module's kernels lie in a folder that is named after all of that source.
"""

import atexit
import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_BESIDE_THE_CODE = Path(__file__).parents[1] / "__pycache__" / "kernels"


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered and fused; NaN and infinity keep their meaning."""
    return _compiled(function, no_cfunc_wrapper=True)


def stage(function: Function) -> Function:
    """A kernel that is called only by others, and so is quicker to compile."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def leaf(function: Function) -> Function:
    """A stage that makes no array, and so need not count references.

    For a small one with many arrays, the counting would take longer than the work, and so would the call.
    """
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def inlined(function: Function) -> Function:
    """Pasted into its callers. A stage cannot return a tuple that holds a record, but this can."""
    return _compiled(function, inline="always")


def _compiled(function: Function, **options: bool | str) -> Function:
    if (kept := folder()) is None:
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    module = function.__module__
    own = kept / f"{module}-{_digest(function.__code__.co_filename, module.partition('.')[0])}"
    if not numba.config.CACHE_DIR and not own.exists():  # numba reads no folder that it cannot write to
        with suppress(OSError):
            shutil.copytree(_BESIDE_THE_CODE / own.name, own)
    hosts, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(own)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = hosts


@cache
def folder() -> Path | None:
    """The first that can be written to. A temporary one comes last, and goes with this process."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "slotwise")
    chosen = numba.config.CACHE_DIR
    for place in [Path(chosen, "slotwise")] if chosen else [_BESIDE_THE_CODE, *[home] * home.is_absolute()]:
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    with suppress(OSError):
        atexit.register(shutil.rmtree, passing := tempfile.mkdtemp(prefix="slotwise-"), ignore_errors=True)
        return Path(passing)
    return None


@cache
def _digest(path: str, package: str) -> str:
    """Of a module's source, and of all that it imports from its package, however indirectly."""
    found, digest, root = [path], hashlib.sha256(), os.path.dirname(str(sys.modules[package].__file__))
    for each in found:
        source, imported = _read(each, package, root)
        digest.update(source)
        found += [module for module in imported if module not in found]
    return digest.hexdigest()[:16]


@cache
def _read(path: str, package: str, root: str) -> tuple[bytes, list[str]]:
    source, stems = Path(path).read_bytes(), list[str]()
    for module, names in re.findall(rf"^from {package}([\w.]*) import (\([^)]*\)|.*)", source.decode(), re.M):
        stem = root + module.replace(".", os.sep)
        stems += [stem, *(os.path.join(stem, name) for name in re.findall(r"\b[a-z]\w*", names))]
    files = (stem + ending for stem in stems for ending in (".py", f"{os.sep}__init__.py"))
    return source, list(filter(os.path.isfile, files))
