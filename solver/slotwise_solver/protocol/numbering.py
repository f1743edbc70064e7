"""From a controller's slot numbers, which wrap and restart, to the cell's own, which only rise.

They are the same numbers until the controller's counter wraps, or it names a new epoch.
"""

from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

from slotwise_solver.core.errors import Refusal
from slotwise_solver.protocol import refusals
from slotwise_solver.protocol.reports import MAX_SLOT, SlotReport

MOST_EPOCHS = 64
_LAST_OWN = 2**62  # of the cell's own numbers, so that adding a controller's number cannot overflow int64


class Epoch(NamedTuple):
    """One run of the controller.

    The cell's slot = the controller's number (counted on past any wrap) + `offset`. `first` is the run's
    first slot in the cell's numbering.
    """

    name: str | None
    offset: int
    first: int

    def number(self, slot: int, modulus: int | None) -> int:
        return (slot - self.offset) % modulus if modulus else slot - self.offset


Epochs = tuple[Epoch, ...]
FIRST_EPOCHS: Epochs = (Epoch(None, 0, 0),)


def epoch_of(slot: int, epochs: Epochs) -> Epoch | None:
    """The run of the controller that one of the cell's own slots lies in; None if that is forgotten."""
    return next((each for each in reversed(epochs) if each.first <= slot), None)


def controllers_number(slot: int, epochs: Epochs, modulus: int | None) -> int | None:
    epoch = epoch_of(slot, epochs)
    return epoch.number(slot, modulus) if epoch else None


class Placed(Struct, gc=False):
    """A report's position in the sequence of slots.

    Attributes:
        slot, number: The slot's number as the cell counts, and as the controller counts.
        epochs: The epochs that the cell will remember once it has taken this report.
        repeat_of: The controller's last number, if this slot is past; None if it is new.
    """

    slot: int
    number: int
    epoch: Epoch
    epochs: Epochs
    repeat_of: int | None = None


def place(request: SlotReport, last: int | None, epochs: Epochs, modulus: int | None) -> Placed:
    number, epoch = request.slot, epochs[-1]
    if modulus and number is not None and number >= modulus:
        raise Refusal(
            f"slot: {number} is not below the cell's slot_modulus of {modulus}", "slot_out_of_range"
        )
    if request.epoch not in (None, epoch.name):
        for past, after in pairwise(epochs):
            if past.name == request.epoch:
                return _in_past_epoch(number, past, after.first - 2, epochs, modulus)
        if last is not None and last > _LAST_OWN:
            raise refusals.slots_exhausted("make a new cell")
        first = 0 if last is None else last + 2  # the gap keeps the learner from joining the two runs
        epoch = Epoch(str(request.epoch), first - (number or 0), first)
        return Placed(first, number or 0, epoch, (*epochs[1 - MOST_EPOCHS :], epoch))
    if last is None:
        return Placed(number or 0, number or 0, epoch, epochs)
    number = epoch.number(last + 1, modulus) if number is None else number
    if number > MAX_SLOT:
        raise refusals.slots_exhausted("name a new `epoch`, or make a new cell")
    slot = last + _ahead(number, epoch.number(last, modulus), modulus)
    if slot < epoch.first:
        raise refusals.slot_too_old(number, epoch.number(last, modulus))
    if slot > _LAST_OWN + MAX_SLOT:
        raise refusals.slots_exhausted("make a new cell")
    return Placed(slot, number, epoch, epochs, None if slot > last else epoch.number(last, modulus))


def _in_past_epoch(
    number: int | None, epoch: Epoch, last: int, epochs: Epochs, modulus: int | None
) -> Placed:
    if (
        number is not None
        and epoch.first <= (slot := last + _ahead(number, epoch.number(last, modulus), modulus)) <= last
    ):
        return Placed(slot, number, epoch, epochs, epoch.number(last, modulus))
    raise refusals.epoch_is_over(epoch.name)


def _ahead(number: int, of: int, modulus: int | None) -> int:
    """number - of. For a counter that wraps, the difference is taken in (-modulus / 2, modulus / 2]."""
    if not modulus:
        return number - of
    steps = (number - of) % modulus
    return steps if 2 * steps <= modulus else steps - modulus
