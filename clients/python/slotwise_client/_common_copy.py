# Generated from solver/slotwise_types/__init__.py. Edit that file, and run `make client`.
"""The decision and the errors that `Scheduler` and the Python client have in common.

They ship with the solver, but outside its package, so that the client can import them without loading numba.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

# The fields' defaults are descriptors, and no values that instances would share.
# ruff: noqa: RUF009


class _OnFirstRead:
    """A field that a decision made in process builds when it is first read, and then keeps."""

    def __init__(self, *, required: bool = False) -> None:
        self._required = required

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, decision: Any, owner: type) -> Any:
        if decision is not None:
            object.__setattr__(decision, self._name, value := getattr(decision._source, self._name)())
            return value
        if self._required:  # This tells `dataclass` that the field has no default.
            raise AttributeError(self._name)
        return None


def _on_first_read(*, required: bool = False) -> Any:
    return _OnFirstRead(required=required)


@dataclass(frozen=True)
class Decision:
    """The answer to a slot's report. `assignments` maps each served arm to its resource.

    In a cell with flows, `grants` maps each served arm to its units by resource. In a cell that skips bad
    entries, `skipped` maps each id that was left out to the cause. With `choose_level`, `levels` maps each
    served flow to the level to send at. Where grants are runs, `runs` maps each served user to its first unit
    and its number of units.
    """

    slot: int
    assignments: dict[str, str] = _on_first_read(required=True)
    policy: str = _on_first_read(required=True)
    plan_version: int = _on_first_read(required=True)
    explain: dict[str, dict[str, dict[str, float | None]]] | None = _on_first_read()
    grants: dict[str, dict[str, int]] | None = _on_first_read()
    skipped: dict[str, str] | None = _on_first_read()
    levels: dict[str, int] | None = _on_first_read()
    runs: dict[str, list[int]] | None = _on_first_read()

    @classmethod
    def _of(cls, slot: int, source: Any) -> "Decision":
        """For the solver. `source` has a method of the same name for each other field, and `grant_array`."""
        decision = object.__new__(cls)
        object.__setattr__(decision, "slot", slot)
        object.__setattr__(decision, "_source", source)
        return decision

    @property
    def grant_array(self) -> Any:
        """A numpy array [arms, resources] of the units granted, in the order of that slot's roster.

        Only a decision of `Scheduler` or of an attached cell has it.
        """
        if (source := getattr(self, "_source", None)) is None:
            raise AttributeError(
                "grant_array: only a decision that was made in process has it; read `grants`"
            )
        return source.grant_array()

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        """All the fields, so that `vars` also shows those that have not been read."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the fields alone, and not the cell that they are built from."""
        return type(self), tuple(vars(self).values())

    def __iter__(self) -> Iterator[Any]:
        """Its fields up to `levels`, so that it unpacks as a tuple of eight does."""
        return iter(list(vars(self).values())[:8])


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
