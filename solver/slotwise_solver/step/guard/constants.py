"""Every constant of the guard, with its reason. `debts.py` has the formula that the gains enter.

A *service* is what serving an arm once does to a promise's quantity, and a *spread* is how far the arms'
scores usually lie apart. Debts are counted in the one and prices in the other, so units change no decision.
"""

from slotwise_solver.step.state import Gains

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

# What a promise costs. From here on, times are in seconds.
MOMENT = 0.015  # the memory of the present level: a fall shows in it before others have missed anything
ARRIVALS = 0.1  # of the part that arrives; HARQ's usual losses average out in it
BUSY = 0.2  # of whether a flow wants more than it gets: several frames of a video
LOAD = 0.5  # of airtime and offered load: long against a key frame, or a fade at walking pace
LEVEL, SUSPENDED_LEVEL = 1.0, 0.3  # of the usual level; after a suspension the old one is in doubt
LONGEST_STEP = 0.1  # a longer silence of the controller counts as this in those means
PRIOR_AIRTIME = 0.002  # at its usual level, mixed into what an arm's airtime has earned
FADE = 0.5  # of its usual level: below it, an arm is judged by the present one
WANDERING = 4.0  # times its drift deepens that: to a fifth on slow fading, where such fades come every second
TRUSTED = 0.1  # but not for a promise that has lately been unfit for this part of the time
DOUBT = 1.3  # times its drift: about two standard errors of what a large floor seems to cost

# Admission.
BEHIND = 0.05  # the debt of a floor which shows that they do not all fit. Until then none gives way
OVERBOOKED = 1.02  # of the capacity, that the promises which are being kept may seem to need
INCUMBENT = 1.25  # how much cheaper a promise must be to displace another, so that like ones take no turns
LEAD = 5.0  # times the difference in how often two suspended ones were unfit: up to 2.5 times as cheap
FAIR_PARTS = 3.0  # the most that a deadline may cost; docs/results/radio.md has the measurement
ORDINARY_PARTS = 1.25  # but it may always cost so many times what a full buffer gets
LEEWAY = 1.5  # times that, for the airtime that it has had lately; and times its room, in a fade
UNFIT, MOST_UNFIT = 1.5, 0.5  # the memory of how often a promise was unfit, and the most that it keeps
SUSPEND_AT, RESUME_AT = 0.4, 0.2  # of that: after 0.8 s, or 2.5 s of a flapping channel; back after 1.4 s
SUSPENSIONS, MOST_SUSPENSIONS = 10.0, 3.0  # the memory of those, and the most that count: back after 4.7 s
HOPELESS, HASTE = 1.5, 3.0  # one that needs so many times its room even outside a fade goes so much sooner

# A flow's buckets and bids, the latter in going prices.
CREDIT, MOST_OWED = 0.15, 0.3  # of a floor: they carry it through a fade, and bound the catching up
PAR, DOUBLING = -0.06, 0.03  # the debt at which a floor bids 1, and that which doubles its bid
FLOOR_BID = 20.0  # from here it hardly rises: it wins at any level outside a deep fade
PRICE, PRICE_RANGE = 0.1, 2.0  # the going price's memory, and the most that it differs from this slot's
EAGERNESS, SWING = 1.3, 4.0  # a fresh packet bids 1.3 / (1 + 4 x swing): at once on a steady channel
LAST_BID = 30.0  # at the deadline; up to ten times that for a short queue, which so goes before a long one
LEAD_SLOTS, RIVALS = 2.0, 0.3  # a deadline aims so much early, and by this part of the other queues' airtime
GATHER, SHARED_GRANT = 0.7, 0.4  # with few grants: the part of a deadline after which it bids so many bands
GUESSED = 0.4  # of a deadline, where the age is estimated: uplink data waits once more, for its first grant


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
