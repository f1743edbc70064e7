"""Every number of the flow rule, with its unit and its reason. A name that ends in `_s` is in seconds.

`make bench NAME=ablation` switches the parts of the rule off through these, and shows what each earns.
"""

from slotwise_solver.core.clock import LONGEST_STEP_S
from slotwise_solver.core.records import Record


class Parameters(Record):
    # The channel.
    usual_s: float = 1.0
    """The memory of a flow's usual rate, its spread and its absences. It spans many fades on foot."""
    present_s: float = 0.03
    """The memory of its present rate. A much shorter one takes a brief peak for a new channel."""
    fade_depth: float = 2.5
    """In spreads: a present rate this far below the usual one is a fade. Chance seldom reaches it."""
    least_spread: float = 0.1
    """In natural logarithms, added to the spread for that test, so that one CQI step is no fade."""
    widest_spread: float = 0.5
    """In natural logarithms, the most that peaks and fades allow for. A flapping channel has more."""
    lasting_s: float = 0.25
    """A fade that lasts this long is taken as a new channel. Fades on foot are shorter."""
    loss_s: float = 0.03
    """Of the whole band: the grants over which losses are averaged. HARQ's chance failures even out in it."""

    # Admission.
    load_s: float = 0.2
    """The memory of a flow's load and airtime, and the pause after which it is dormant. It spans frames."""
    longest_step_s: float = LONGEST_STEP_S
    """A longer silence counts as this long, so that one report cannot replace a running mean."""
    deadline_priority: float = 3.0
    """A factor: a deadline may cost the airtime that a flow of so many times its priority would get."""
    incumbent: float = 1.25
    """A factor by which an admitted promise counts as cheaper, so that like promises take no turns."""
    comeback_s: float = 0.1
    """The longest that a promise must fit before it is admitted again. A flapping channel so stays out."""
    suspend_s: float = 0.6
    """A promise that is out or failing for this long is shown as suspended. A fade alone seldom takes it."""
    resume_s: float = 1.0
    """It is shown so until it has been kept for this long, so that the warning does not flicker."""
    most_missed: float = 0.1
    """A deadline is failing while it misses over this part of its load. One lost frame soon fades."""

    # Token buckets, in seconds' worth of the floor or the cap.
    credit_s: float = 0.15
    """A floor may be served so far ahead at its peaks, which carries it through the next fade."""
    behind_s: float = 0.05
    """A floor that is this far behind is served whatever its channel. A shorter lag is only a busy turn."""
    most_owed_s: float = 0.3
    """The most that a floor makes up. It bounds the time for which the other flows wait after a fade."""
    rate_margin: float = 0.03
    """A part: a guaranteed rate aims so much higher, against a fade at the end of a measured second."""
    cap_s: float = 0.05
    """A cap saves up so much, so that no second has more than 5% over it."""

    # Deadlines.
    aim: float = 0.65
    """The part of a deadline by which data should have left. The rest is kept for fades and for HARQ."""
    guessed_aim: float = 0.4
    """The same where the age is only estimated. Uplink data has already waited for its first grant."""
    caution: float = 1.3
    """A factor on the time to drain a queue and on an absence, since both are estimates."""
    catch_up: float = 1.25
    """A factor on its earlier load, at which a late queue is served. 100 ms of lag then take 400 ms."""
    catch_up_s: float = 10.0
    """A deadline that has been suspended for this long stops catching up. It suffices for 2 s of lag."""
    peak: float = 1.6
    """In spreads: how far above its usual rate a promise that has all its time left waits for."""

    # The fair metric.
    short_power: float = 0.6
    """The exponent of a short queue's boost. More favours the mean throughput of files over the worst."""
    ageing: float = 0.1
    """The part of its age that a queue counts as longer by, so that new files pass those that linger."""
    turn_s: float = 0.02
    """One turn of a busy cell. A shorter absence is only HARQ, and a newcomer has had one turn already."""
    promise_bill: float = 1.5
    """A factor: what a promise brings counts in a user's average up to so many times a fair one."""
    gather_s: float = 0.01
    """Where grants are scarce, a short queue gathers data for about this long before it takes one."""


PARAMETERS = Parameters.of(**{name: getattr(Parameters, name) for name in Parameters.dtype.names or ()})
"""The one record that every cell's kernels read."""
