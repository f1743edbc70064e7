"""The compiler settings of every kernel, and where numba keeps what it has compiled.

numba notices a change only in a kernel's own file, and would keep the old code of its callees and the old
values of imported constants. So each module's kernels lie in a folder that is named after all of that source.
"""

import ast
import atexit
import hashlib
import os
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
_SHARED_MEMORY = "/dev/shm"  # A container can write here even if its root, with /tmp, is read-only.


def kernel(function: Function, module: str | None = None) -> Function:
    """Compile on first use. Sums may be reordered and fused; NaN and infinity keep their meaning.

    The code is compiled again when `module`, by default the function's own, or any of its imports changes.
    """
    return _compiled(function, module, no_cfunc_wrapper=True)


def stage(function: Function) -> Function:
    """A kernel that is called only by other kernels, and so is quicker to compile."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def leaf(function: Function) -> Function:
    """A small stage that is inlined into its callers, because a call would take longer than its work."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def _compiled(function: Function, module: str | None = None, **options: bool) -> Function:
    if (own := _folder_of(module or function.__module__)) is None:
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
    hosts, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(own)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    finally:
        numba.config.CACHE_DIR = hosts


@cache
def folder() -> Path | None:
    """The first folder for kernels that can be written to. The last choice is a temporary one."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "slotwise")
    chosen = numba.config.CACHE_DIR
    places = [Path(chosen, "slotwise")] if chosen else [_BESIDE_THE_CODE, *[home] * home.is_absolute()]
    if lasting := next(filter(_is_writable, places), None):
        return lasting
    for parent in (None, _SHARED_MEMORY):
        with suppress(OSError):
            temporary = tempfile.mkdtemp(prefix="slotwise-", dir=parent)
            atexit.register(_remove, temporary, os.getpid())
            return Path(temporary)
    return None


def _remove(temporary: str, owner: int) -> None:
    if os.getpid() == owner:  # A forked child also runs its parent's exit handlers.
        shutil.rmtree(temporary, ignore_errors=True)


@cache
def _is_writable(place: Path) -> bool:
    try:
        place.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()
    except OSError:
        return False
    return True


@cache
def _folder_of(module: str) -> Path | None:
    """The folder for one module's kernels.

    numba reads no folder that it cannot write to. So kernels that were compiled beside read-only code, as in
    a container's image, get links in this folder. To update a kernel, numba replaces the link.
    """
    if (parent := folder()) is None:
        return None
    own = parent / f"{module}-{_digest(module)}"
    with suppress(OSError):
        if (shipped := _BESIDE_THE_CODE / own.name).is_dir() and not _is_writable(_BESIDE_THE_CODE):
            for file in shipped.glob("*/*"):
                (link := own / file.relative_to(shipped)).parent.mkdir(parents=True, exist_ok=True)
                with suppress(FileExistsError):
                    link.symlink_to(file.absolute())
    return own


@cache
def _digest(module: str) -> str:
    """A hash of the module's source, and of all that it imports from its package, however indirectly."""
    package = module.partition(".")[0]
    root, digest = Path(str(sys.modules[package].__file__)).parents[1], hashlib.sha256()
    modules = [module]
    for name in modules:
        source, imported = _read(root, name)
        digest.update(source)
        modules += [each for each in imported if each.startswith(f"{package}.") and each not in modules]
    return digest.hexdigest()[:16]


@cache
def _read(root: Path, name: str) -> tuple[bytes, list[str]]:
    """A module's source and the dotted names that it imports. Both are empty if the name is no module."""
    stem = root.joinpath(*name.split("."))
    paths = [path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()]
    source, imported = paths[0].read_bytes() if paths else b"", list[str]()
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.ImportFrom) and statement.module:
            imported += [statement.module, *(f"{statement.module}.{each.name}" for each in statement.names)]
    return source, imported
