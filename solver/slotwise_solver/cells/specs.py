"""Cells and arms as users write them, in requests and in scenario files."""

from functools import reduce
from operator import or_
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from slotwise_solver.base.schema import (
    MAX_ARMS,
    MAX_RESOURCES,
    ArmId,
    Name,
    Number,
    Probability,
    Schema,
    Whole,
    schema_of,
)
from slotwise_solver.models import KINDS
from slotwise_solver.models.kind import Kind

Capacity = Annotated[int, Field(ge=0, le=MAX_ARMS), Whole]


def _kind_tag(model: Any) -> str | None:
    kind = model.get("kind") if isinstance(model, dict) else getattr(model, "kind", None)
    return f"<{kind}>" if isinstance(kind, str) else None


_tagged: list[Any] = [Annotated[kind, Tag(f"<{name}>")] for name, kind in KINDS.items()]
_any_kind: Any = Annotated[
    reduce(or_, _tagged),
    Discriminator(
        _kind_tag,
        custom_error_type="unknown_kind",
        custom_error_message=f"give an object whose kind is one of {', '.join(KINDS)}",
    ),
]
AnyKind = Annotated[Kind, schema_of(_any_kind)]


class CellSpec(Schema):
    """A cell's settings."""

    capacity: Capacity | None = Field(None, description='Short for `resources: {"default": N}`.')
    resources: (
        Annotated[dict[Name, Capacity], Field(min_length=1, max_length=MAX_RESOURCES, fail_fast=True)] | None
    ) = Field(None, description="Name to capacity, in order; resource i is action i, counted from 1.")
    weight_budget: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="The most total weight served in a slot; for one resource only."
    )
    policy: Name = "auto"
    guard: bool | None = Field(None, description="Hold guarantees by feedback. Default: only for `auto`.")
    discount: float = Field(0.99, gt=0, le=1, description="1 is the long-run average.")
    seed: Annotated[int, Field(ge=0, lt=2**63), Whole] = 0
    options: dict[str, Any] = Field({}, description="The policy's own settings.")
    log_slots: Annotated[int, Field(ge=16, le=10_000), Whole] | None = Field(
        None, description="The most slots that the log keeps. Lower it to save memory in the store."
    )

    @model_validator(mode="after")
    def _one_capacity(self) -> Self:
        if self.capacity is not None and self.resources not in (None, {"default": self.capacity}):
            raise ValueError("give capacity or resources, not both")
        if self.weight_budget is not None and len(self.capacities) > 1:
            raise ValueError("weight_budget: only a cell with one resource can have it")
        return self

    def sized_like(self, other: "CellSpec") -> Self:
        """These settings, with the capacity of `other` if they say nothing of capacity."""
        size = ("capacity", "resources", "weight_budget")
        if any(getattr(self, field) is not None for field in size):
            return self
        return self.model_copy(update={field: getattr(other, field) for field in size})

    @property
    def capacities(self) -> dict[str, int]:
        unstated = 1 if self.counts_arms else MAX_ARMS
        return self.resources or {"default": unstated if self.capacity is None else self.capacity}

    @property
    def counts_arms(self) -> bool:
        """False if the weight budget is the only limit."""
        return self.weight_budget is None or self.capacity is not None or self.resources is not None

    @property
    def guarded(self) -> bool:
        return self.policy == "auto" if self.guard is None else self.guard


class Terms(Schema):
    """What an arm has besides its id and model."""

    weight: Annotated[Number, Field(gt=0)] = 1.0
    barred: Annotated[
        list[Name],
        Field(max_length=MAX_RESOURCES, fail_fast=True),
        AfterValidator(lambda names: sorted(set(names))),
    ] = Field([], description="The resources that never serve the arm.")
    min_share: Probability | None = Field(None, description="Of the slots in which the arm is available.")
    max_share: Probability | None = None
    penalty_budget: Number | None = Field(None, description="The most mean penalty per available slot.")

    @model_validator(mode="after")
    def _one_guarantee(self) -> Self:
        if sum(value is not None for value in (self.min_share, self.max_share, self.penalty_budget)) > 1:
            raise ValueError("give at most one of min_share, max_share and penalty_budget")
        return self


class ArmSpec(Terms):
    """One arm, or with `ids` many alike."""

    id: ArmId | None = None
    ids: Annotated[list[ArmId], Field(min_length=1, max_length=MAX_ARMS, fail_fast=True)] | None = None
    model: AnyKind

    @model_validator(mode="after")
    def _one_id(self) -> Self:
        if (self.id is None) == (self.ids is None):
            raise ValueError("give either id or ids")
        return self

    @property
    def names(self) -> list[str]:
        return self.ids or [str(self.id)]

    @property
    def terms(self) -> Terms:
        return Terms.model_construct(**{field: getattr(self, field) for field in Terms.model_fields})


class Scenario(Schema):
    """A whole cell: what `export` writes."""

    cell: CellSpec = CellSpec()
    arms: Annotated[list[ArmSpec], Field(max_length=MAX_ARMS, fail_fast=True)]

    def scaled(self, copies: int) -> Self:
        """With so many copies of every arm, and so many times the capacity."""
        if copies == 1:
            return self
        arms = []
        for arm in self.arms:
            ids = [f"{name}.{copy}" for name in arm.names for copy in range(1, copies + 1)]
            arms.append(arm.model_copy(update={"id": None, "ids": ids}))
        size: dict[str, Any] = {}
        if self.cell.counts_arms:
            resources = {name: min(room * copies, MAX_ARMS) for name, room in self.cell.capacities.items()}
            size = {"capacity": None, "resources": resources}
        if self.cell.weight_budget is not None:
            size["weight_budget"] = self.cell.weight_budget * copies
        cell = self.cell.model_copy(update=size)
        return self.model_copy(update={"cell": cell, "arms": arms})
