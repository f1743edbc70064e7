"""Array types, and the checks that every table of probabilities or rewards goes through."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

MAX_MAGNITUDE = 1e100
"""The largest reward or penalty: sums and squares of such numbers stay finite."""

_TYPED_ROUNDING = 0.005  # the largest error of a probability that is written with two decimals


def as_floats(values: ArrayLike, name: str) -> Floats:
    """`values` as a C-ordered array of doubles, copied only if it is not one already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(array.dtype)
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in rows of equal length") from None


def check_finite(values: Floats, name: str) -> None:
    """Raise a ValueError that names the first entry that is NaN or past `MAX_MAGNITUDE`."""
    if (bad := ~(np.abs(values) <= MAX_MAGNITUDE)).any():
        place, value = _first(name, bad, values)
        raise ValueError(f"{place} is {value}; give a finite number of magnitude at most {MAX_MAGNITUDE:g}")


def distributions(rows: Floats, name: str) -> Floats:
    """`rows` with the last axis scaled to sum to 1, or a ValueError that names the first bad row.

    A sum may miss 1 by what rounding explains: less than 0.005 for each non-zero entry, and less
    than 0.015 in all. Three times 0.33 passes, and 0.5 with 0.49 does not.
    """
    if (bad := ~((rows >= 0) & (rows <= 1 + _TYPED_ROUNDING))).any():
        place, value = _first(name, bad, rows)
        raise ValueError(f"{place} is {value}; a probability lies between 0 and 1")
    totals = rows.sum(axis=-1)
    allowed = _TYPED_ROUNDING * np.minimum(np.count_nonzero(rows, axis=-1), 3) - 1e-9
    if (bad := np.abs(totals - 1) > allowed).any():
        place, value = _first(name, bad, totals)
        raise ValueError(f"{place} sums to {value:.6g}; make its probabilities sum to 1")
    scaled: Floats = rows / totals[..., None]
    return scaled


def _first(name: str, bad: Bools, values: Floats) -> tuple[str, float]:
    where = np.unravel_index(np.argmax(bad), np.shape(bad))
    return name + "".join(f"[{i}]" for i in where), float(values[where])


def owned(table: NDArray[Any]) -> Floats:
    """`table` as a writable, C-ordered array of doubles, the only layout that kernels are compiled for."""
    ready = table.dtype == np.float64 and table.flags.c_contiguous and table.flags.writeable
    return table if ready else np.array(table, np.float64, order="C")


def in_units(table: Floats, unit: Floats | float) -> Floats:
    """`table / unit`, rounded to 2^-36, so that rescaling all rewards gives exactly the same result."""
    scaled: Floats = np.rint(table / unit * 2.0**36) / 2.0**36
    return scaled
