"""From parsed JSON to checked requests, with errors that name the arm and the field."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.limits import check_arm_count
from slotwise_solver.core.errors import Refusal
from slotwise_solver.core.schema import Schema, Whole, explain, quote

MOST_UPDATES = 10**6

Shape = TypeVar("Shape", bound=BaseModel)


class Retraining(Schema):
    updates: Annotated[int, Field(ge=1, le=MOST_UPDATES), Whole] | None = Field(
        None, description="How many further gradient updates a deep policy makes."
    )


class Pinning(Schema):
    version: Annotated[int, Field(ge=1, le=2**53), Whole] = Field(
        description="The version of one of the plans that the cell keeps."
    )


def shaped(shape: type[Shape], document: Any, subject: str = "") -> Shape:
    """Validate `document` as `shape`, or raise a Refusal whose message starts with `subject`."""
    try:
        return shape.model_validate(document)
    except ValidationError as error:
        raise Refusal(subject + explain(error.errors(include_url=False))) from None


def arm_list(document: Any) -> list[ArmSpec]:
    if not isinstance(document, list):
        return [shaped(ArmSpec, document, _subject(document, "the arm"))]
    check_arm_count(len(document))
    return [shaped(ArmSpec, arm, _subject(arm, f"arm [{n}]")) for n, arm in enumerate(document)]


def one_arm(arm_id: str, document: Any) -> ArmSpec:
    """The arm of `PUT /arms/{id}`, whose body need not repeat the id."""
    if isinstance(document, dict) and document.get("id") is None:
        document = document | {"id": arm_id}
    arm = shaped(ArmSpec, document, f"arm '{arm_id}': ")
    if arm.id != arm_id:
        raise Refusal(f"id: the path says '{arm_id}'; say the same or leave it out")
    return arm


def _subject(arm: Any, unnamed: str) -> str:
    name = (arm.get("ids") or arm.get("id")) if isinstance(arm, dict) else None
    name = name[0] if isinstance(name, list) and name else name
    return f"arm {quote(str(name))}: " if isinstance(name, str | int) else f"{unnamed}: "
