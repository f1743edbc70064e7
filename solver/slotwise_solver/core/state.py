"""The records that both schedulers share. Each is of one arm, unless it says otherwise.

A slot's feedback comes with the next report. Until then the slot is *pending*: it is decided, but not yet
entered in the ledger. The flows' own records are in `radio/records.py`.
"""

from slotwise_solver.core.records import Record, Scratch, State


class Ledger(State):
    """What each arm has had. Counts are of slots."""

    state: int  # In the pending slot: 1 + its state, or 0 if it was absent.
    action: int  # In the pending slot: 0 if it was not served, else its first resource, from 1.
    slots: int  # The slots in which it was available.
    served: int
    unused: float  # For a flow, the sum over its served slots of the part of the units that it did not have.
    futile: int  # The available slots in which a grant was of no use, as at CQI 0.
    futile_served: int
    waited: int  # All the slots since its last service. It breaks ties.
    wait: int  # Those of them in which it could have used a grant. This is what `max_wait` limits.
    longest_wait: int
    reward: float  # The sum.
    unrewarded: int  # The available slots whose reward was only estimated, and is left out of that sum.


class Totals(State):
    per_cell = True

    slots: int
    reward: float
    lateness: int  # The most slots by which any feedback has come late.


class Repairs(State):
    """The numbers of the memory that were not finite, and were reset to 0."""

    per_cell = True

    repairs: int  # How many there were in all.
    repaired_at: int  # The cell's count of slots at the last one.


class Clock(State):
    """The time that has passed, skipped slot numbers included, and the capacity that the reports offer."""

    per_cell = True

    passed: int  # The slots from the last entered one to the next. It is always 1 in a cell without flows.
    skipped: int  # The slot numbers that were skipped in all.
    withholding: float  # The part of the capacity that the pending slot lacks.
    offered: float  # The part of the capacity that the last entered slot had.
    shortage: float  # The running mean of the part that is lacking.
    dry: int  # The slots since one had any capacity.
    gap: float  # The longest recent run of slots without capacity.


class Penalties(State):
    penalty: float  # The sum.
    penalty_slots: int


class Belief(State):
    belief: float  # The chance that a hidden channel is good, as the last slot was decided on.
    belief_origin: float  # Stands for the model's first belief. If that changes, the belief starts again.


class Lifetime(State):
    """Over all the slots since the arm joined, absences included. The objective's value is of these."""

    age: int
    earned: float


class Grant(State):
    """What a flow was granted in the pending slot."""

    units: int
    carried: float  # The Mbit/s that those units are expected to carry.
    drains: int  # 1 if that empties its queue.
    shortened: float  # The part of a full slot's symbols that the slot lacks.
    blocked: float  # Its part of the units that stay idle for lack of grants.


class FlowTime(State):
    """What turns a flow's count of slots into time by the clock, and into offered capacity."""

    skipped_slots: int  # The slot numbers that were skipped while it was available.
    withheld: float  # The slots' worth of capacity that was lacking while it was available.
    absent_slots: int
    absent_offered: float  # The slots' worth of capacity that was offered while it was absent.


class SliceUse(State):
    """By slice, in parts of the capacity."""

    slots: int
    used: float  # The sum over the slots.
    withheld: float  # The sum of what the slots lacked.
    last_used: float
    wanted: float  # What its arms could have used in the pending slot.
    unreserved: float  # The part of a dedicated unit that is carried to the next slot.


class Outcome(Scratch):
    """The slot that was just entered, with feedback in the place of what the model expected."""

    row: int
    beyond: float
    available: bool
    usable: bool
    has_penalty: bool
    action: int
    units: float  # In a short slot, a flow's units count for less.
    blocked: float
    reward: float  # It is 0 for an absent arm, unless bytes were delivered to it.
    granted: float  # The reward that the model expected of its grant.
    charged: float  # What counts in its fair average: the reward, or `granted` if bytes were lost.
    drained: bool
    penalty: float


class Candidate(Scratch):
    """An arm in the slot that is being decided."""

    row: int  # Its state's row in the cell's tables. An absent arm has the nearest.
    beyond: float  # How far a belief lies toward the next row, from 0 to 1.
    available: bool
    usable: bool  # Whether a grant can do anything in that state.
    due: float  # The slots within which its minimum share needs a service.
    urgency: float  # It is over 0 if the arm must be served now, and is then added to its bid.


class SlotLimits(Record):
    """Of the cell, in the slot that is being decided."""

    max_grants: int
    part: float  # Of a full slot's symbols.
