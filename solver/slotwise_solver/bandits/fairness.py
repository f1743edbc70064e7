"""The objective's gradient, which weighs each bandit arm's scores: priority / (average rate)^alpha.

Serving by that gradient reaches the optimum as the window grows (Stolyar 2005), and for alpha = 1 it is
proportional fair. The average is over the window, absences included, and is of what was granted: bytes that
do not arrive earn an arm no more airtime. Flows have their own rule, in `radio/fairness.py`.

An average of few slots is mostly luck, and an average of none would take every slot. So until its window is
full, each average is mixed with a *prior*: some slots of the rate that the arm can expect from its channel.

An arm saves up no claim while it is away or has no channel. When it returns, its average is raised until, at
a good rate of its own, it bids no more than its peers do at theirs.
"""

from typing import NamedTuple

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.bundles import bundle
from slotwise_solver.core.cells.cell import Cell
from slotwise_solver.core.cells.objective import FairTerms, log_share
from slotwise_solver.core.cells.slices import Member, members_of
from slotwise_solver.core.context import SlotContext
from slotwise_solver.core.jit import kernel, leaf, stage
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.records import Rows, Runs, Scratch, State
from slotwise_solver.core.running import toward
from slotwise_solver.core.state import Candidate, Outcome

_PRIOR_SLOTS = 500.0  # The most slots that a prior counts for.
_SURE_SLOTS = 5.0  # The slots for which the priors' own scale counts against what the arms have really had.
_DOUBT = 5.0  # After n slots, a changing channel's good rate may be off by this / sqrt(n) times itself.
_AWAY = 100  # Slots. Shorter absences are chance, and part of the objective.
_OTHER_SLICES = 1e-6  # The weight of other slices' arms among an arm's peers.
_EDGE = 0.02  # The logarithm of a returning arm's lead, so that on steady channels it is served at once.
_WIDEST = 40.0  # The largest natural logarithm of a weight, so that sums of scores keep some precision.


class ThroughputAverage(State):
    mean_rate: float  # Over the window.
    raised: float  # The part of that which it never had, and was given to be level with its peers.
    rate_span: float  # The slots of the window that have passed.
    channel_slots: int
    channel_mean: float  # The mean of what a unit would have carried.
    channel_square: float  # The mean of its square.
    idle: int  # The slots since it could use a grant.
    restart: int  # When it next competes, its average is set level with its peers' if 1, or raised if -1.


class RatePrior(Scratch):
    competes: bool
    rate: float  # Of a unit, in this slot.
    known: bool  # Whether it is weighed by its average, and has had a channel.
    slots: float  # The slots of `expected` that are mixed into its average.
    good_rate: float
    expected: float
    log_average: float  # Of the mixed average.
    returns: bool  # Whether it competes again after an absence.
    is_peer: bool  # Whether it counts in the level at which the returning arms start.


class _Arrays(NamedTuple):
    terms: Rows[FairTerms]
    members: Rows[Member]
    slices: int
    units: int  # Of all the resources.
    centred: bool  # Whether all arms have one alpha, so that only the ratios of their weights matter.
    gains: Floats  # [rows, H]: what a unit earns.
    outcomes: Runs[Outcome]
    arms: Runs[Candidate]
    averages: Runs[ThroughputAverage]
    priors: Runs[RatePrior]
    scores: Floats


def _terms(cell: Cell) -> Rows[FairTerms]:
    """Here a flow has no fairness, and so no average."""
    assert cell.objective
    terms = cell.objective.terms
    alphas = terms["alpha"] * ~cell.terms["is_flow"]
    return FairTerms.of(priority=terms["priority"], alpha=alphas, window=terms["window"])


def arrays(context: SlotContext, gains: Floats) -> _Arrays:
    cell = context.cell
    return bundle(
        _Arrays(
            terms=_terms(cell),
            members=members_of(cell.slices),
            slices=len(cell.spec.slices or ()),
            units=cell.most_units,
            centred=bool(cell.objective and cell.objective.common_alpha),
            gains=gains,
            outcomes=context.outcomes,
            arms=context.arms,
            averages=context.memory.runs(ThroughputAverage),
            priors=context.memory.runs(RatePrior),
            scores=context.scores,
        )
    )


@kernel
def enter(s: _Arrays) -> None:
    """Enter the last slot in the averages."""
    terms = s.terms
    for run in range(len(s.arms)):
        averages, outcomes = s.averages[run], s.outcomes[run]
        for n in range(len(terms)):
            own, last = averages[n], outcomes[n]
            if terms[n].alpha > 0:
                own.rate_span = min(own.rate_span + 1, terms[n].window)
                own.mean_rate = toward(own.mean_rate, max(last.charged, 0.0), 1 / own.rate_span)
                own.raised = toward(own.raised, 0.0, 1 / own.rate_span)
                own.idle = 0 if last.usable else own.idle + 1


def revise(cell: Cell, memory: Memory, old: Rows[Outcome], new: Rows[Outcome], age: int) -> None:
    """Correct a slot that was entered as `old`, `age` slots ago, and is now known to have been as `new`."""
    terms, averages = _terms(cell), memory[ThroughputAverage]
    span = np.maximum(averages["rate_span"], 1)
    weight = np.where(span < terms["window"], 1.0, (1 - 1 / span) ** age) / span * (terms["alpha"] > 0)
    change = weight * (np.maximum(new["charged"], 0.0) - np.maximum(old["charged"], 0.0))
    averages["mean_rate"] = np.maximum(averages["mean_rate"] + change, 0.0)


@kernel
def weigh(s: _Arrays, centres: Floats) -> None:
    """Multiply the scores by the gradient. An arm with fairness scores its rate, whatever the policy says.

    Weights are divided by that of a typical average, so that they keep their size in any units. Beside flows
    they share the flows' scale, whose logarithm is in `centres` [R]. Otherwise that is empty.
    """
    terms, gains = s.terms, s.gains
    for run in range(len(s.arms)):
        arms, priors, scores, total, votes = s.arms[run], s.priors[run], s.scores[run], 0.0, 0.0
        if _mix_averages(s, run):
            _raise_to_peers(s, run)
        for n in range(len(terms)):
            vote = priors[n].is_peer + 1e-12 * priors[n].returns
            total, votes = total + vote * priors[n].log_average if vote else total, votes + vote
        centre = centres[run] if len(centres) else total / votes if s.centred and votes else 0.0
        for n in range(len(terms)):
            prior, own = priors[n], terms[n]
            weight = own.priority * (
                _held_exp(own.alpha * (centre - prior.log_average)) if prior.known else 1.0
            )
            for h in range(scores.shape[1]):
                scores[n, h] = weight * (gains[arms[n].row, h] if own.alpha > 0 else scores[n, h])


@stage
def _mix_averages(s: _Arrays, run: int) -> bool:
    """Take in this slot's rates, and fill in the `priors`. Returns whether any arm returns."""
    arms, averages, priors, terms, gains = s.arms[run], s.averages[run], s.priors[run], s.terms, s.gains
    any_young, any_returns = False, False
    for n in range(len(terms)):
        own, prior, alpha, window = averages[n], priors[n], terms[n].alpha, terms[n].window
        prior.competes = arms[n].available and arms[n].usable
        prior.rate = max(mean_rate(arms[n], gains), 0.0) if prior.competes else 0.0
        if prior.competes and alpha > 0:
            own.channel_slots += 1
            step = 1 / min(own.channel_slots, window)
            own.channel_mean += step * (prior.rate - own.channel_mean)
            own.channel_square += step * (prior.rate**2 - own.channel_square)
        prior.known, prior.expected = alpha > 0 and own.channel_mean > 0, 0.0
        prior.slots = min(max(window - own.rate_span, 0.0), _PRIOR_SLOTS)
        own.restart = own.restart if own.restart or own.idle < _AWAY else -1
        prior.returns = prior.known and prior.competes and own.restart != 0
        prior.is_peer = prior.known and prior.competes and not prior.returns
        any_young, any_returns = any_young or (prior.known and prior.slots > 0), any_returns or prior.returns
    if any_young:
        _expect_rates(priors, averages, terms, s.units)
    for n in range(len(terms)):
        own, prior = averages[n], priors[n]
        if prior.known:
            had = own.rate_span * own.mean_rate + prior.slots * prior.expected
            prior.log_average = np.log(max(had / (own.rate_span + prior.slots), 1e-9 * own.channel_mean))
    return any_returns


@leaf
def _expect_rates(
    priors: Rows[RatePrior], averages: Rows[ThroughputAverage], terms: Rows[FairTerms], units: int
) -> None:
    """Fill in `expected`: each arm's good rate times its alpha-fair part of the units.

    A good rate that rests on few slots of a changing channel is drawn toward the cell's mean. The results are
    scaled to what the arms have really had, so that a newcomer starts level with them.
    """
    count, rates, logs, shares, had, spans = 0, 0.0, 0.0, 1e-300, 0.0, 0.0
    for n in range(len(terms)):
        priors[n].good_rate = _good_rate(averages[n])
        count, rates = count + priors[n].known, rates + priors[n].good_rate * priors[n].known
    for n in range(len(terms)):
        own, prior = averages[n], priors[n]
        if prior.known:
            changing = prior.good_rate > own.channel_mean
            doubt = _DOUBT * prior.good_rate * changing / np.sqrt(max(own.channel_slots, 1))
            prior.good_rate += min(max(rates / count - prior.good_rate, -doubt), doubt)
            prior.expected = log_share(terms[n].priority, prior.good_rate, terms[n].alpha)
            logs += prior.expected
    for n in range(len(terms)):
        priors[n].expected = _held_exp(priors[n].expected - logs / count) if priors[n].known else 0.0
        shares += priors[n].expected
    for n in range(len(terms)):
        own, prior = averages[n], priors[n]
        if prior.known:
            prior.expected = prior.good_rate * min(max(units * prior.expected / shares, 1e-9), 1.0)
            had += own.rate_span * max(own.mean_rate - own.raised, 0.0) / prior.expected
            spans += own.rate_span
    for n in range(len(terms)):
        priors[n].expected *= (had / count + _SURE_SLOTS) / (spans / count + _SURE_SLOTS)


@stage
def _raise_to_peers(s: _Arrays, run: int) -> None:
    """Change the averages of the returning arms."""
    averages, priors, terms, members = s.averages[run], s.priors[run], s.terms, s.members
    # The logarithms of the peers' bids at their good rates, and their count: by slice, and last in all.
    bids, peers = np.zeros(s.slices + 1), np.zeros(s.slices + 1)
    for n in range(len(terms)):
        if priors[n].is_peer:
            bid = np.log(terms[n].priority * _good_rate(averages[n])) - terms[n].alpha * priors[n].log_average
            bids[-1], peers[-1], k = bids[-1] + bid, peers[-1] + 1, members[n].slice if len(members) else -1
            if k >= 0:
                bids[k], peers[k] = bids[k] + bid, peers[k] + 1
    for n in range(len(terms)):
        own, prior, k = averages[n], priors[n], members[n].slice if len(members) else -1
        if not prior.returns:
            continue
        rate, restart, now = max(prior.rate, 1e-100), own.restart, prior.log_average
        own.restart *= not own.rate_span  # Without a slot yet, it has no average to change.
        if not peers[-1]:
            continue
        peers_bid = (bids[k] + _OTHER_SLICES * bids[-1]) / (peers[k] + _OTHER_SLICES * peers[-1])
        good = rate if restart > 0 else max(_good_rate(own), rate)
        level = (np.log(terms[n].priority * good) - peers_bid - _EDGE) / terms[n].alpha
        level = min(level, np.log(good))  # So that returning arms cannot drive each other up without end.
        if level > now or restart > 0:
            prior.log_average = level = min(max(level, now - _WIDEST), now + _WIDEST)
            if own.rate_span:
                more = (np.exp(level) - np.exp(now)) * (own.rate_span + prior.slots) / own.rate_span
                more = max(more, -own.mean_rate)
                own.mean_rate, own.raised = own.mean_rate + more, own.raised + more


@leaf
def mean_rate(arm: Candidate, gains: Floats) -> float:
    """What a unit earns the arm in this slot, averaged over the resources."""
    total = 0.0
    for h in range(gains.shape[1]):
        total += gains[arm.row, h]
    return float(total / gains.shape[1])


@leaf
def _good_rate(own: ThroughputAverage) -> float:
    """The mean of what a unit carries, plus one standard deviation."""
    return float(own.channel_mean + np.sqrt(max(own.channel_square - own.channel_mean**2 * (1 + 1e-9), 0.0)))


@leaf
def _held_exp(log: float) -> float:
    return float(np.exp(min(max(log, -_WIDEST), _WIDEST)))
