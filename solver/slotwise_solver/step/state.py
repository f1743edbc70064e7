"""The records that the step works on, by arm unless they say otherwise.

A `State` lasts from slot to slot, and is stored. A new field starts at 0, in old cells too. A `Scratch` is
filled anew in each slot, and the last few are fixed for a plan. A cell has only those that it uses.
"""

from typing import ClassVar

from slotwise_solver.base.records import Record


class Scratch(Record):
    depth: ClassVar[int] = 0  # if not 0, each arm has so many
    per_cell: ClassVar[bool] = False


class State(Scratch):
    """Its fields are `int` or `float`, and no two states share a field's name."""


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
    unit_prices: int
    log_unit_price: float  # what a unit is worth to the arms without a deadline


class Penalties(State):
    penalty: float  # the sum
    penalty_slots: int


class Belief(State):
    belief: float  # the one that the last slot was decided on
    belief_origin: float  # tells which first belief it grew from, so that another starts it again


class Earnings(State):
    """Over all the slots since the arm joined, absences included."""

    age: int
    earned: float
    mean_rate: float  # over the window
    rate_span: float  # how much of the window has passed
    channel_slots: int
    channel_mean: float  # of what a unit would have carried
    channel_square: float


class FlowState(State):
    units: int  # granted in the slot that waits
    carried: float  # by those, in Mbit/s
    level_slots: int
    level_mean: float  # what a unit carries, on the resources that carry anything


class Batch(State):
    """Bytes that reached a flow's queue together, oldest first."""

    depth = 6

    batch_bytes: float
    batch_age: float  # in slots


class SliceUse(State):
    """By slice, in parts of the capacity."""

    slots: int
    used: float  # the sum
    last_used: float
    wanted: float  # what it could have used in the slot that waits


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
    units: float
    reward: float  # 0 for an absent arm, but for bytes that were delivered to it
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


class Demand(Scratch):
    need: float  # the Mbit/s that would empty its queue in this slot; infinity for a full buffer
    delay: float  # of its oldest byte, in ms


class Guess(Scratch):
    """What an arm can expect, while its mean rate is young."""

    known: bool  # whether it is weighed by its mean rate, and has had a channel
    prior: float  # the slots of `expected` in its mean
    level: float
    expected: float
    log: float


class ReportedStep(Scratch):
    """In the place of `DebtTerms`' own, for a penalty that comes only in reports. NaN for the other arms."""

    step: float  # with its sign
    pace: float


class Settings(Record):
    seed: int
    slot_ms: float
    units: int  # of all the resources
    fills: bool  # as in `Policy`, like the next two
    by_unit: bool
    indexes_deadlines: bool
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
    quantity: int
    sign: int  # as in `Promise`


class HardLimits(Record):
    gap: float  # the longest wait plus 1; infinity for none
    wait_period: float
    share_period: float
    size: float  # the part of a slot that one service takes. Any arms whose sizes add up to 1 fit together
    tempting: float  # 1 / gap, but 0 for a flow, which a price would give many units
