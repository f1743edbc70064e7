"""Telling a row that lacks a column from one that only leaves out its empty last cells.

A file does not say which cell a short row lacks. If it is one in the middle, every later value stands under
the wrong name. So a short row is accepted only if the full rows show that its last columns may be empty.
"""

from collections.abc import Collection

from slotwise_service.base.csv_tables import CsvError, CsvTable, is_missing, is_number

_SAMPLE = 200  # full rows from which the kinds of the columns are judged


class ShortRows:
    """Give `note` each row of data as it is read, and then call `check`.

    Args:
        optional: Columns that any row may leave out at its end.
    """

    def __init__(self, table: CsvTable, optional: Collection[int] = ()) -> None:
        self._width = max((place + 1 for place, name in enumerate(table.header) if name), default=0)
        self._optional = optional
        self._samples: dict[bool, list[list[str]]] = {False: [], True: []}  # by whether they pass the width
        self._all_end_empty = True
        # The first line of each shape of row: its length, and the place of its last value if that is text.
        self._shapes: dict[tuple[int, int | None], int] = {}

    def note(self, line: int, cells: list[str]) -> None:
        self._all_end_empty &= not cells[-1]
        if len(cells) >= self._width and len(sample := self._samples[len(cells) > self._width]) < _SAMPLE:
            sample.append(cells)
        if len(cells) < self._width + self._all_end_empty:
            last = max(place for place, cell in enumerate(cells) if cell)
            is_text = not (is_number(cells[last]) or is_missing(cells[last]))
            self._shapes.setdefault((len(cells), last if is_text else None), line)

    def check(self) -> list[str]:
        """Raise a CsvError for the first row that lacks a column. Return a warning if any other is short."""
        # Some programs write a delimiter after every cell, so that each row has one more than it seems to.
        surplus = int(self._all_end_empty and bool(self._samples[True]))
        full = self._samples[True] + ([] if surplus else self._samples[False])
        columns = list(zip(*full, strict=False))[: self._width]
        numeric = {place for place, cells in enumerate(columns) if all(cells) and any(map(is_number, cells))}
        numeric.difference_update(self._optional)
        warnings = []
        for (length, text_at), line in self._shapes.items():
            if (count := length - surplus) >= self._width:
                continue
            if text_at in numeric or any(place >= count for place in numeric):
                raise CsvError(
                    f"line {line}: it has {count} cells under a header of {self._width}, so its values may "
                    "be in the wrong columns; remove such rows, or add the empty cell that they lack"
                )
            warnings.append(f"rows with too few cells are read as if their last were empty, as line {line}")
        return warnings[:1]
