"""The papers' scenarios, by name."""

from slotwise_solver.studies.scenarios import channels, guarantees, resources, weights

STUDIES = guarantees.STUDIES | channels.STUDIES | weights.STUDIES | resources.STUDIES
