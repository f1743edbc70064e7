"""The objective's gradient, which weighs each arm's scores: priority / (mean rate)^alpha.

Serving by that gradient reaches the optimum as the window grows (Stolyar 2005), and for alpha 1 it is
proportional fair. A mean rate is over the window, absences included, and is of what was granted: bytes that
do not arrive earn an arm no more airtime. Flows have their own rule, in `radio/fairness.py`.

A mean of few slots is mostly luck, and one of none would take every slot. So until its window is full, each
mean is mixed with some slots of what the arm can expect from its channel so far.
"""

import numpy as np

from slotwise_solver.core.cells.objective import FairTerms, log_share
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.engine.step.score import parity
from slotwise_solver.engine.step.situation import Arrays, mean_rate
from slotwise_solver.engine.step.state import Earnings, Guess

_PRIOR_SLOTS, _SURE_SLOTS, _DOUBT = 500.0, 5.0, 5.0
_WIDEST = 40.0  # the largest natural logarithm of a weight, so that sums of scores keep some precision


@stage
def weigh(s: Arrays, run: int) -> None:
    """Multiply the scores by the gradient. An arm that is weighed by its mean rate scores its rate."""
    arms, earnings, guesses = s.arms[run], s.earnings[run], s.guesses[run]
    terms, scores, table, young, total, votes = s.fair_terms, s.scores[run], s.effects[0], False, 0.0, 0.0
    for n in range(len(terms)):
        arm, guess, own = earnings[n], guesses[n], terms[n]
        guess.competes = arms[n].available and arms[n].usable and not arms[n].is_flow
        guess.rate = max(mean_rate(arms[n], table), 0.0) if guess.competes else 0.0
        if guess.competes and own.alpha > 0:
            arm.channel_slots += 1
            step = 1 / min(arm.channel_slots, own.window)
            arm.channel_mean += step * (guess.rate - arm.channel_mean)
            arm.channel_square += step * (guess.rate**2 - arm.channel_square)
        guess.known, guess.expected = own.alpha > 0 and arm.channel_mean > 0 and not arms[n].is_flow, 0.0
        guess.prior = min(max(own.window - arm.rate_span, 0.0), _PRIOR_SLOTS)
        young |= guess.known and guess.prior > 0
    if young:
        _expect(guesses, earnings, terms, s.settings[0].units)
    for n in range(len(terms)):
        arm, guess = earnings[n], guesses[n]
        if guess.known:
            had = arm.rate_span * arm.mean_rate + guess.prior * guess.expected
            guess.log = np.log(max(had / (arm.rate_span + guess.prior), 1e-9 * arm.channel_mean))
    if parity.find_peers(s, run):
        parity.level_up(s, run)
    for n in range(len(terms)):
        vote = guesses[n].vote + 1e-12 * guesses[n].returns
        total, votes = total + vote * guesses[n].log if vote else total, votes + vote
    # Weights keep their size in any units. Beside flows, they share the flows' scale.
    centre = total / votes if s.settings[0].centred and votes else 0.0
    centre = s.radio_slots[run].centre if len(s.flows) else centre
    for n in range(len(terms)):
        guess, own = guesses[n], terms[n]
        weight = own.priority * (_held_exp(own.alpha * (centre - guess.log)) if guess.known else 1.0)
        for h in range(scores.shape[1] * (not arms[n].is_flow)):
            scores[n, h] = weight * (table[arms[n].row, h] if own.alpha > 0 else scores[n, h])


@leaf
def _expect(guesses: Rows[Guess], earnings: Rows[Earnings], terms: Rows[FairTerms], capacity: int) -> None:
    """The rates of the optimum if each arm were always served at a good level: its mean plus a deviation.

    A level that rests on few slots of a changing channel is drawn toward the cell's mean. The rates are
    scaled to what the arms have really had, so that a newcomer starts level with them.
    """
    count, levels, logs, shares, had, spans = 0, 0.0, 0.0, 1e-300, 0.0, 0.0
    for n in range(len(terms)):
        arm, guess = earnings[n], guesses[n]
        guess.level = parity.good_level(arm)
        count, levels = count + guess.known, levels + guess.level * guess.known
    for n in range(len(terms)):
        arm, guess = earnings[n], guesses[n]
        if guess.known:
            doubt = (
                _DOUBT * guess.level * (guess.level > arm.channel_mean) / np.sqrt(max(arm.channel_slots, 1))
            )
            guess.level += min(max(levels / count - guess.level, -doubt), doubt)
            guess.log = log_share(terms[n].priority, guess.level, terms[n].alpha)
            logs += guess.log
    for n in range(len(terms)):
        guesses[n].expected = _held_exp(guesses[n].log - logs / count) if guesses[n].known else 0.0
        shares += guesses[n].expected
    for n in range(len(terms)):
        arm, guess = earnings[n], guesses[n]
        if guess.known:
            guess.expected = guess.level * min(max(capacity * guess.expected / shares, 1e-9), 1.0)
            own = arm.rate_span * max(arm.mean_rate - arm.raised, 0.0)
            had, spans = had + own / guess.expected, spans + arm.rate_span
    for n in range(len(terms)):
        guesses[n].expected *= (had / count + _SURE_SLOTS) / (spans / count + _SURE_SLOTS)


@leaf
def _held_exp(log: float) -> float:
    return float(np.exp(min(max(log, -_WIDEST), _WIDEST)))
