"""The routes' query parameters."""

from functools import lru_cache
from typing import Literal
from urllib.parse import parse_qsl

from pydantic import BaseModel, ConfigDict, Field

from slotwise_service.store.keys import DEFAULT_CELL
from slotwise_solver.core.schema import MAX_ARMS, Name
from slotwise_solver.protocol.arm_views import Order
from slotwise_solver.protocol.journal_views import Asked
from slotwise_solver.protocol.requests import shaped


class Strict(BaseModel):
    """Refuses unknown parameters, or a misspelt `cell` would fall through to the default cell."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class InCell(Strict):
    cell: Name = Field(DEFAULT_CELL, description="The cell's name.")


class Waiting(Strict):
    wait: bool = Field(False, description="Reply once the plan is live.")
    timeout: float = Field(60, ge=0, le=3600, description="Seconds to wait; after them the status is 202.")


class Changing(InCell, Waiting):
    pass


class Applying(Waiting):
    prune: bool = Field(False, description="Remove the arms that the scenario does not list.")


class Describing(Strict):
    learned: bool = Field(False, description="Give the models that are being learned as now estimated.")


class Paging(InCell):
    offset: int = Field(0, ge=0, description="How many arms to pass over.")
    limit: int = Field(1000, ge=1, le=MAX_ARMS, description="The most arms on the page.")
    order: Order = Field(
        "roster",
        description="By `violation`, the largest is first. By `trouble`, the starved arms are, then "
        "those with a promise suspended, and then those that miss one.",
    )
    search: str | None = Field(
        None, description="Only the arms whose id, user or slice contains this text, in capitals or not."
    )


class Polling(Strict, Asked):
    pass


class PollingArm(InCell, Asked):
    pass


class PollingEvents(Polling):
    arm: Name | None = Field(None, description="Only the events of this arm, which may have left.")


class Exporting(InCell):
    format: Literal["csv", "jsonl"] | None = Field(
        None, description="By default CSV, unless `Accept` asks for JSON."
    )


class Reporting(InCell):
    explain: bool = Field(False, description="Add each arm's score and what the guard added to it.")


def reporting(query: bytes) -> Reporting:
    """Parse a slot's query, with a cache: FastAPI's parsing takes as long as deciding a small cell's slot."""
    return _reporting(query) if len(query) <= 512 else _reporting.__wrapped__(query)


@lru_cache(2**15)
def _reporting(query: bytes) -> Reporting:
    return shaped(Reporting, dict(parse_qsl(query.decode("latin-1"), keep_blank_values=True)))
