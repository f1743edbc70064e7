"""A cell: its settings and arms, and the arrays that are derived from them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from slotwise_solver.core.cells.access import Access
from slotwise_solver.core.cells.arm_specs import ArmSpec
from slotwise_solver.core.cells.axes import Axes
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.cells.limits import CellSize, cell_size, check_arm_count
from slotwise_solver.core.cells.link import Links
from slotwise_solver.core.cells.objective import Objective
from slotwise_solver.core.cells.payoffs import Payoffs
from slotwise_solver.core.cells.promised import Promised
from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.cells.slices import Slices
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.cells.states import States
from slotwise_solver.core.cells.terms import ArmTerms, terms_of
from slotwise_solver.core.cells.users import Users
from slotwise_solver.core.errors import InvalidModel, Refusal
from slotwise_solver.core.models.kind import Kind
from slotwise_solver.core.models.model import Model, content_hash, model_json
from slotwise_solver.core.records import Rows


@dataclass(frozen=True, eq=False)
class Cell(Roster):
    """A roster, with the arrays that a slot needs of it. Each part is built when it is first used."""

    @classmethod
    def of(cls, spec: CellSpec, arms: Sequence[ArmSpec], known: Iterable[Model] = ()) -> Self:
        """The cell with these arms, or a Refusal that names the first that does not fit.

        The `known` models, of a cell with the same resources, are not built again.
        """
        check_arm_count(sum(len(arm.names) for arm in arms))
        keys = [content_hash(model_json(arm.model)) for arm in arms]
        terms = [arm.terms for arm in arms]
        distinct = {
            (key, own.model_dump_json()): arm.model for arm, key, own in zip(arms, keys, terms, strict=True)
        }
        CellSize.of(spec, ((key, kind) for (key, _), kind in distinct.items())).check()
        models = {model.key: model for model in known}
        places: dict[str, int] = {}
        cohorts: list[Cohort] = []
        roster: dict[str, int] = {}
        for arm, key, own in zip(arms, keys, terms, strict=True):
            if key not in models:
                models[key] = place_model(arm.model, spec, key, arm.names[0])
            cohort = Cohort(models[key], own)
            place = places.setdefault(cohort.key, len(cohorts))
            if place == len(cohorts):
                cohorts.append(cohort)
            for name in arm.names:
                if roster.setdefault(name, place) != place:
                    raise Refusal(f"arm '{name}' is given twice, in different ways; give each id once")
        return cls(spec, list(roster), cohorts, np.fromiter(roster.values(), np.int64, len(roster)))

    def with_spec(self, spec: CellSpec) -> Self:
        """The same arms under other settings, or a Refusal that names one that does not fit them."""
        cohorts = self.cohorts
        if tuple(spec.capacities) != self.resources:
            cell_size(spec, cohorts).check()
            cohorts = [
                Cohort(
                    place_model(cohort.model.kind, spec, cohort.model.key, self.example(place)), cohort.terms
                )
                for place, cohort in enumerate(cohorts)
            ]
        return type(self)(spec, self.ids, cohorts, self.cohort_of)

    def with_arms(self, arms: Mapping[str, Cohort]) -> Self:
        """The same settings for these arms. A model that the cell has is kept, with its solutions."""
        models, places = {model.key: model for model in self.models}, dict[str, int]()
        cohort_of = np.array([places.setdefault(c.key, len(places)) for c in arms.values()], np.int64)
        cohorts = [
            c
            if (model := models.setdefault(c.model.key, c.model)) is c.model and not c.arm
            else Cohort(model, c.terms)
            for c in {cohort.key: cohort for cohort in arms.values()}.values()
        ]
        return type(self)(self.spec, list(arms), cohorts, cohort_of)

    @cached_property
    def terms(self) -> Rows[ArmTerms]:
        return terms_of(self)

    @cached_property
    def states(self) -> States:
        return States.of(self, self.terms)

    @cached_property
    def axes(self) -> Axes | None:
        """None if no arm's state is a point on a grid."""
        return Axes.of(self)

    @cached_property
    def payoffs(self) -> Payoffs:
        return Payoffs.of(self)

    @cached_property
    def access(self) -> Access:
        return Access.of(self, self.terms)

    @cached_property
    def promises(self) -> list[Promised]:
        """One entry for each kind of promise that some arm has."""
        return Promised.all_of(self)

    @cached_property
    def has_objective(self) -> bool:
        """False if the cell simply maximises its total reward."""
        return bool(self.terms["alpha"].any() or (self.terms["user_priority"] != 1).any())

    @cached_property
    def objective(self) -> Objective | None:
        return Objective.of(self.terms) if self.has_objective else None

    @cached_property
    def flows(self) -> Flows | None:
        return Flows.of(self, self.terms)

    @cached_property
    def has_bandits(self) -> bool:
        """Whether any arm is a bandit arm, not a flow. It is also true of a cell without arms."""
        return not (self.flows and self.flows.alone)

    @cached_property
    def users(self) -> Users:
        return Users.of(self.terms)

    @cached_property
    def links(self) -> Links | None:
        return Links.of(self)

    @cached_property
    def slices(self) -> Slices | None:
        return Slices.of(self, self.terms)


def place_model(kind: Kind, spec: CellSpec, key: str, arm: str) -> Model:
    try:
        return Model(kind, tuple(spec.capacities), key)
    except ValueError as error:
        raise InvalidModel(f"arm '{arm}': model.{error}") from None


def template_cell(spec: CellSpec) -> Cell:
    """A cell with these settings whose only arm is the template."""
    return _template_cell(spec.model_dump_json())


@lru_cache(64)
def _template_cell(settings: str) -> Cell:
    spec = CellSpec.model_validate(json.loads(settings))
    assert spec.template
    return Cell.of(spec, [spec.template.named("template")])
