"""The built-in scenarios, which `slotwise compare` takes by name."""

from slotwise_solver.studies.scenarios import STUDIES
from tests.cells import cell_of


def scenario_of(name):
    """The scenario as a document, for `Scheduler` or the client's `apply`."""
    return STUDIES[name].scenario().model_dump(mode="json", exclude_unset=True)


def study(name, scale=1, **terms):
    """The scenario as the solver's `Cell`. Every arm also gets the `terms`."""
    scenario = scenario_of(name)
    return cell_of([arm | terms for arm in scenario["arms"]], scale, **scenario["cell"])
