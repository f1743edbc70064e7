"""Rebuilding cohorts from their keys. A key is the model's hash, a space, and the terms as JSON."""

from collections.abc import Mapping, Sequence

import orjson

from slotwise_solver.core.cells.arm_specs import Terms
from slotwise_solver.core.cells.roster import Cohort
from slotwise_solver.core.cells.specs import CellSpec
from slotwise_solver.core.large_json import in_pieces
from slotwise_solver.core.models import KINDS
from slotwise_solver.core.models.model import Model


def split_cohort_key(cohort_key: str) -> tuple[str, str]:
    model_key, _, terms = cohort_key.partition(" ")
    return model_key, terms


def cohorts_of(
    spec: CellSpec, keys: Sequence[str], known: Mapping[str, Model], stored: Mapping[str, bytes | str]
) -> list[Cohort]:
    """The cohorts with these keys. Each model is looked up by hash in `known`, or parsed from `stored`."""
    models, parts = dict(known), list(map(split_cohort_key, keys))
    for key, text in stored.items():
        fields = in_pieces(orjson.loads, text)
        models[key] = Model(KINDS[fields["kind"]].model_validate(fields), tuple(spec.capacities), key)
    terms = {text: Terms.model_validate_json(text) for text in {text for _, text in parts}}
    return [Cohort(models[model_key], terms[text]) for model_key, text in parts]
