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
    def __setitem__(self, key: str, values: ArrayLike, /) -> None: ...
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
        """From a column, or one value for all, for each field."""
        if columns.keys() != (fields := set(cls.dtype.names or ())):
            raise TypeError(f"{cls.__name__} lacks or was not given {sorted(columns.keys() ^ fields)}")
        rows = cls.zeros(*np.broadcast_shapes((1,), *map(np.shape, columns.values())))
        for name, column in columns.items():
            rows[name] = column
        return rows


class Scratch(Record):
    """A record of each arm that is filled anew in each slot."""

    depth: ClassVar[int] = 0  # If not 0, each arm has so many.
    per_cell: ClassVar[bool] = False  # If true, the cell has one, and the arms have none.


class State(Scratch):
    """A record that lasts from slot to slot, and is stored. A new field starts at 0, in old cells too.

    Its fields are `int` or `float`. Each is stored as a column, whose name no other state may use.
    """

    stored_as: ClassVar[dict[str, str]] = {}  # The columns' names, for fields that have been renamed.
