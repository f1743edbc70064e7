"""Bundles: the arrays that a stage works on, gathered once and passed to its kernel as one argument.

numba checks the type of every array in every call, which takes longer than the work on a small cell. So a
stage declares its arrays as a `NamedTuple`, and `bundle` turns one into a numba struct with the same fields.

    class _Arrays(NamedTuple):
        ledger: Runs[Ledger]
        seed: int

    _kernel(bundle(_Arrays(memory[Ledger], seed=0)))

Only kernels can read a bundle's fields. A field that is one record points into its array, and does not keep
that array alive.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import types
from numba.experimental import structref
from numba.extending import overload

from slotwise_solver.core.jit import kernel

Fields = TypeVar("Fields", bound=tuple[Any, ...])


@structref.register
class _BundleType(types.StructRef):  # type: ignore[misc]
    pass


structref.define_boxing(_BundleType, structref.StructRefProxy)


def bundle(fields: Fields) -> Fields:
    bundled: Fields = _bundler(type(fields))(fields)
    return bundled


@cache
def _bundler(kind: type) -> Callable[[Any], Any]:
    def make(fields: Any) -> Any:
        return _as_struct(fields)

    return kernel(make, kind.__module__)


def _as_struct(fields: Any) -> Any:
    """It exists only in compiled code, as `_typed_as_struct` defines it."""


@overload(_as_struct, strict=False)  # type: ignore[untyped-decorator]
def _typed_as_struct(fields: Any) -> Any:
    """numba sets a field only by a literal name, so the function is written out for each kind of tuple."""
    names = {"new": structref.new, "kind": _BundleType(list(zip(fields.fields, fields.types, strict=True)))}
    copying = "".join(f"struct.{name} = fields.{name}; " for name in fields.fields)
    exec(f"def as_struct(fields): struct = new(kind); {copying}return struct", names)
    return names["as_struct"]
