"""The compiler settings of every kernel, and the key of its cache."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from slotwise_solver\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered and fused; NaN and infinity keep their meaning."""
    return _compiled(function, _OPTIONS)


def leaf(function: Function) -> Function:
    """A kernel that makes no array and is called only by others, and so need not count references.

    For a small one with many arrays, the counting would take longer than the work.
    """
    return _compiled(function, _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    """numba would notice a change only in the kernel's own file, and keep the old code of its callees."""
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache._cache_file._source_stamp = _stamp(Path(function.__code__.co_filename))
    return cast(Function, dispatcher)


@cache
def _stamp(path: Path) -> str:
    """A digest of a file and, if it has kernels, of the files that it imports."""
    text = path.read_text(encoding="utf-8")
    parts = [text]
    for module, names in _IMPORT.findall(text) if re.search(r"^@(kernel|leaf)", text, re.MULTILINE) else ():
        folder = _PACKAGE.joinpath(*module.split("."))
        files = [folder.with_suffix(".py"), folder / "__init__.py"]
        submodules = [folder / f"{name}.py" for name in re.findall(r"\w+", names)]
        found = [file for file in submodules if file.exists()] or [file for file in files if file.exists()]
        parts += map(_stamp, found)
    return hashlib.sha256("".join(parts).encode()).hexdigest()
