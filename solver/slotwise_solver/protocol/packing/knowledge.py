"""What a cell has learned, as one safetensors file that another cell can start from.

about                                         UTF-8 JSON, as `_About`
checksum                                      the SHA-256 of all the other tensors
counts/KEY/{places, weights, moments, span}   each model's `Counts`, by `counts_key`
networks/NAME                                 a deep policy's checkpoint
"""

import hashlib
from typing import Annotated, Literal

import numpy as np
import orjson
from msgspec import Meta, MsgspecError, Struct, json

from slotwise_solver.core.arrays import MAX_MAGNITUDE
from slotwise_solver.core.cells.cell import Cell, template_cell
from slotwise_solver.core.cells.learners import split_learners
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.memory import Columns
from slotwise_solver.core.models.counts import Counts
from slotwise_solver.core.models.unknown import CONTEXT_MARK
from slotwise_solver.core.schema import quote
from slotwise_solver.engine.learning.learner import Knowledge
from slotwise_solver.engine.learning.owners import Learners, family_of, owner_of

_MOST_COUNTED = 1e15  # observations of one state and action

_Number = Annotated[float, Meta(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
_Context = Annotated[list[_Number], Meta(min_length=1, max_length=16)]


class _About(Struct):
    format: Literal[1]
    resources: tuple[str, ...]
    steady: Annotated[int, Meta(ge=0, le=2**53)]
    prices: dict[str, _Number] | None


def to_file(knowledge: Knowledge) -> bytes:
    from safetensors.numpy import load, save  # Scheduling alone does without this package.

    about = json.encode(_About(1, knowledge.resources, knowledge.steady, knowledge.prices))
    tensors: Columns = {"about": np.frombuffer(about, np.uint8)}
    for key, counts in knowledge.counts.items():
        tensors |= {f"counts/{key}/{name}": np.ascontiguousarray(part) for name, part in vars(counts).items()}
    if knowledge.networks:
        tensors |= {f"networks/{name}": part for name, part in load(knowledge.networks).items()}
    return save(tensors | {"checksum": np.frombuffer(_checksum(tensors), np.uint8)})


def from_file(content: bytes, cell: Cell) -> Knowledge:
    """The part of the file that is about this cell's groups and arms, or a Refusal that names the fault."""
    from safetensors import SafetensorError
    from safetensors.numpy import load, save

    try:
        tensors = load(content)
    except (SafetensorError, KeyError, ValueError) as error:  # A KeyError is a type that numpy lacks.
        raise _refusal(f"it is torn, or is no safetensors file ({quote(str(error))})") from None
    if not tensors.keys() >= {"about", "checksum"}:
        raise _refusal("it is a safetensors file, but not one that a cell's `knowledge` gave")
    if tensors.pop("checksum").tobytes() != _checksum(tensors):
        raise _refusal("it is damaged, or was edited: its checksum is wrong")
    networks = {
        name.partition("/")[2]: part for name, part in tensors.items() if name.startswith("networks/")
    }
    try:
        about = json.decode(tensors["about"].tobytes(), type=_About)
        counts = _counts(tensors, about, cell)
    except (MsgspecError, KeyError) as error:
        raise _refusal(f"this release cannot read it ({quote(str(error))})") from None
    if networks:
        _check_networks(networks, about, cell, alone=not counts)
    packed = save(networks) if networks else b""
    return Knowledge(counts, about.resources, networks=packed, prices=about.prices, steady=about.steady)


def _refusal(cause: str) -> Refusal:
    return Refusal(f"knowledge: {cause}", "invalid_knowledge")


def _checksum(tensors: Columns) -> bytes:
    digest = hashlib.sha256()
    for name, part in sorted(tensors.items()):
        digest.update(orjson.dumps([name, part.dtype.str, part.shape]) + part.tobytes())
    return digest.digest()


def _counts(tensors: Columns, about: _About, cell: Cell) -> dict[str, Counts]:
    """A group's contexts all belong to it, so they are taken whether or not an arm has them."""
    cells = [cell, *([template_cell(cell.spec)] if cell.spec.template else [])]
    kinds = {
        key.partition(CONTEXT_MARK)[0]: cohort.model.kind
        for each in cells
        for key, cohort in Learners.of(each).cohorts.items()
    }
    families = {owner_of(key): family_of(key) for key in kinds}
    keys = sorted({name[7:].rpartition("/")[0] for name in tensors if name.startswith("counts/")})
    found, taken = {}, {owner_of(key) for key in kinds.keys() & {k.partition(CONTEXT_MARK)[0] for k in keys}}
    for key in keys:
        base, mark, context = key.partition(CONTEXT_MARK)
        if base in kinds:
            if mark:
                json.decode(context, type=_Context)
            kind = kinds[base]
            by_resource = kind.counted(()) != kind.counted(cell.resources)
            if by_resource and sorted(about.resources) != sorted(cell.resources):
                raise _other_resources(about, cell)
            parts = (tensors[f"counts/{key}/{name}"] for name in ("places", "weights", "moments", "span"))
            found[key] = Counts(*parts)
            if not _is_sound(found[key], kind.counted(cell.resources)):
                raise _refusal(f"the counts of {quote(key)} are not those of any observations")
        elif (owner := owner_of(base)) in families.keys() - taken:
            theirs, ours = quote(family_of(base)), quote(families[owner])
            raise _refusal(f"for {quote(owner)} it has the kind and states {theirs}, and the cell has {ours}")
    if keys and not found:
        cure = "register arms with its groups or ids first"
        raise _refusal(f"the cell learns none of its models, such as {quote(owner_of(keys[0]))}; {cure}")
    return found


def _is_sound(counts: Counts, shape: tuple[int, int]) -> bool:
    places, weights, moments, span = counts.places, counts.weights, counts.moments, counts.span
    if [part.dtype for part in (places, weights, moments, span)] != [np.int64, *[np.float64] * 3]:
        return False
    if (places.ndim, weights.shape, moments.shape, span.shape) != (1, places.shape, (2, 3, *shape), (2, 2)):
        return False
    most = moments[:, :1] * (2 * MAX_MAGNITUDE) ** np.arange(3.0)[:, None, None]
    return bool(
        ((places >= 0) & (places < shape[0] * shape[1] ** 2)).all()
        and (np.diff(places) > 0).all()
        and ((weights > 0) & (weights <= _MOST_COUNTED)).all()
        and (moments[:, 0] <= _MOST_COUNTED).all()
        and (np.abs(moments) <= most + 1e-100).all()
        and not (np.abs(span) > 2 * MAX_MAGNITUDE).any()
    )


def _check_networks(networks: Columns, about: _About, cell: Cell, *, alone: bool) -> None:
    """Networks follow a cohort's key. `alone` means that the file has no counts to be of use either."""
    if about.resources != cell.resources:
        raise _other_resources(about, cell)
    keys = b"".join(part.tobytes() for name, part in networks.items() if name.endswith("/keys"))
    if alone and not any(orjson.dumps(cohort.key) in keys for cohort in split_learners(cell).cohorts):
        raise _refusal("its networks are for none of the cell's arms; register those that it was trained on")


def _other_resources(about: _About, cell: Cell) -> Refusal:
    return _refusal(f"it is for the resources {quote(list(about.resources))}, and not {list(cell.resources)}")
