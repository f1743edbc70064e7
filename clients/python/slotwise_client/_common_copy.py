# Generated from solver/slotwise_types/__init__.py. Edit that file, and run `make client`.
"""The decision and the errors that `Scheduler` and the Python client have in common.

They ship with the solver, but outside its package, so that the client can import them without loading numba.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Decision:
    """The answer to a slot's report. `assignments` maps each served arm to its resource.

    In a cell with flows, `grants` maps each served arm to its units by resource. In a cell that skips bad
    entries, `skipped` maps each id that was left out to the cause. With `choose_level`, `levels` maps each
    served flow to the level to send at.
    """

    slot: int
    assignments: dict[str, str]
    policy: str
    plan_version: int
    explain: dict[str, dict[str, dict[str, float | None]]] | None = None
    grants: dict[str, dict[str, int]] | None = None
    skipped: dict[str, str] | None = None
    levels: dict[str, int] | None = None

    def __iter__(self) -> Iterator[Any]:
        """Its fields in order, so that it unpacks as a tuple does."""
        return iter(vars(self).values())


class SlotwiseError(Exception):
    """Any failed call."""


class Refused(SlotwiseError):
    """The request was refused and changed nothing. `code` is stable, and `detail` says what to do."""

    def __init__(self, status: int, code: str, detail: str) -> None:
        super().__init__(status, code, detail)
        self.status, self.code, self.detail = status, code, detail

    def __str__(self) -> str:
        return f"{self.detail} ({self.status} {self.code})"


class Unavailable(SlotwiseError):
    """No attempt got an answer, so the request may or may not have been applied."""


class Late(Unavailable):
    """A slot's deadline passed before its answer came. The service may still decide it."""
