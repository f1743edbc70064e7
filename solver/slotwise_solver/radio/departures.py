"""Counting the bytes and packets that leave a flow's queue, in its recent means and in its tally."""

from slotwise_solver.core.jit import leaf
from slotwise_solver.core.running import toward
from slotwise_solver.radio.batches import Taken
from slotwise_solver.radio.records import Recent, Tally


@leaf
def together(first: Taken, second: Taken) -> Taken:
    return Taken(
        first.size + second.size,
        first.timely + second.timely,
        first.aged + second.aged,
        first.whole + second.whole,
        first.broken + second.broken,
    )


@leaf
def count(recent: Recent, tally: Tally, sent: Taken, gone: Taken, passed: float) -> None:
    """Count what was `sent` over `passed` slots, and what is `gone` unsent.

    The late part of what is gone was dropped. The rest was only the rounding of a buffer status report.
    """
    weight, each, dropped = passed / max(recent.recent_span, 1.0), 1 / passed, gone.size - gone.timely
    recent.recent_sent = toward(recent.recent_sent, sent.size * each, weight)
    recent.recent_timely = toward(recent.recent_timely, sent.timely * each, weight)
    recent.recent_age = toward(recent.recent_age, sent.aged * each, weight)
    recent.recent_dropped = toward(recent.recent_dropped, dropped * each, weight)
    recent.recent_whole = toward(recent.recent_whole, (sent.whole + gone.whole) * each, weight)
    recent.recent_broken = toward(recent.recent_broken, (sent.broken + gone.broken) * each, weight)
    tally.tally_sent, tally.tally_timely = tally.tally_sent + sent.size, tally.tally_timely + sent.timely
    tally.tally_age, tally.tally_dropped = tally.tally_age + sent.aged, tally.tally_dropped + dropped


@leaf
def count_as_lost(recent: Recent, tally: Tally, lost: float, weight: float) -> None:
    """So many bytes were counted as sent, with this `weight` in the means, and turn out not to have arrived.

    Nothing says which bytes they were, so they count as having been as old and as timely as the others.
    """
    in_mean = min(lost * weight, recent.recent_sent)
    kept = 1 - in_mean / max(recent.recent_sent, 1e-300)
    recent.recent_dropped += in_mean
    recent.recent_broken += recent.recent_whole * (1 - kept)
    recent.recent_sent, recent.recent_timely = recent.recent_sent * kept, recent.recent_timely * kept
    recent.recent_age, recent.recent_whole = recent.recent_age * kept, recent.recent_whole * kept

    in_tally = min(lost, tally.tally_sent)
    kept = 1 - in_tally / max(tally.tally_sent, 1e-300)
    tally.tally_dropped, tally.tally_sent = tally.tally_dropped + in_tally, tally.tally_sent * kept
    tally.tally_timely, tally.tally_age = tally.tally_timely * kept, tally.tally_age * kept
