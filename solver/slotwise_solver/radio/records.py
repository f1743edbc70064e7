"""What the flow rule reads, keeps and decides. Each record is of one arm, unless it says otherwise.

A *rate* is the Mbit/s that one unit carries in a full slot. An *amount* of data is in Mbit/s for one slot, so
an amount over a rate is a number of units. *Airtime* is a part of the cell's whole capacity.
"""

from typing import Any, Final, NamedTuple

from slotwise_solver.core.arrays import Ints
from slotwise_solver.core.jit import leaf
from slotwise_solver.core.records import Record, Rows, Scratch, State
from slotwise_solver.radio.parameters import Parameters

# The promises that have to be admitted, and their fields.
MIN_RATE, MIN_SHARE, DEADLINE = range(3)
SUSPENSIBLE: Final = ("min_rate", "min_share", "deadline_ms")

# Why a promise is not admitted, or is failing.
NO_CAUSE, OUT_OF_REACH, NO_ROOM, NO_GRANTS, TOO_DEAR, NOT_KEPT = range(6)

# The tiers that make claims, in the order in which they are served. All flows share what those leave.
MAX_WAIT, DUE, BEHIND, DEADLINE_AT_PEAK, FLOOR_AT_PEAK, NO_CLAIM = range(6)


# Fixed for a plan.


class CellTerms(Record):
    slot_ms: float
    tick_s: float  # A slot's length in the rule's seconds. Those have at least 200 slots.
    clock_second_s: float  # A second by the cell's clock, in the rule's seconds.
    window_s: float  # The memory of the fair averages.
    alpha: float  # The cell's fairness.
    fair: bool  # Whether the fair metric weighs the flows. If not, the cell's policy does.
    centred: bool  # Whether all arms have this alpha, so that only the ratios of their weights matter.
    promises: bool  # Whether any arm has a promise that must be admitted.
    units: float  # Of all the resources.
    max_grants: float  # Infinity for no limit.


class Terms(Record):
    """A floor or a deadline of 0 is none, and so is a cap of infinity.

    An arm that is no flow takes part only in admission, and in its slice's buckets.
    """

    is_flow: bool
    worst_unit: bool  # Whether all its units in a slot run at the lowest of their rates.
    user: int  # The first arm of its user.
    slice: int  # -1 for none, and for a slice without limits.
    priority: float
    user_priority: float
    user_part: float  # Its priority over the sum of those of its user's flows.
    deadline: float  # In slots.
    min_rate: float
    min_share: float
    max_rate: float
    max_share: float
    user_max_rate: float  # Infinity also for a flow with a `min_rate`, which that cap leaves out.
    cap_of_user: float  # The same, but for a user's first arm whatever that is, and else infinity.
    reserved: float  # The airtime of its promises that are never suspended, such as `max_wait`.
    unit_airtime: float
    reach: float  # The most airtime that it can take.
    digest: int  # Of all the terms that decide its fair part. It is never 0.


class SliceTerms(Record):
    """By slice, in airtime."""

    floor: float
    cap: float
    dedicated: float


# This slot's inputs.


class Slot(Scratch):
    per_cell = True

    passed: float  # The slots since the last report.
    step_s: float  # That time, but at most `longest_step_s`.
    offered: float  # The part of the capacity that the last slot had.
    supply: float  # The running mean of that part, by the clock.
    gap: float  # The longest run of slots without capacity, of late.
    units: float  # In this slot.
    part: float  # Of a full slot's symbols.
    max_grants: float
    awake: int  # The entries of `Radio.awake`.
    # Found by the rule:
    scarce: bool  # Whether more users could be served than there are grants.
    centre: float  # The mean logarithm of the users' averages, by which all weights are scaled.
    news: bool  # Whether any `Need.turned` or `Standing.starves` is set. Their reader clears all three.


class Demand(Scratch):
    stride: float  # The slots that this one stands for: 1, or more on the turn of a dormant flow.
    passed: float  # This and the next are those of `Slot`, times the stride.
    step_s: float
    available: bool  # Whether it is in the report, with data.
    silent: bool  # Whether the report says nothing of it, not even that its queue is empty.
    need: float  # The amount in its queue; infinity for a full buffer.
    arrivals: float  # The amount that has come since the last report.
    missed: float  # The amount that has been dropped since then, or was sent after its deadline.
    delay: float  # The age of its oldest byte, in ms.
    guessed: bool  # Whether that age is only estimated.
    max_units: float
    layers: float
    efficiency: float  # Its rates over its blocks' bits: under 1 with failures, over 1 for a safer level.
    retry: float  # With a `link`, the slots from one try to the next: the time until an ack, and one more.
    transmissions: float  # Of a block, expected. Its rates allow for the retransmissions.
    rate: float  # The mean over the units that it may use.
    rate_square: float  # The mean of the squares.
    best_rate: float


class Service(Scratch):
    """What the last slot brought."""

    available: bool
    units: float
    idle_units: float  # Its part of the units that stayed idle for lack of grants.
    granted: float  # The amount that its units were expected to carry.
    delivered: float
    charged: float  # The granted amount, and whatever was delivered without a grant.
    drained: bool  # Whether the grant emptied its queue.


# Kept from slot to slot.


class Batch(State):
    """Bytes that reached a flow's queue together, oldest first."""

    depth = 6

    batch_bytes: float
    batch_age: float  # Of its oldest byte, in slots.
    batch_span: float  # Its newest byte is so much younger, and the others lie evenly between.
    batch_packets: float  # Its packets that may still be in time. One that is half sent counts as 0.5.


class Queue(State):
    queued: int  # 1 if it came with a backlog when it was last available.
    dropped: float  # In all, the bytes that left the queue without being delivered.
    flying: float  # Bytes that left it with a grant, and are not yet reported as delivered.
    flown: float  # The same, of the period before.
    unconfirmed: float  # The amount that was granted lately, and is not yet reported as delivered.


class Recent(State):
    """Running means over about the last window, by the clock, for the views. Bytes are of one slot."""

    recent_span: float  # The slots that the means cover.
    recent_rate: float
    recent_units: float
    recent_offered: float  # The part of the capacity that was offered.
    recent_sent: float
    recent_timely: float  # The bytes that were sent within the deadline.
    recent_age: float  # The bytes that were sent, times their age in slots.
    recent_dropped: float
    recent_whole: float  # The packets that left whole within the deadline.
    recent_broken: float  # The packets of which any byte was late or dropped.
    recent_idle: float  # The part of the time in which it had no data.


class Tally(State):
    """Sums over the present second of the cell's clock, for the history. The fields are as in `Recent`."""

    tally_rate: float
    tally_units: float
    tally_sent: float
    tally_timely: float
    tally_age: float
    tally_dropped: float
    tally_backlog: float  # Bytes times slots.
    tally_level: float  # The sum of its reported levels, each averaged over the resources.
    tally_reports: int  # The number of those levels.


class Channel(State):
    observed_s: float  # The time that the next two means cover.
    log_usual: float  # The mean logarithm of its rate.
    log_variance: float  # The variance of that logarithm, over time and over the resources.
    present_rate: float
    unseen_s: float  # The time since its last report.
    faded_s: float  # The length of the present fade.
    fallen_s: float  # After a lasting fade, the time for which the spread is still the old channel's.
    retransmissions: float  # The mean for each block.
    loss: float  # The part of its recent grants that was not delivered.


class Traffic(State):
    age_s: float  # The time since it joined, up to the longest memory.
    offered_load: float  # In Mbit/s.
    missed_load: float  # The part of that, in Mbit/s, which has missed its deadline.
    timely_load: float  # The offered load when its deadline was last admitted and its data in time.
    mean_backlog: float  # An amount.
    backlogged: float  # The part of the time in which data was left waiting.
    claimed_airtime: float  # What its promises have taken.
    narrowed: float  # The part of its `reach` that `max_units` has taken away.
    busy_s: float  # The time since its queue was last empty, or it was last away.
    away_s: float  # The time since it could last be served.
    unreported: int  # 1 if the last report said nothing of it.
    absence_s: float  # The longest recent time for which its data could not be reached.
    starved_s: float  # The time for which it could have been served and was not, since its last grant.
    hushed_s: float  # The time for which starvation is no news, because the flow has just been starved.


class Buckets(State):
    """Token buckets, in amounts for a rate and in airtime for a share. A negative one holds credit."""

    rate_debt: float
    share_debt: float
    rate_excess: float
    share_excess: float
    user_excess: float  # Kept by the user's first arm.


class SliceBuckets(State):
    """By slice, in airtime."""

    floor_debt: float
    cap_excess: float


class Admission(State):
    """One for each of `SUSPENSIBLE`."""

    depth = 3

    barred_s: float  # How long it must still fit before it is admitted. It is 0 for an admitted promise.
    lapse: float  # It rises to 1 while the promise is not kept, and falls to 0 while it is.
    suspended: int  # 1 from when `lapse` reaches 1 until it is back at 0.
    suspended_slots: float  # How long its present suspension, or its last one, has lasted.
    cause: int  # While `lapse` is over 0: the latest reason for which it was out or failing.
    needed: float  # The part of the offered airtime that it needed then.


class Average(State):
    """Running means over the window. A user's are the sums of those of its flows."""

    fair_rate: float  # The Mbit/s that it has been billed.
    boosted_rate: float  # What it has been billed beyond that, for its boosts.
    fair_airtime: float  # What it has won without a claim while it wanted more.
    levelled_s: float  # The time since it started level with the others, up to the window.
    terms_digest: int  # Of the terms under which it started.
    lead_s: float  # Its airtime beyond the sibling whose turn it is, over its `user_part`.


class LastBid(State):
    """Of the slot that waits for its feedback."""

    room: float  # The most units that its limits allowed; 0 if it could not be served.
    claimed: int  # 1 if it had a claim.
    markup: float  # The factor on its bid that the rule has added, and so also that on its bill.
    boost: float


# Found anew in each slot.


class Need(Scratch):
    """One for each of `SUSPENSIBLE`."""

    depth = 3

    airtime: float
    turned: bool  # Whether the promise has just been suspended, or has just come back.


class Standing(Scratch):
    usual: float  # Its usual rate; 0 before its first report.
    spread: float  # The standard deviation of the logarithm of its rate.
    present: float  # The lower of this slot's rate and its recent mean.
    faded: bool
    capacity_gain: float  # What arrives of a unit of this slot's capacity, over the rate.
    rescale: float  # The factor by which its channel has changed for good since the last slot.
    competes: bool  # Whether it has data and could be served, but for its caps.
    returns: bool  # Whether it does so after an empty queue or an absence.
    starves: bool  # Whether it has just become starved, and that is news.
    allowed: float  # The amount that its caps allow.
    wanted: float  # The units that its queue would fill, as far as its caps allow.
    gathers: bool  # Whether grants are scarce, and it would fill less than an equal part of the slot.
    # Found by the admission:
    whole_cell: float  # The Mbit/s that all the units would deliver to it.
    reach: float  # The most airtime that it can use.
    demand: float  # The airtime that it would like.
    allowance: float  # The airtime that its user's deadlines may cost, at its priority.
    booked: float  # The airtime of its promises that were admitted so far.
    on_deadline: bool  # Whether its deadline is admitted.
    catches_up: bool  # Whether its catch-up rate is admitted instead.
    place: int  # That deadline's place in the order of admission.
    # Found after that:
    weight: float  # The worth of a Mbit/s to it.
    tier: int
    rank: float  # Within the tier; the lowest is first.
    pressing: bool  # Whether it may take the last grant.
    slack: float  # In slots.
    amount: float  # The most that its promises ask for now.
    threshold: float  # The least rate at which they do.
    claim: float  # The amount that it is served before the flows without a claim.
    claim_place: int


class User(Scratch):
    """Of the user whose first arm this is, over its flows."""

    competes: bool
    restarts: bool
    usual: float  # The highest, like the next two.
    rate: float
    busy_s: float
    average: float
    boosted: float
    airtime: float
    queue_s: float  # The time for which its queues without a deadline would fill the band.
    room: float  # The units that it could fill now.
    least_lead_s: float
    slice: int  # That of its flow with the highest usual rate.
    peer_bid: float  # The logarithm of what its peers bid at their usual rates.
    granted: bool
    demand: float  # The airtime that its flows would like.
    spent: float  # The airtime that its admitted deadlines cost.
    counted_in: int  # The slice among whose rivals it was last counted.
    delivered: float  # The amount that the last slot brought to its flows under its cap.
    tokens: float  # The amount that its cap still allows in this slot.


class Radio(NamedTuple):
    """All of the above for one cell of N arms and K slices. Kernels take it as a bundle."""

    parameters: Parameters
    cell: CellTerms
    terms: Rows[Terms]
    slices: Rows[SliceTerms]  # [K + 1]; the last, without limits, holds the arms that have no slice.
    slot: Slot
    demands: Rows[Demand]
    services: Rows[Service]
    channels: Rows[Channel]
    traffic: Rows[Traffic]
    buckets: Rows[Buckets]
    slice_buckets: Rows[SliceBuckets]  # [K]
    admissions: Any  # [N, 3] of `Admission`
    needs: Any  # [N, 3] of `Need`
    averages: Rows[Average]
    last_bids: Rows[LastBid]
    standings: Rows[Standing]
    users: Rows[User]
    awake: Ints  # [N], of which `slot.awake` are in use.


@leaf
def awake(radio: Radio) -> Ints:
    """The arms that the rule looks at in this slot, in roster order. A user's flows are awake together."""
    return radio.awake[: radio.slot.awake]
