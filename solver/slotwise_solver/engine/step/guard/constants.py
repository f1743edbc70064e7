"""Every constant of the guard, with its reason. `debts.py` has the formula that the gains enter.

A *service* is what serving an arm once does to a promise's quantity, and a *spread* is how far the arms'
scores usually lie apart. Debts are counted in the one and prices in the other, so units change no decision.
"""

from slotwise_solver.engine.step.state import Gains

# What is promised to users.
SHORT_BY = 0.25  # of a minimum share: at no slot is an arm further behind than this and one service
IN_WINDOW = 0.9  # of a promise: what every window holds

RATE_MARGIN = 0.03  # with a window, a rate aims so much higher: no price makes up for an outage at its end
WINDOW_RESERVE = 0.2  # of a window's room; like the margin, from a few trials in ns-3's GBR mix
OWED_ROOMS = 3.0  # what a fade takes beyond one room is still made up after it, up to so many
FORGIVENESS = 0.05  # a slot, of a debt far past its depth: so it is bounded, and rivals even out
OVERSHOOT = 3.0  # services; one can take a debt past the depth, and that is not forgiven
MOST_DEBT = 100.0  # services beyond that, against one wild report
VISIT = 10.0  # services; a shorter stay is kept to about half a service
LARGE_OFFSET = 8.0  # spreads; past it the spread understates the arm's prices, and the other terms grow
LARGEST_OFFSET = 300.0  # bounds the integrator, without cramping a cell whose spread is tiny
SPREAD_SLOTS = RATE_SLOTS = 500  # what running means remember: long against fading, short against a change
PENALTY_REPORTS = 200  # the same, where only served slots tell
URGENT_BID = 4.0  # times all other bids together, so that no set of them outweighs an urgent arm
LAST_CHANCE = 8.0  # how much more urgent a wait at its limit is than a share: it gives way last
LEAST_STEP = 1e-100  # a service that does less to its quantity does nothing; a count of such would overflow


def _gains(*values: float) -> dict[str, float]:
    return dict(zip(Gains.dtype.names or (), values, strict=False)) | {"barrier": 0.0}


# Those of shares and rate floors come from a random search for most reward with the promises met, on
# stretches of public traces and on simulated fading. The others are the shares', adjusted in a few trials.
# fmt: off
#                    slope push force learning catch  head  reserve grace growth reach early credit v  window
RATE_FLOOR =  _gains(0.2, 0.3,  1e2,  0.0015,  0.004, 0.25, 1.25,   1.5,  0.005, 15.0, 0.5,  5.0,  1000, 0.04)
SLICE_FLOOR = _gains(0.6, 0.45, 1e3,  0.002,   0.02,  0.0,  0.0,    0.75, 0.0,   0.25, 0.15, 10.0, 25,   1.0)
FLOOR =       _gains(0.4, 0.25, 1e5,  0.0004,  0.03,  0.32, 0.0,    1.5,  0.003, 1.0,  0.15, 7.0,  400,  0.14)
BUDGET =      _gains(1.0, 1.0,  1e5,  0.001,   0.002, 0.0,  0.0,    6.0,  0.003, 1.0,  0.25, 3.0,  400,  0.25)
SLICE_CAP =   _gains(0.6, 0.45, 1e7,  0.002,   0.02,  0.0,  0.0,    0.75, 0.0,   0.25, 0.15, 10.0, 25,   1.0)
CAP =         _gains(0.6, 0.45, 1e7,  0.003,   0.005, 0.0,  0.0,    3.0,  0.003, 0.25, 0.15, 1.5,  400,  0.25)
# fmt: on
FLOOR["barrier"] = 1.0
