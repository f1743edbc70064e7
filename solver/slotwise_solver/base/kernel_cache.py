"""Compiled kernels on disk, each under a digest of all that went into it.

numba's own cache notices a change only in a kernel's file, and so keeps the old code of its callees and the
old values of imported constants. It also ignores a folder that it cannot write to, as an image's is.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.extending import is_jitted

_on_miss: Callable[[str], None] | None = None


def folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "slotwise")]
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "slotwise")
    return [Path(__file__).parents[1] / "__pycache__" / "kernels", *[own] * own.is_absolute()]


def before_compiling(action: Callable[[str], None] | None) -> Callable[[str], None] | None:
    """Have `action` called with the name of each kernel that is not on disk. Returns the one before.

    It may raise, to prevent the work.
    """
    global _on_miss
    before, _on_miss = _on_miss, action
    return before


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._name = f"{dispatcher.py_func.__module__}.{dispatcher.py_func.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:  # a power cut may have torn it
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        if _on_miss:
            _on_miss(f"{self._name}{signature}")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        assert not result.library.has_dynamic_globals, "its code holds addresses of this process"
        name, content = self._file_name(signature, result.codegen), serialize.dumps(result._reduce())
        for folder in folders():
            draft = folder / secrets.token_hex(8)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / name)
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = (sys.version_info[:2], numba.__version__, np.__version__, codegen.magic_tuple())
        key = repr((_described(self._dispatcher), str(signature), tools))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"


@cache
def _digest(dispatcher: Any) -> str:
    """Of its options, its code, its arguments' fields, and all that it names, other kernels included."""
    function = dispatcher.py_func
    names = _names(function.__code__)
    named = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [each for each in named if isinstance(each, ModuleType) and each not in (np, numba)]
    named += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    records = [hint for hint in function.__annotations__.values() if hasattr(hint, "_fields")]
    options = {k: v for k, v in dispatcher.targetoptions.items() if v is not None}
    parts = (sorted(options.items()), function.__code__, function.__defaults__, named, records)
    return hashlib.sha256(_described(parts).encode()).hexdigest()


def _names(code: CodeType) -> list[str]:
    inner = (name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each))
    return [*code.co_names, *inner]


def _described(value: Any) -> str:
    """The same in every process."""
    if is_jitted(value):
        return _digest(value)
    if isinstance(value, CodeType):
        return _described((value.co_code, value.co_names, value.co_varnames, value.co_consts))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_described, value)))
    if isinstance(value, tuple | list):
        return repr([*getattr(value, "_fields", ()), *map(_described, value)])
    if isinstance(value, np.ndarray):
        return repr((value.dtype.str, value.shape, value.tobytes()))
    if hasattr(value, "__name__"):  # a module, a class or a library's function
        return repr((value.__name__, getattr(value, "_fields", ())))
    return repr(value)
