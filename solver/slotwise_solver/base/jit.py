"""The compiler settings of every kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from slotwise_solver.base.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile on first use. Sums may be reordered and fused; NaN and infinity keep their meaning."""
    return _compiled(function, _OPTIONS)


def leaf(function: Function) -> Function:
    """A kernel that makes no array and is called only by others, and so need not count references.

    For a small one with many arrays, the counting would take longer than the work, and so would the call.
    """
    return _compiled(function, _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True})


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)
