"""The refusals that depend on the state of a cell, and not on the request alone."""

from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import quote


def no_arm(cell: str, arm: str) -> Refusal:
    return Refusal(f"cell '{cell}' has no arm '{arm}'; register it with POST /arms", "unknown_arm", 404)


def arm_exists(arm: str) -> Refusal:
    detail = f"id: '{arm}' is taken by a different arm; use another id, or PUT /arms/{arm} to change it"
    return Refusal(detail, "arm_exists", 409)


def slot_too_old(slot: int, last: int) -> Refusal:
    return Refusal(f"slot: {slot} is past and has no stored decision; {_next(last)}", "slot_too_old", 409)


def slot_conflict(slot: int, last: int) -> Refusal:
    return Refusal(f"slot: {slot} was decided on a different report; {_next(last)}", "slot_conflict", 409)


def epoch_is_over(name: str | None) -> Refusal:
    detail = f"epoch: {quote(name)} is over, and this slot is not in the log; to start again, name a new one"
    return Refusal(detail, "slot_too_old", 409)


def slots_exhausted(cure: str) -> Refusal:
    return Refusal(f"slot: the cell has used its last number; {cure}", "slots_exhausted", 409)


def _next(last: int) -> str:
    return (
        f"the next slot is {last + 1} or later. If the controller has restarted, name a new `epoch`; "
        "if its counter wraps, set the cell's slot_modulus"
    )
