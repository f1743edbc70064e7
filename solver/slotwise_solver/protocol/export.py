"""A cell as a scenario file."""

from collections.abc import Iterator
from itertools import groupby

import orjson

from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.models.model import model_json

_PLAIN_EXPORT_BYTES = 16 * 2**20


def scenario_pieces(cell: Cell) -> Iterator[bytes]:
    """The JSON text in pieces. If an entry for each arm would be huge, equal neighbours share one entry."""
    places = cell.cohort_of.tolist()
    models = [model_json(cohort.model.kind) for cohort in cell.cohorts]
    fold = sum(len(models[place]) for place in places) > _PLAIN_EXPORT_BYTES
    settings = cell.spec.model_dump(exclude_none=True)
    if cell.spec.counts_arms and "resources" not in settings:
        settings.setdefault("capacity", 1)
    piece, comma = bytearray(b'{"cell":' + orjson.dumps(settings) + b',"arms":['), b""
    for _, run in groupby(range(len(places)), places.__getitem__ if fold else None):
        first, *others = run
        named = {"ids": [cell.ids[n] for n in (first, *others)]} if others else {"id": cell.ids[first]}
        terms = cell.cohorts[places[first]].terms.model_dump(exclude_defaults=True)
        piece += comma + orjson.dumps({**named, "model": orjson.Fragment(models[places[first]]), **terms})
        comma = b","
        if len(piece) > 2**18:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece + b"]}")
