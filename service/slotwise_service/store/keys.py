"""The names of all Redis keys. docs/architecture.md describes what they hold."""

from functools import lru_cache
from itertools import count
from typing import NamedTuple

from redis.crc import key_slot

FORMAT_VERSION = 6

FORMAT = "slotwise:format"
CELLS = "slotwise:cells"
JOBS = "slotwise:queue"
WORKERS = "slotwise:workers"
SWEEP = "slotwise:sweep"
JOBS_OF_FORMAT_1 = "slotwise:jobs"

DEFAULT_CELL = "default"


class CellKeys(NamedTuple):
    """All that a cell stores, in the order that the scripts take it."""

    head: str
    arms: str
    models: str
    uses: str
    departed: str
    log: str
    imports: str
    memory: str
    trend: str
    receipts: str
    plans: str
    events: str
    arm_events: str
    plan_events: str
    history: str
    flow_history: str


def objection_to(stamp: bytes | None) -> str:
    """Why this release cannot read that format, as words to follow "the store". Empty if it can."""
    if stamp is None or stamp in [b"%d" % version for version in range(1, FORMAT_VERSION + 1)]:
        return ""
    newer = stamp[:20].decode(errors="replace")
    return f"has format {newer}, newer than the {FORMAT_VERSION} that this release reads; upgrade Slotwise"


def _in_cell(name: str, part: str) -> str:
    """The shared hash tag keeps a cell's keys on one cluster node."""
    return f"slotwise:{{{name}}}:{part}"


@lru_cache(4096)
def of_cell(name: str) -> CellKeys:
    return CellKeys(*(_in_cell(name, part) for part in CellKeys._fields))


# The keys below expire.


def staged(name: str, token: str) -> str:
    """A value on its way into the cell."""
    return _in_cell(name, f"staged:{token}")


def lease(name: str) -> str:
    """Names the worker that is planning the cell."""
    return _in_cell(name, "lease")


def hold(name: str) -> str:
    """The lease of an attached cell's holder, whom the head names."""
    return _in_cell(name, "hold")


@lru_cache(1024)
def probe(hash_slots: range) -> str:
    """A key in one of these hash slots of a cluster, which `/readyz` writes."""
    return next(_in_cell(str(n), "probe") for n in count() if key_slot(b"%d" % n) in hash_slots)


def probe_beside(key: str) -> str:
    """A key on the same node of a cluster."""
    return _in_cell(key.partition("{")[2].partition("}")[0] or key, "probe")
