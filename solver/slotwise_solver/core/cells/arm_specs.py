"""Arms as users write them, in requests and in scenario files."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Self, cast

from pydantic import AfterValidator, Discriminator, Field, Tag, create_model, model_validator

from slotwise_solver.core.models import KINDS
from slotwise_solver.core.models.kind import Kind
from slotwise_solver.core.promises import PROMISES
from slotwise_solver.core.schema import MAX_ARMS, MAX_RESOURCES, ArmId, Name, Number, Schema, schema_of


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


class _Access(Schema):
    weight: Annotated[Number, Field(gt=0)] = Field(
        1.0, description="How much of the cell's `weight_budget` serving the arm takes."
    )
    barred: Annotated[
        list[Name],
        Field(max_length=MAX_RESOURCES, fail_fast=True),
        AfterValidator(lambda names: sorted(set(names))),
    ] = Field([], description="The names of the resources that never serve the arm.")


if TYPE_CHECKING:
    _Promised = _Access
else:
    _fields = {
        name: (promise.annotation | None, Field(None, description=promise.description))
        for name, promise in PROMISES.items()
    }
    _Promised = create_model("_Promised", __base__=_Access, **_fields)


class Terms(_Promised):
    """What an arm has besides its id and model. It has a field for each kind of promise."""

    priority: float = Field(1.0, ge=1e-9, le=1e9, description="Multiplies the arm's part of the objective.")
    slice: Name | None = Field(None, description="The name of the cell's slice that the arm belongs to.")
    user: ArmId | None = Field(
        None, description="The device that a flow belongs to. Its flows share one grant."
    )
    user_max_rate: Annotated[Number, Field(ge=0)] | None = Field(
        None, description="The UE-AMBR: a cap in Mbit/s on the sum of the user's flows without a `min_rate`."
    )

    @property
    def promised(self) -> dict[str, float]:
        return {name: value for name in PROMISES if (value := getattr(self, name)) is not None}


class Template(Terms):
    """An arm without an id."""

    model: AnyKind = Field(description="How each arm that joins behaves.")

    def named(self, id: str) -> "ArmSpec":
        return ArmSpec.model_construct(id=id, **vars(self))


class ArmSpec(Terms):
    """One arm, or with `ids` many alike."""

    id: ArmId | None = Field(None, description="The arm's name, which is unique in its cell.")
    ids: Annotated[list[ArmId], Field(min_length=1, max_length=MAX_ARMS, fail_fast=True)] | None = Field(
        None, description="In place of `id`: the names of several arms that have the same model and terms."
    )
    model: AnyKind = Field(description="How the arm behaves. Its `kind` says which fields it has.")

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
        own = {field: getattr(self, field) for field in Terms.model_fields}
        return cast(Terms, Terms.model_construct(**own))
