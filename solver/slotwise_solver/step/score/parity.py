"""An arm saves up no claim on the cell while it is not competing.

Its mean rate falls while it has no data or no channel, and by that it would hold the cell on its return.
So the mean is then raised until, at a good level, it bids no more than its peers do at theirs. A short queue
still goes at once: a flow may take some ms of the cell ahead of its peers, and earns that back at a trickle.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.step import users
from slotwise_solver.step.situation import Arrays
from slotwise_solver.step.state import Earnings

_FLOW_AWAY = 0.02  # seconds; less is a HARQ retransmission or the bottom of a fade
_ARM_AWAY = 100  # slots, for the other kinds, whose chance absences are part of the objective
_FAINT = 1e-6  # the vote of an arm whose promises, and not its weight, may decide what it gets
_EDGE = 0.02  # over its peers, so that it is served at once on steady channels
_BURST = 0.01  # seconds of the whole cell
_TRICKLE = 0.5  # of a fair part, so that all flows' bursts together take at most half of the cell
_BURST_BID = 2.0  # times its peers'


@stage
def find_peers(s: Arrays, run: int) -> bool:
    """Fill in `returns` and `vote`, and charge the bursts. True if any arm returns or has a short queue."""
    arms, earnings, guesses = s.arms[run], s.earnings[run], s.guesses[run]
    outcomes, terms = s.outcomes[run], s.fair_terms
    second, active, found = s.settings[0].second, 0, False
    for n in range(len(terms)):
        arm, own, guess = arms[n], earnings[n], guesses[n]
        competes, away = guess.known and guess.competes, own.idle >= _ARM_AWAY
        if s.users[n].first != n:
            guess.returns, guess.vote = False, 0.0
            continue
        if arm.is_flow:
            drained = users.last_slot(outcomes, s.users, n)[3]
            away = own.idle >= _FLOW_AWAY * second or drained or not own.rate_span
            found |= competes and guess.need < np.inf
        own.restart = own.restart if own.restart or not away else -1
        guess.returns = competes and own.restart != 0
        guess.vote = (competes and not guess.returns) * (1.0 if terms[n].plain or not arm.is_flow else _FAINT)
        active, found = active + (own.idle < second), found or guess.returns
    trickle = _TRICKLE * s.clock[run].offered / max(active, 1)
    for n in range(len(terms) * (len(s.flows) > 0)):
        used = earnings[n].burst + users.last_slot(outcomes, s.users, n)[1] / s.settings[0].units - trickle
        earnings[n].burst = min(max(used, 0.0), _BURST * second)
    return found


@stage
def level_up(s: Arrays, run: int) -> None:
    """Change the returning arms' means, and the `log` of those with a short queue."""
    arms, earnings, guesses, terms = s.arms[run], s.earnings[run], s.guesses[run], s.fair_terms
    bids, votes = _peers(s, run)
    for n in range(len(terms)):
        arm, own, guess, k = arms[n], earnings[n], guesses[n], s.members[n].slice if len(s.members) else -1
        if not (guess.returns or guess.vote):
            continue
        rate, restart = max(guess.rate, 1e-100), own.restart
        own.restart *= not own.rate_span  # without a slot yet, it has no mean to change
        if not votes[-1]:
            continue
        peers = (bids[k] + _FAINT * bids[-1]) / (votes[k] + _FAINT * votes[-1])
        good = rate if restart > 0 else max(good_level(own), rate)
        level = (np.log(terms[n].priority * good) - peers - _EDGE) / terms[n].alpha
        level = min(level, np.log(good * terms[n].units))  # so returns cannot drive each other up without end
        if guess.returns and (level > guess.log or restart > 0):
            level = min(max(level, guess.log - 40), guess.log + 40)
            if own.rate_span:
                more = (np.exp(level) - np.exp(guess.log)) * (own.rate_span + guess.prior) / own.rate_span
                more = max(more, -own.mean_rate)
                own.mean_rate, own.raised = own.mean_rate + more, own.raised + more
            guess.log = level
        if arm.is_flow:
            demand, room = guess.need, _BURST * s.settings[0].second - own.burst
            if demand < rate * s.settings[0].units * room:
                eager = np.log(terms[n].priority * min(own.channel_mean, demand) / _BURST_BID) - peers
                guess.log = min(guess.log, eager / terms[n].alpha)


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
