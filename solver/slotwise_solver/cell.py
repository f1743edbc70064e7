"""A cell as arrays: its settings, its roster and its arms' tables laid end to end."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from slotwise_solver.arrays import Bools, Floats, Ints
from slotwise_solver.errors import InvalidModel, Refusal
from slotwise_solver.guarantee import Guarantee
from slotwise_solver.limits import Bulk, check_arm_count
from slotwise_solver.models.belief import Hidden
from slotwise_solver.models.kind import Kind
from slotwise_solver.models.model import Model, content_hash, model_json
from slotwise_solver.specs import ArmSpec, CellSpec, Terms


@dataclass(frozen=True)
class Cohort:
    """Arms that differ only in their ids. They share one table in the plan.

    Attributes:
        arm: The id of its only arm, for one that was set apart to learn a model of its own.
    """

    model: Model
    terms: Terms
    arm: str = ""

    @cached_property
    def key(self) -> str:
        return f"{self.model.key} {self.terms.model_dump_json(exclude_defaults=True)}{self.arm}"

    @cached_property
    def guarantee(self) -> Guarantee | None:
        return Guarantee.of(self.model, self.terms)

    @property
    def priced(self) -> Guarantee | None:
        """Its guarantee, if that has a table of penalties for a planner to put a price on."""
        return self.guarantee if self.guarantee and self.guarantee.penalties is not None else None

    @property
    def penalties(self) -> Floats | None:
        """The model's. Where only reports tell of them, an arm that is not served has none by default."""
        if self.guarantee and not self.priced:
            return np.where(np.arange(self.model.rewards.shape[1]) > 0, np.nan, 0 * self.model.rewards)
        return self.model.penalties


@dataclass(frozen=True, eq=False)
class Cell:
    """N arms on H resources. A *row* is one state of one cohort; arm n in state s is row base[n] + s.

    Attributes:
        ids: The roster.
        cohort_of: [N], each arm's place in `cohorts`.
    """

    spec: CellSpec
    ids: list[str]
    cohorts: list[Cohort]
    cohort_of: Ints

    @classmethod
    def of(cls, spec: CellSpec, arms: Sequence[ArmSpec]) -> Self:
        """The cell with these arms, or a Refusal that names the first that does not fit."""
        check_arm_count(sum(len(arm.names) for arm in arms))
        keys = [content_hash(model_json(arm.model)) for arm in arms]
        distinct = {
            (key, arm.terms.model_dump_json()): arm.model for arm, key in zip(arms, keys, strict=True)
        }
        Bulk.of(spec, ((key, kind) for (key, _), kind in distinct.items())).check()
        models: dict[str, Model] = {}
        places: dict[str, int] = {}
        cohorts: list[Cohort] = []
        roster: dict[str, int] = {}
        for arm, key in zip(arms, keys, strict=True):
            if key not in models:
                models[key] = place_model(arm.model, spec, key, arm.names[0])
            cohort = Cohort(models[key], arm.terms)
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
            bulk(spec, cohorts).check()
            cohorts = [
                Cohort(
                    place_model(cohort.model.kind, spec, cohort.model.key, self.example(place)), cohort.terms
                )
                for place, cohort in enumerate(cohorts)
            ]
        return type(self)(spec, self.ids, cohorts, self.cohort_of)

    @cached_property
    def learns(self) -> bool:
        return any(cohort.model.kind.learns for cohort in self.cohorts)

    @cached_property
    def unknown_rewards(self) -> Bools | None:
        """[N]: the arms whose rewards are known only from reports; None if there are none."""
        unknown = self.per_arm(lambda cohort: cohort.model.unknown_rewards).astype(bool)
        return unknown if unknown.any() else None

    @cached_property
    def resources(self) -> tuple[str, ...]:
        return tuple(self.spec.capacities)

    @cached_property
    def capacities(self) -> Ints:
        return np.array(list(self.spec.capacities.values()))

    @cached_property
    def id_array(self) -> NDArray[np.object_]:
        return np.array(self.ids, object)

    @cached_property
    def position(self) -> dict[str, int]:
        """Each arm's place in the roster."""
        return dict(zip(self.ids, range(len(self.ids)), strict=True))

    def example(self, cohort: int) -> str:
        """The id of a cohort's first arm."""
        return self.ids[int(self._first_members[cohort])]

    @cached_property
    def _first_members(self) -> Ints:
        return np.unique(self.cohort_of, return_index=True)[1]

    @cached_property
    def offsets(self) -> Ints:
        """[cohorts + 1]: where each cohort's rows start."""
        return np.cumsum([0, *(cohort.model.size for cohort in self.cohorts)])

    @cached_property
    def base(self) -> Ints:
        return self.offsets[self.cohort_of]

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)[self.cohort_of]

    @cached_property
    def first_states(self) -> Ints:
        return self.per_arm(lambda cohort: cohort.model.first_state).astype(np.int64)

    @cached_property
    def saturates(self) -> Bools:
        return self.per_arm(lambda cohort: cohort.model.saturates).astype(bool)

    @cached_property
    def rewards(self) -> Floats:
        """[rows, 1 + H]."""
        return self.stack((cohort.model.rewards for cohort in self.cohorts), passive=True)

    @cached_property
    def penalties(self) -> Floats | None:
        """[rows, 1 + H], NaN where unknown; None if no arm has any to expect."""
        tables = [cohort.penalties for cohort in self.cohorts]
        if all(table is None for table in tables):
            return None
        blanks = (np.full_like(cohort.model.rewards, np.nan) for cohort in self.cohorts)
        return self.stack(
            (blank if t is None else t for t, blank in zip(tables, blanks, strict=True)), passive=True
        )

    @cached_property
    def weights(self) -> Floats:
        return self.per_arm(lambda cohort: cohort.terms.weight)

    def allows(self, cohort: Cohort) -> list[bool]:
        """[H]: the resources that can serve the cohort's arms."""
        fits = self.spec.weight_budget is None or cohort.terms.weight <= self.spec.weight_budget
        return [fits and name not in cohort.terms.barred for name in self.resources]

    @cached_property
    def allowed(self) -> Bools:
        """[N, H]."""
        table = np.array(list(map(self.allows, self.cohorts)), bool).reshape(-1, len(self.resources))
        return table[self.cohort_of]

    @cached_property
    def allows_all(self) -> bool:
        return bool(self.allowed.all())

    @cached_property
    def is_hidden(self) -> Bools:
        return self.per_arm(lambda cohort: cohort.model.hidden is not None).astype(bool)

    @cached_property
    def hidden(self) -> Hidden | None:
        """Arrays [N]; None if no arm has a hidden state."""
        models = [cohort.model.hidden for cohort in self.cohorts]
        return Hidden.gather(models, self.cohort_of) if any(models) else None

    @cached_property
    def counts(self) -> Ints:
        """[cohorts]: how many arms each has."""
        return np.bincount(self.cohort_of, minlength=len(self.cohorts))

    @cached_property
    def reward_unit(self) -> float:
        """The widest range of any arm's rewards."""
        return max((float(np.ptp(cohort.model.rewards)) for cohort in self.cohorts), default=0.0) or 1.0

    @cached_property
    def budgets(self) -> Floats:
        """[N]; NaN for an arm without a guarantee."""
        return self.per_arm(lambda cohort: cohort.guarantee.budget if cohort.guarantee else np.nan)

    @cached_property
    def guaranteed(self) -> Bools:
        return ~np.isnan(self.budgets)

    @cached_property
    def reports_penalties(self) -> Bools:
        """[N]: the arms with a budget for penalties that their models neither have nor will learn."""
        return self.per_arm(
            lambda c: bool(c.guarantee and not c.priced and not c.model.unknown_rewards)
        ).astype(bool)

    @cached_property
    def _share_signs(self) -> Floats:
        """[N]; NaN for an arm whose guarantee is not a share."""
        return self.per_arm(lambda cohort: (cohort.guarantee and cohort.guarantee.share_sign) or np.nan)

    def excess(self, served: Floats | Bools, penalties: Floats | None) -> Floats:
        """[..., N]: the penalty over its budget, in a slot or on average; NaN without a guarantee."""
        signs = self._share_signs
        if penalties is None:
            return signs * served - self.budgets
        return np.where(np.isnan(signs), penalties, signs * served) - self.budgets

    def per_arm(self, value: Callable[[Cohort], float]) -> Floats:
        """[N] from a number for each cohort."""
        return np.array([value(cohort) for cohort in self.cohorts], np.float64)[self.cohort_of]

    def stack(self, tables: Iterable[Floats], *, passive: bool = False) -> Floats:
        """[rows, H], or [rows, 1 + H] with the `passive` action, from a table for each cohort."""
        return np.ascontiguousarray(np.concatenate([np.empty((0, len(self.resources) + passive)), *tables]))


def bulk(spec: CellSpec, cohorts: Iterable[Cohort]) -> Bulk:
    distinct = {cohort.key: cohort.model for cohort in cohorts}
    return Bulk.of(spec, ((model.key, model.kind) for model in distinct.values()))


def place_model(kind: Kind, spec: CellSpec, key: str, arm: str) -> Model:
    try:
        return Model(kind, tuple(spec.capacities), key)
    except ValueError as error:
        raise InvalidModel(f"arm '{arm}': model.{error}") from None
