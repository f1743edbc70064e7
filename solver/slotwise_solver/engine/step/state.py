"""The records that the step works on, by arm unless they say otherwise.

The flow rule has its own, in `radio/records.py`. Plain records are fixed for a plan. A cell has only those
that it uses.
"""

from slotwise_solver.core.records import Record, Scratch, State


class Ledger(State):
    """What each arm got. A slot is entered when the next one arrives, since that brings its feedback."""

    state: int  # in the slot that waits: 1 + the state, or 0 if absent
    action: int  # in that slot
    slots: int  # those in which it was available
    served: int
    unused: float  # of the slots served, the parts that a flow did not have
    futile: int  # available slots in which a grant was of no use
    futile_served: int
    waited: int  # all slots since its last service; it breaks ties
    wait: int  # those of them in which it could have used one, which `max_wait` limits
    longest_wait: int
    reward: float
    unrewarded: int  # available slots whose reward was only estimated, and is left out


class Totals(State):
    per_cell = True

    slots: int
    reward: float
    lateness: int  # the most slots that feedback has come late
    spreads: int  # how many slots `log_spread` has seen
    log_spread: float  # of the scores; the guard's unit of price


class Repairs(State):
    """The numbers of the memory that were not finite, and were reset to 0."""

    per_cell = True

    repairs: int  # How many there were in all.
    repaired_at: int  # The cell's count of slots at the last one.


class Clock(State):
    """A flow's time, which skipped slot numbers are part of, and the capacity that the reports offer."""

    per_cell = True

    passed: int  # from the slot that was last entered to the next; always 1 in a cell without flows
    skipped: int  # in all
    withholding: float  # the part of the capacity that the slot that waits lacks
    offered: float  # the part that the slot that was last entered had
    shortage: float  # the running mean of what is lacking, by the clock
    dry: int  # the slots since one had any capacity
    gap: float  # the longest such run of late


class Penalties(State):
    penalty: float  # the sum
    penalty_slots: int


class Belief(State):
    belief: float  # the one that the last slot was decided on
    belief_origin: float  # tells which first belief it grew from, so that another starts it again


class Earnings(State):
    """Over all the slots since the arm joined, absences included. A flow has only the first two."""

    age: int
    earned: float
    mean_rate: float  # over the window
    raised: float  # the part of that which it never had, and was given to be level with its peers
    rate_span: float  # how much of the window has passed
    channel_slots: int
    channel_mean: float  # of what a unit would have carried
    channel_square: float
    idle: int  # the slots since it could use a grant
    restart: int  # when it next competes, its mean is set level with its peers' if 1, or raised to that if -1


class FlowState(State):
    units: int  # granted in the slot that waits
    carried: float  # by those, in Mbit/s
    drains: int  # 1 if that empties its queue
    shortened: float  # the part of a full slot's symbols that that one lacks
    blocked: float  # its part of the units that stay idle there for lack of grants
    unconfirmed: float  # granted lately, and not yet reported as delivered
    skipped_slots: int  # the skipped numbers while it was available
    withheld: float  # the slots' worth of capacity that was lacking then
    absent_slots: int  # by the clock
    absent_offered: float  # the slots' worth of capacity that was offered then


class Recent(State):
    """A flow's running means over about the last window, by the clock. Bytes are those of one slot."""

    recent_span: float
    recent_rate: float
    recent_units: float
    recent_offered: float
    recent_sent: float
    recent_timely: float
    recent_age: float  # the bytes that were sent, times their age in slots
    recent_dropped: float


class Queue(State):
    queued: int  # 1 if it came with a backlog when it was last available
    dropped: float  # in all, the bytes that left the queue without being delivered
    flying: float  # bytes that left it with a grant, and are not yet reported as delivered
    flown: float  # the same, of the period before


class SliceUse(State):
    """By slice, in parts of the capacity."""

    slots: int
    used: float  # the sum
    withheld: float  # the sum of what the slots lacked
    last_used: float
    wanted: float  # what it could have used in the slot that waits
    unreserved: float  # the part of a dedicated unit that it is still due


class Debt(State):
    debt: float  # in the quantity's units
    offset: float  # it keeps single precision, which is ample, and less to store


class TypicalRate(State):
    typical_rate: float  # the running mean of what a unit would earn


class Outcome(Scratch):
    """The slot that was just entered, with feedback in the place of what the model expected."""

    row: int
    beyond: float
    available: bool
    usable: bool
    has_penalty: bool
    action: int
    units: float  # in a short slot, a flow's count for less
    blocked: float
    reward: float  # 0 for an absent arm, but for bytes that were delivered to it
    granted: float  # what the model expected of its grant
    charged: float  # what counts against it: the reward, or `granted` if bytes were lost
    drained: bool
    penalty: float


class Candidate(Scratch):
    """An arm in the slot that is being decided."""

    row: int  # of the tables; the nearest for an absent arm
    beyond: float  # how far a belief lies toward the next row
    available: bool
    is_flow: bool
    usable: bool  # whether a grant can do anything in that row
    share_price: float  # what the guard adds for a unit,
    reward_price: float  # for a unit of reward
    penalty_price: float  # and for one of penalty
    due: float  # the slots within which its share needs a service
    urgency: float  # over 0 if it must be served now; in the end, what is added to its bid for that


class Guess(Scratch):
    """What an arm can expect, while its mean rate is young."""

    competes: bool
    rate: float  # of a unit
    known: bool  # whether it is weighed by its mean rate, and has had a channel
    prior: float  # the slots of `expected` in its mean
    level: float
    expected: float
    log: float
    returns: bool  # whether it has not been competing
    vote: float  # how much it counts in the others' idea of a level start


class ReportedStep(Scratch):
    """In the place of `DebtTerms`' own, for a penalty that comes only in reports. NaN for the other arms."""

    step: float  # with its sign
    pace: float


class SlotLimits(Record):
    max_grants: int
    part: float  # of a full slot's symbols


class Settings(Record):
    seed: int
    slot_ms: float
    second: float  # in slots
    units: int  # of all the resources
    max_grants: int
    contiguous: bool
    fills: bool  # as in `Policy`, like the next
    by_unit: bool
    fairly: bool  # whether the scores follow the cell's fairness
    centred: bool  # whether all arms have one alpha, so that only the ratios of their weights matter
    horizon: int  # no hard limit that is further off can bind


class DebtTerms(Record):
    budget: float  # for sign x the quantity; NaN for an arm without the promise
    step: float  # what one unit moves the quantity by
    units: float  # in a service
    pace: float  # what a slot adds to v, in the quantity's units; 0 for a promise that leaves no choice
    room: float  # how far the debt may swing within a window
    planned: float  # the price that the scores already hold, which may be given back; NaN for none


class Gains(Record):
    slope: float  # of the gentle price
    push: float  # added past the tolerance
    force: float  # for each service past the depth. Only their order matters: that of giving way
    learning: float  # the offset's gain on the gentle price
    catching_up: float  # and on the push
    head_start: float  # the first offset of a floor that the plan has no price for
    reserve: float  # the credit at which the offset rests, in q; it carries a rate through a fade
    grace: float  # the tolerance is 1/2 + grace + growth x v
    growth: float
    reach: float  # the depth is so many q beyond it
    early: float  # a newcomer's debt is held under 1/2 + this x v, until the depth is less
    credit: float  # the most that can be saved up, in q
    memory: float  # v counts up to this
    in_window: float  # q is at most this part of the room that a window leaves the debt
    barrier: float  # a share's price gains this, over the services that are left before the depth
    quantity: int
    sign: int  # as in `Promise`


class HardLimits(Record):
    gap: float  # the longest wait plus 1; infinity for none
    wait_period: float
    share_period: float
    size: float  # the part of a slot that one service takes. Any arms whose sizes add up to 1 fit together
    tempting: float  # 1 / gap, but 0 for a flow, which a price would give many units
