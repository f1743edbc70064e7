"""Which flows the rule looks at, so that a slot costs by the users that have data.

A user is *dormant* once none of its flows has had data for `load_s`. All that then happens to its state is
that its means decay and its buckets fill. So it has a turn only in every 97th slot, and that turn stands for
97 slots. It wakes as soon as a report has any news of it.
"""

import numpy as np

from slotwise_solver.core.arrays import Bools
from slotwise_solver.core.jit import leaf
from slotwise_solver.radio.records import Radio

_STRIDE = 97  # A prime, so that no TDD pattern keeps step with the turns.


@leaf
def choose(radio: Radio, news: Bools, slots: int) -> None:
    """Fill in the `awake` arms and their strides. `news` is [N], and the cell has entered so many `slots`."""
    terms, traffic, channels, load_s = radio.terms, radio.traffic, radio.channels, radio.parameters.load_s
    is_busy, arms, count = np.zeros(len(terms), np.bool_), radio.awake, 0
    for n in range(len(terms)):
        had_data = traffic[n].away_s < load_s and channels[n].observed_s > 0
        is_busy[terms[n].user] |= news[n] or had_data or not terms[n].is_flow
    for n in range(len(terms)):
        user = terms[n].user
        if is_busy[user] or (slots + user) % _STRIDE == 0:
            arms[count], count, radio.demands[n].stride = n, count + 1, 1.0 if is_busy[user] else _STRIDE
    radio.slot.awake = count
