"""Records: named fields, declared as a class, that lie in a numpy array and that kernels read as attributes.

    class Queue(Record):
        length: int

    queues = Queue.zeros(3)
    queues["length"] += 1       # in Python, a column
    queues[0].length += 1       # in a kernel, one record

A misspelt field is an error in both, and in a kernel mypy finds it too.
"""

from typing import Any, ClassVar, Protocol, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Fields = TypeVar("Fields", covariant=True)


class Rows(Protocol[Fields]):
    """An array of records."""

    shape: tuple[int, ...]

    @overload
    def __getitem__(self, key: str, /) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: int | tuple[int, ...], /) -> Fields: ...
    def __setitem__(self, key: str | int, values: Any, /) -> None: ...
    def __len__(self) -> int: ...


class Runs(Protocol[Fields]):
    """An array of records for each of the simulator's independent runs."""

    shape: tuple[int, ...]

    @overload
    def __getitem__(self, key: str, /) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: int, /) -> Rows[Fields]: ...
    def __setitem__(self, key: str, values: ArrayLike, /) -> None: ...
    def __len__(self) -> int: ...


class Record:
    """The fields of a subclass are `int`, `float` or `bool`."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = [(name, hint) for name, hint in cls.__annotations__.items() if hint in (int, float, bool)]
        cls.dtype = np.dtype(fields, align=True)

    @classmethod
    def zeros(cls, *shape: int) -> Rows[Self]:
        return cast(Rows[Self], np.zeros(shape, cls.dtype))

    @classmethod
    def of(cls, **columns: ArrayLike) -> Rows[Self]:
        """An array of records. Every field must be given, as a column or as one value for all rows."""
        if columns.keys() != (fields := set(cls.dtype.names or ())):
            raise TypeError(f"{cls.__name__} lacks or was not given {sorted(columns.keys() ^ fields)}")
        rows = cls.zeros(*np.broadcast_shapes((1,), *map(np.shape, columns.values())))
        for name, column in columns.items():
            rows[name] = column
        return rows

    @classmethod
    def one(cls, **fields: object) -> Any:
        """An array of one record. A field that is left out is 0."""
        return np.array([tuple([fields.get(name, 0) for name in cls.dtype.names or ()])], cls.dtype)


class Scratch(Record):
    """A record of each arm that is filled anew in each slot."""

    depth: ClassVar[int] = 0  # If not 0, each arm has this many records, along one more axis.
    per_cell: ClassVar[bool] = False  # If true, there is one record for the whole cell, not one per arm.


class State(Scratch):
    """A record that lasts from slot to slot, and is stored. A new field starts at 0, in old cells too.

    Its fields are `int` or `float`. Each is stored as a column, whose name no other state may use.
    """

    stored_as: ClassVar[dict[str, str]] = {}  # The columns' names, for fields that have been renamed.
