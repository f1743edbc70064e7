"""Feedback on a slot that the rule has already entered. The difference is added where that slot went."""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import kernel
from slotwise_solver.radio.channel import loss_memory
from slotwise_solver.radio.records import Radio


class Correction(NamedTuple):
    """[N]: the fields of that slot's `Service`, as they are now known less as they were entered."""

    units: Floats
    granted: Floats
    delivered: Floats
    charged: Floats


@kernel
def revise(radio: Radio, more: Correction, age: int) -> None:
    """`age` slots were entered since. The next slot brings the buckets back within their bounds."""
    cell = radio.cell
    weight = min(cell.tick_s / cell.window_s, 1.0)
    for n in range(len(radio.terms)):
        terms, buckets, channel, own = radio.terms[n], radio.buckets[n], radio.channels[n], radio.averages[n]
        airtime = more.units[n] * terms.unit_airtime
        if channel.observed_s:
            channel.loss += (more.granted[n] - more.delivered[n]) / loss_memory(radio, n)
        if terms.slice >= 0:
            radio.slice_buckets[terms.slice].floor_debt -= airtime
            radio.slice_buckets[terms.slice].cap_excess += airtime
        if terms.is_flow:
            own.fair_rate = max(own.fair_rate + weight * (1 - weight) ** age * more.charged[n], 0.0)
            buckets.rate_debt -= more.delivered[n]
            buckets.rate_excess += more.delivered[n]
            buckets.share_debt -= airtime
            buckets.share_excess += airtime
            radio.buckets[terms.user].user_excess += more.delivered[n] * (terms.user_max_rate < np.inf)
