"""The built-in scenarios, by name."""

from slotwise_solver.studies.scenarios import channels, cycling, flows, guarantees, resources, weights

STUDIES = (
    guarantees.STUDIES
    | channels.STUDIES
    | weights.STUDIES
    | resources.STUDIES
    | flows.STUDIES
    | cycling.STUDIES
)
