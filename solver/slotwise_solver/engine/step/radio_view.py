"""One run's arrays, as the flow rule takes them."""

from slotwise_solver.core.jit import inlined
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.radio.records import Radio


@inlined
def radio_of(s: Arrays, run: int) -> Radio:
    return Radio(
        s.parameters[0],
        s.radio_cell[0],
        s.radio_terms,
        s.radio_slices,
        s.radio_slots[run],
        s.demands[run],
        s.services[run],
        s.channels[run],
        s.traffic[run],
        s.buckets[run],
        s.slice_buckets[run],
        s.admissions[run],
        s.averages[run],
        s.last_bids[run],
        s.standings[run],
        s.radio_users[run],
    )
