"""Limits on a cell's size. They are checked early, since a short request can describe a huge model."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.errors import LimitExceeded, Overpromised
from slotwise_solver.core.models.kind import Kind
from slotwise_solver.core.schema import MAX_ARMS

MOST_WORK = 2 * 10**11
MOST_ROWS = 2 * 10**7
LOG_BYTES, FEWEST_LOGGED, _MOST_LOGGED = 32 * 2**20, 16, 10_000


@dataclass(frozen=True)
class CellSize:
    """The cost of planning for some arms, computed without building any of their tables.

    Attributes:
        work: The effort of solving: actions x states^3, summed over the distinct models.
        rows: The size of the plan's tables: states x (1 + resources), summed over the cohorts.
    """

    work: int = 0
    rows: int = 0

    @classmethod
    def of(cls, spec: CellSpec, cohorts: Iterable[tuple[str, Kind]]) -> Self:
        """`cohorts` gives each cohort's model, after the content hash of that model."""
        resources, pairs = tuple(spec.capacities), list(cohorts)
        shapes = {key: kind.shape(resources) for key, kind in dict(pairs).items()}
        rows = sum([shapes[key][1] for key, _ in pairs]) * (1 + len(resources))
        return cls(sum(actions * size**3 for actions, size in shapes.values()), rows)

    def __add__(self, other: "CellSize") -> Self:
        return type(self)(self.work + other.work, self.rows + other.rows)

    @property
    def fits(self) -> bool:
        return self.work <= MOST_WORK and self.rows <= MOST_ROWS

    def check(self) -> None:
        if self.fits:
            return
        measure = (
            f"the distinct models' actions x states^3 would total {self.work:.3g}, past {MOST_WORK:.0e}"
            if self.work > MOST_WORK
            else f"the plan's tables would hold {self.rows:,} numbers, past {MOST_ROWS:,}"
        )
        cure = "lower cap, n_states or grid, make more arms alike, or use several cells"
        raise LimitExceeded(f"model: {measure}; {cure}")


def cell_size(spec: CellSpec, cohorts: Iterable[Cohort]) -> CellSize:
    distinct = {cohort.key: cohort.model for cohort in cohorts}
    return CellSize.of(spec, [(model.key, model.kind) for model in distinct.values()])


def log_length(spec: CellSpec, entry_bytes: int = 0) -> int:
    """How many entries of `entry_bytes` each the cell's log keeps."""
    return min(max(LOG_BYTES // max(entry_bytes, 1), FEWEST_LOGGED), spec.log_slots or _MOST_LOGGED)


def slots_in_process(roster: Roster) -> int:
    """How many slots a cell keeps in its own process. An arm takes about 16 bytes for each resource."""
    return log_length(roster.spec, 16 * len(roster.ids) * (1 + len(roster.resources)))


def check_arm_count(count: int) -> None:
    if count > MAX_ARMS:
        raise LimitExceeded(f"that makes {count:,} arms, and a cell holds {MAX_ARMS:,}; use several cells")


def check_min_shares(total: float, spec: CellSpec) -> None:
    """Refuse minimum shares that add up to `total` if they exceed the capacity by more than rounding."""
    if total > (capacity := spec.total_capacity) + 1e-6:
        raise Overpromised(
            f"min_share: the minimum shares would add up to {total:.9g}, over the capacity of {capacity}; "
            "lower them or raise the capacity"
        )
