"""Every number of the guard, with its unit and its reason. `prices.py` has the formula that the gains enter.

There are two units, so that the units of rewards and penalties change no decision:
- A *service* is what serving an arm once does to a promise's quantity. Virtual queues are counted in it.
- A *spread* is how far the arms' scores usually lie apart. Prices are counted in it.
"""

from typing import NamedTuple

# What is promised to users.
SHORT_BY = 0.25  # A part of a minimum share. At no slot is an arm further behind than this and one service.
IN_WINDOW = 0.9  # The part of a promise that every window holds.

# Under a window. The first two are from a few trials on fading channels.
RATE_MARGIN = 0.03  # A part. A rate aims so much higher, since no price makes up for a late outage.
WINDOW_RESERVE = 0.2  # The most credit that is aimed for, as a part of the swing that a window allows.
OWED_WINDOWS = 3.0  # What a fade takes is still made up after it, up to so many such swings.

# Bounds on a virtual queue and its price.
FORGIVENESS = 0.05  # The part of a queue's excess that is dropped in a slot, so that rivals even out.
OVERSHOOT = 3.0  # Services. One slot can take a queue so far past its limit, and that is not dropped.
LONGEST_QUEUE = 100.0  # Services beyond that. It bounds the effect of one wild report.
VISIT = 10.0  # Services. An arm that stays for fewer is kept to about half a service.
LARGE_INTEGRAL = 8.0  # Spreads. Past this the spread understates the arm's prices, so the other terms grow.
LARGEST_INTEGRAL = 300.0  # Spreads. It bounds the windup, and does not cramp a cell whose spread is tiny.
LEAST_STEP = 1e-100  # A service that does less to its quantity does nothing. A count of such would overflow.

# The memories of running means: long against fading, and short against a real change.
MEAN_SLOTS = 500  # Slots, for the spread and for an arm's typical rate.
PENALTY_REPORTS = 200  # Reports, for a penalty that only served slots tell of.


class Gains(NamedTuple):
    """Of one kind of promise. v is all that was promised so far, in services, and q = sqrt(v + 4)."""

    force: float
    """Spreads for each service past the limit. Only the order matters: the lowest force gives way first."""
    slope: float = 0.6
    """Spreads for a queue of q services. It is gentle, so that an arm is served when that is cheapest."""
    push: float = 0.45
    """Spreads that are added once the queue is past its tolerance."""
    learning: float = 0.002
    """The part of the slope's term that a slot adds to the integral term."""
    catching_up: float = 0.02
    """The same for the push."""
    grace: float = 1.5
    """Services. The tolerance is 1/2 + grace + growth x v."""
    growth: float = 0.003
    """A part of v. The longer an arm has run, the less a service more or less matters to its mean."""
    reach: float = 0.25
    """In q: how far the limit lies beyond the tolerance."""
    early: float = 0.15
    """A part of v. A newcomer's limit is 1/2 + early x v, so that a short stay is served too."""
    credit: float = 10.0
    """In q: the most that can be saved up, and so the longest that an arm can then go without."""
    memory: float = 400.0
    """Services. v counts up to this, so that an old arm is held as tightly as a young one."""
    in_window: float = 0.25
    """q is at most this part of the swing that a window allows."""
    head_start: float = 0.0
    """Spreads: the first integral term of a floor that the plan has no price for."""
    reserve: float = 0.0
    """In q: the credit at which the integral term rests. It carries a rate through a fade."""
    barrier: float = 0.0
    """Spreads x services. The price gains this, over the services that are left before the limit."""


# The two floors come from a random search for the most reward with the promises met, on stretches of public
# traces and on simulated fading. A rate needs much room, since a fade can last; a share can be kept at once.
RATE_FLOOR = Gains(
    force=1e2, slope=0.2, push=0.3, learning=0.0015, catching_up=0.004, growth=0.005, reach=15.0, early=0.5,
    credit=5.0, memory=1000.0, in_window=0.04, head_start=0.25, reserve=1.25,
)  # fmt: skip
SHARE_FLOOR = Gains(
    force=1e5, slope=0.4, push=0.25, learning=0.0004, catching_up=0.03, reach=1.0, credit=7.0, in_window=0.14,
    head_start=0.32, barrier=1.0,
)  # fmt: skip

# The others were adjusted from the share's in a few trials. A penalty is noisy, so its budget has more grace.
BUDGET = Gains(
    force=1e5, slope=1.0, push=1.0, learning=0.001, catching_up=0.002, grace=6.0, reach=1.0, early=0.25,
    credit=3.0,
)  # fmt: skip
# A cap can always be kept, so it gives way last. It saves up little, since that would come out as a burst.
CAP = Gains(force=1e7, learning=0.003, catching_up=0.005, grace=3.0, credit=1.5)
# A slice's service is a whole slot of the cell, so its queue is held to few of them.
SLICE_FLOOR = Gains(force=1e3, grace=0.75, growth=0.0, memory=25.0, in_window=1.0)
SLICE_CAP = SLICE_FLOOR._replace(force=CAP.force)
