"""A cell as users write it: its settings, and the scenario that has its arms too."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from slotwise_solver.core.cells.arm_specs import ArmSpec, Template
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, Name, Number, Probability, Schema, Whole

MAX_SLICES = 64

Capacity = Annotated[int, Field(ge=0, le=MAX_ARMS), Whole]


class Slice(Schema):
    """Limits on the part of all the capacity that a slice's arms get together."""

    min_share: Probability | None = Field(
        None, description="The part of the capacity, from 0 to 1, that the slice gets if it has data."
    )
    max_share: Probability | None = Field(
        None, description="The largest part of the capacity that it gets, even if the rest idles."
    )
    dedicated_share: Probability | None = Field(
        None, description="The part of the capacity that nobody else gets, even while it is idle."
    )

    @property
    def floor(self) -> float | None:
        return max(self.min_share or 0, self.dedicated_share) if self.dedicated_share else self.min_share

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for name in ("min_share", "dedicated_share"):
            if self.max_share is not None and (getattr(self, name) or 0) > self.max_share:
                raise ValueError(f"{name} is over max_share; lower the one or raise the other")
        return self


class Link(Schema):
    """How stale the flows' reports are on the air, and what the MAC does about failed blocks."""

    lag_ms: float = Field(
        ge=0,
        le=1e9,
        description="The ms from the measurement of a level to the transmission of a block that is decided "
        "in the slot which first reports that level.",
    )
    tries: Annotated[int, Field(ge=1, le=16), Whole] = Field(
        1, description="The most transmissions of a block, which the receiver combines (HARQ)."
    )
    choose_level: bool = Field(False, description="Whether the MAC sends at the reply's `levels`.")


class CellSpec(Schema):
    """A cell's settings."""

    capacity: Capacity | None = Field(
        None, description='The units granted in a slot. Short for `resources: {"default": N}`. Default: 1.'
    )
    resources: (
        Annotated[dict[Name, Capacity], Field(min_length=1, max_length=MAX_RESOURCES, fail_fast=True)] | None
    ) = Field(
        None,
        description="The units in a slot, by the name of each subband or channel. Resource i is action i, "
        "counted from 1.",
    )
    weight_budget: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="The most total `weight` served in a slot; for one resource only."
    )
    policy: Name = Field(
        "auto", description="The scheduling rule, such as `qos` or `whittle`. `auto` picks one."
    )
    guard: bool | None = Field(
        None, description="Whether feedback enforces the promises. Default: under `auto` and `lp-update`."
    )
    discount: float = Field(
        0.99,
        gt=0,
        le=1,
        description="What the next slot's reward is worth to an index. 1 is the long-run average.",
    )
    seed: Annotated[int, Field(ge=0, lt=2**63), Whole] = Field(
        0, description="With the slot's number, it determines every random choice."
    )
    options: dict[str, Any] = Field({}, description="The policy's own settings.")
    log_slots: Annotated[int, Field(ge=16, le=10_000), Whole] | None = Field(
        None, description="The most slots that the log keeps. Fewer save memory. Default: 10,000."
    )

    fairness: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="The alpha of alpha-fairness: 0 maximises the total reward, and 1 is proportional "
        "fairness. Default: 0, and for flows 1.",
    )
    window: Annotated[int, Field(ge=1, le=10**9), Whole] | None = Field(
        None,
        description="The slots over which rates and promises count. Default: the long run; for flows 1 s.",
    )
    slices: Annotated[dict[Name, Slice], Field(max_length=MAX_SLICES, fail_fast=True)] | None = Field(
        None, description="Each slice's limits, by its name. An arm names its own in `slice`."
    )
    slot_ms: float | None = Field(
        None, ge=1e-6, le=1e9, description="A slot's length in ms, for flows. Default: 1."
    )
    max_grants: Annotated[int, Field(ge=1, le=MAX_ARMS), Whole] | None = Field(
        None, description="The most users served in a slot, as the control channel allows."
    )
    contiguous: bool | None = Field(
        None, description="Each user's units form one run, in the order of resources. Default: false."
    )
    allocation: Literal["units", "type-0", "type-1"] | None = Field(
        None,
        description="What a grant may look like (TS 38.214). With type-0 each resource goes whole to one "
        "user, and with type-1 each user has one run. Default: any units.",
    )
    transform_precoding: bool | None = Field(
        None, description="With type-1: each run's length is 2^a x 3^b x 5^c, for DFT-s-OFDM. Default: false."
    )
    link: Link | None = Field(
        None, description="Turns link adaptation on. Without it, a reported level is taken as the truth."
    )

    fill: bool | None = Field(
        None, description="Serve the whole capacity whenever enough arms are available. Default: false."
    )

    bad_entries: Literal["refuse", "skip"] | None = Field(
        None, description="With `skip`, a report's bad entry is left out and named. Default: `refuse`."
    )
    template: Template | None = Field(
        None, description="The model and terms with which an unknown id in a report's `states` joins."
    )
    expire_after: Annotated[int, Field(ge=1, le=10**9), Whole] | None = Field(
        None, description="An arm that joined by the template leaves once so many reports have not named it."
    )
    slot_modulus: Annotated[int, Field(ge=2, le=2**53), Whole] | None = Field(
        None, description="The slot number at which the controller's counter wraps to 0."
    )

    @model_validator(mode="after")
    def _one_capacity(self) -> Self:
        if self.capacity is not None and self.resources not in (None, {"default": self.capacity}):
            raise ValueError("give capacity or resources, not both")
        if self.weight_budget is not None and len(self.capacities) > 1:
            raise ValueError("weight_budget: only a cell with one resource can have it")
        if self.fill and self.weight_budget is not None:
            raise ValueError("fill: weights cannot use up a weight_budget exactly; leave out one of the two")
        if not self.counts_arms and any(limits.dedicated_share for limits in (self.slices or {}).values()):
            raise ValueError("slices: a dedicated_share is of units; give the cell a capacity")
        return self

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.transform_precoding and self.allocation != "type-1":
            given = self.allocation or "units"
            raise ValueError(f'transform_precoding: it needs allocation "type-1", and that is "{given}"')
        if self.contiguous and self.allocation == "type-0":
            raise ValueError('contiguous: allocation "type-0" gives groups and not runs; leave out one')
        if self.allocation in ("type-0", "type-1") and self.weight_budget is not None:
            raise ValueError(
                f'allocation: "{self.allocation}" is of units, so a weight_budget cannot have it'
            )
        return self

    def sized_like(self, other: "CellSpec") -> Self:
        """These settings, with the capacity of `other` if they say nothing of capacity."""
        size = ("capacity", "resources", "weight_budget")
        if any(getattr(self, field) is not None for field in size):
            return self
        if self.fill and other.weight_budget is not None:
            raise Refusal("fill: the cell has a weight_budget; give it a capacity in its place")
        if self.allocation in ("type-0", "type-1") and other.weight_budget is not None:
            raise Refusal("allocation: the cell has a weight_budget; give it a capacity in its place")
        return self.model_copy(update={field: getattr(other, field) for field in size})

    def scaled(self, factor: float) -> Self:
        """These settings with the capacities, the weight budget and `max_grants` multiplied by `factor`."""
        size: dict[str, Any] = {}
        if self.counts_arms:
            resources = {name: min(round(room * factor), MAX_ARMS) for name, room in self.capacities.items()}
            size = {"capacity": None, "resources": resources}
        if self.weight_budget is not None:
            size["weight_budget"] = self.weight_budget * factor
        if self.max_grants:
            size["max_grants"] = min(max(round(self.max_grants * factor), 1), MAX_ARMS)
        return self.model_copy(update=size)

    def same_as(self, other: "CellSpec") -> bool:
        """Compare by JSON, since a template's model may hold arrays, which `==` cannot compare."""
        return self.model_dump_json() == other.model_dump_json()

    @property
    def capacities(self) -> dict[str, int]:
        unstated = 1 if self.counts_arms else MAX_ARMS
        return self.resources or {"default": unstated if self.capacity is None else self.capacity}

    @property
    def total_capacity(self) -> int:
        return sum(self.capacities.values())

    @property
    def has_runs(self) -> bool:
        """Whether each user's units must be adjacent."""
        return bool(self.contiguous) or self.allocation == "type-1"

    @property
    def largest_group(self) -> int:
        """The most units that can only be granted together."""
        return max(self.capacities.values()) if self.allocation == "type-0" else 1

    @property
    def counts_arms(self) -> bool:
        """False if the weight budget is the only limit."""
        return self.weight_budget is None or self.capacity is not None or self.resources is not None

    @property
    def guarded(self) -> bool:
        return self.guarded_by_default if self.guard is None else self.guard

    @property
    def guarded_by_default(self) -> bool:
        return self.policy in ("auto", "lp-update")


class Scenario(Schema):
    """A whole cell: what `export` writes."""

    cell: CellSpec = Field(CellSpec(), description="The cell's settings.")
    arms: Annotated[list[ArmSpec], Field(max_length=MAX_ARMS, fail_fast=True)] = Field(
        description="The cell's arms, as for `POST /arms`."
    )

    def scaled(self, copies: int) -> Self:
        """The scenario with every arm, and the capacity, multiplied by `copies`."""
        if copies == 1:
            return self
        arms = []
        for arm in self.arms:
            numbers = range(1, copies + 1)
            for group in [[number] for number in numbers] if arm.user else [list(numbers)]:
                ids = [f"{name}.{copy}" for name in arm.names for copy in group]
                user = arm.user and f"{arm.user}.{group[0]}"
                arms.append(arm.model_copy(update={"id": None, "ids": ids, "user": user}))
        return self.model_copy(update={"cell": self.cell.scaled(copies), "arms": arms})
