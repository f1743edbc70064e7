"""The base class of promises. The schema, the guard, the bound and the replies are derived from it."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar

from slotwise_solver.core.models.model import Model


class Quantity(IntEnum):
    """The quantities that the ledger records for each arm, and that a promise can therefore limit."""

    SHARE = 0
    REWARD = 1
    PENALTY = 2
    WAIT = 3


@dataclass(frozen=True)
class Promise:
    """A floor or a cap on a quantity: on its mean over the arm's available slots, or on the longest wait."""

    name: ClassVar[str]
    """The name of the arm's field that gives the promised value."""
    annotation: ClassVar[Any]
    """That field's type, with its bounds."""
    description: ClassVar[str | None] = None
    """What the OpenAPI document says of that field: its unit, and the time over which it holds."""
    quantity: ClassVar[Quantity]
    floor: ClassVar[bool]
    relative: ClassVar[bool] = False
    """Whether the arm's `violation` divides a shortfall by the promised value."""

    def objection(self, model: Model) -> str | None:
        """Why an arm of this model cannot have the promise; None if it can."""
        return None

    @property
    def sign(self) -> int:
        """The promise is that sign x (mean - promised) is at most 0."""
        return -1 if self.floor else 1

    @property
    def owes_service(self) -> bool:
        """Whether it promises service itself. Slots in which a grant is of no use then do not count."""
        return self.quantity == Quantity.WAIT or (self.quantity == Quantity.SHARE and self.floor)
