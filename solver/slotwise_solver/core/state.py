"""The records that both schedulers share. Each is of one arm, unless it says otherwise.

A slot's feedback comes with the next report. Until then the slot is *pending*: it is decided, but not yet
entered in the ledger. The flows' own records are in `radio/records.py`.
"""

from slotwise_solver.core.records import Record, Scratch, State


class Ledger(State):
    """An arm's service so far. The counts are in slots."""

    state: int  # In the pending slot: 1 + its state, or 0 if it was absent.
    action: int  # In the pending slot: 0 if it was not served, else its first resource, from 1.
    slots: int  # The slots in which it was available.
    served: int
    unused: float  # For a flow, the sum over its served slots of 1 - (its units / the cell's units).
    futile: int  # The available slots in which a grant was of no use, as at CQI 0.
    futile_served: int  # The futile slots in which it was served anyway.
    waited: int  # All the slots since its last service. It breaks ties.
    wait: int  # Those of them in which it could have used a grant. This is what `max_wait` limits.
    longest_wait: int
    reward: float  # The sum of its rewards.
    unrewarded: int  # The available slots whose reward was only estimated, and is left out of that sum.


class Totals(State):
    per_cell = True

    slots: int
    reward: float
    lateness: int  # The most slots by which any feedback has come late.
    promises_seen: int  # 1 + the kinds of promise that the last slot's arms had; 0 before that was noted.


class Repairs(State):
    """The numbers of the memory that were not finite, and were reset to 0."""

    per_cell = True

    repairs: int  # How many numbers have been reset in all.
    repaired_at: int  # The value of `Totals.slots` at the latest reset.


class Clock(State):
    """The time that has passed, skipped slot numbers included, and the capacity that the reports offer."""

    per_cell = True

    passed: int  # The slots from the last entered one to the next. It is always 1 in a cell without flows.
    skipped: int  # The slot numbers that were skipped in all.
    withholding: float  # The fraction of the cell's capacity that the pending slot's limits took away.
    offered: float  # The fraction of the cell's capacity that the last entered slot had.
    shortage: float  # The running mean of 1 - offered. A skipped slot offers nothing.
    dry: int  # The number of slots in a row that have had no capacity.
    gap: float  # The longest recent run of slots without capacity.


class Penalties(State):
    penalty: float  # The sum of its penalties.
    penalty_slots: int  # The slots whose penalty is known.


class Belief(State):
    belief: float  # P(its hidden channel is good), as known when the last slot was decided.
    belief_origin: float  # A tag of the model's initial belief. If it changes, the belief restarts.


class Lifetime(State):
    """Slots and reward since the arm joined, absences included. The objective takes earned / age."""

    age: int
    earned: float


class Grant(State):
    """What a flow was granted in the pending slot."""

    units: int
    carried: float  # The Mbit/s that those units are expected to carry.
    drains: int  # 1 if that empties its queue.
    shortened: float  # The part of a full slot's symbols that the slot lacks.
    blocked: float  # Its share of the units that stay idle because `max_grants` was reached.


class FlowTime(State):
    """Corrections that turn a flow's count of available slots into elapsed time, or into offered capacity."""

    skipped_slots: int  # The slot numbers that were skipped while it was available.
    withheld: float  # The slots' worth of capacity that was lacking while it was available.
    absent_slots: int
    absent_offered: float  # The slots' worth of capacity that was offered while it was absent.


class SliceUse(State):
    """One record for each slice. Use is measured in fractions of one slot's capacity."""

    slots: int
    used: float  # The capacity that its arms have used, summed over the slots.
    withheld: float  # The capacity that the reports' limits took away, summed over the slots.
    last_used: float
    wanted: float  # What its arms could have used in the pending slot.
    unreserved: float  # The part of a dedicated unit that is carried to the next slot.


class Outcome(Scratch):
    """An arm in the slot that was just entered. Reported feedback replaces what the model expected."""

    row: int  # This field and the next three are as in `Candidate`.
    beyond: float
    available: bool
    usable: bool
    has_penalty: bool
    action: int
    units: float  # In a short slot, a flow's units count for less.
    blocked: float  # As in `Grant`.
    reward: float  # It is 0 for an absent arm, unless bytes were delivered to it.
    granted: float  # The reward that the model expected of its grant.
    charged: float  # What counts in its fair average: the reward, or `granted` if bytes were lost.
    drained: bool  # Whether the grant emptied its queue.
    penalty: float


class Candidate(Scratch):
    """An arm in the slot that is being decided."""

    row: int  # Its state's row in the cell's tables. An absent arm has a valid row too.
    beyond: float  # How far a belief lies toward the next row, from 0 to 1.
    available: bool
    usable: bool  # Whether a grant can do anything in that state.
    due: float  # The slots within which its minimum share needs a service.
    urgency: float  # It is over 0 if the arm must be served now, and is then added to its bid.


class SlotLimits(Record):
    """The cell's limits in the slot that is being decided."""

    max_grants: int
    part: float  # The fraction of a full slot's symbols that this slot has.
