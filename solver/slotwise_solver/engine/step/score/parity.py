"""An arm saves up no claim on the cell while it is not competing.

Its mean rate falls while it is away or has no channel, and by that it would hold the cell on its return.
So the mean is then raised until, at a good level, it bids no more than its peers do at theirs.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.engine.step.situation import Arrays
from slotwise_solver.engine.step.state import Earnings

_AWAY = 100  # slots; shorter absences are chance, and part of the objective
_FAINT = 1e-6  # the vote of the arms of other slices
_EDGE = 0.02  # over its peers, so that it is served at once on steady channels


@stage
def find_peers(s: Arrays, run: int) -> bool:
    """Fill in `returns` and `vote`. True if any arm returns."""
    earnings, guesses, found = s.earnings[run], s.guesses[run], False
    for n in range(len(guesses)):
        own, guess = earnings[n], guesses[n]
        competes = guess.known and guess.competes
        own.restart = own.restart if own.restart or own.idle < _AWAY else -1
        guess.returns = competes and own.restart != 0
        guess.vote, found = competes and not guess.returns, found or guess.returns
    return found


@stage
def level_up(s: Arrays, run: int) -> None:
    """Change the returning arms' means."""
    earnings, guesses, terms = s.earnings[run], s.guesses[run], s.fair_terms
    bids, votes = _peers(s, run)
    for n in range(len(terms)):
        own, guess, k = earnings[n], guesses[n], s.members[n].slice if len(s.members) else -1
        if not guess.returns:
            continue
        rate, restart = max(guess.rate, 1e-100), own.restart
        own.restart *= not own.rate_span  # without a slot yet, it has no mean to change
        if not votes[-1]:
            continue
        peers = (bids[k] + _FAINT * bids[-1]) / (votes[k] + _FAINT * votes[-1])
        good = rate if restart > 0 else max(good_level(own), rate)
        level = (np.log(terms[n].priority * good) - peers - _EDGE) / terms[n].alpha
        level = min(level, np.log(good))  # so returns cannot drive each other up without end
        if level > guess.log or restart > 0:
            level = min(max(level, guess.log - 40), guess.log + 40)
            if own.rate_span:
                more = (np.exp(level) - np.exp(guess.log)) * (own.rate_span + guess.prior) / own.rate_span
                more = max(more, -own.mean_rate)
                own.mean_rate, own.raised = own.mean_rate + more, own.raised + more
            guess.log = level


@stage
def _peers(s: Arrays, run: int) -> tuple[Floats, Floats]:
    """The logarithms of their bids at a good level, summed by slice and last in all, and their votes."""
    earnings, guesses, terms = s.earnings[run], s.guesses[run], s.fair_terms
    bids, votes = np.zeros(s.slice_terms.shape[1] + 1), np.zeros(s.slice_terms.shape[1] + 1)
    for n in range(len(terms)):
        vote, k = guesses[n].vote, s.members[n].slice if len(s.members) else -1
        if vote:
            bid = np.log(terms[n].priority * good_level(earnings[n])) - terms[n].alpha * guesses[n].log
            bids[-1], votes[-1] = bids[-1] + vote * bid, votes[-1] + vote
            if k >= 0:
                bids[k], votes[k] = bids[k] + vote * bid, votes[k] + vote
    return bids, votes


@leaf
def good_level(arm: Earnings) -> float:
    """Its mean plus a deviation."""
    return float(arm.channel_mean + np.sqrt(max(arm.channel_square - arm.channel_mean**2 * (1 + 1e-9), 0.0)))
