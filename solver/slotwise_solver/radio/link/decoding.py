"""What a transport block is expected to bring, and what its ack teaches.

A block that needs level m, on units whose mean predicted level is L, fails with about the chance

    sigmoid((m - L - margin - offset) / s),    s^2 = 0.03 + 0.36 x the variance of L.

Its goodput is the bits that arrive, over the transmissions that it takes. Each ack moves the offset by the
error of that forecast, as in logistic regression. So there is no target for the error rate: the level with
the best goodput sets it. The same step learns how much of a predicted rise comes true.

The code works with the *odds* of failure, exp((m - L - margin - offset) / s), whose terms become factors.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Runs
from slotwise_solver.radio.link.records import AckState

# In levels. A report is rounded down, and names a level that is decoded nine times in ten. Too large a margin
# is better than too small a one, since failures teach more than successes.
MARGIN = 1.4
_STEEPEST = 0.03  # The s^2 of a channel that is known exactly.
_LOGISTIC = 0.36  # Turns a normal law's variance into the s^2 of the nearest logistic law.
_LOSS, _LOSS_BY_TRY = 10.0, 3.4  # The transmissions that a lost block costs as RLC stalls: at most, by retry.
_LOSS_ON_DEADLINE = 16.0  # With a deadline, the stall makes the packets behind the block late too.
_SPARE = 1.0  # The levels that a retransmission needs to spare, where it meets the same channel again.
_RAREST, _SUREST = 0.02, 0.95  # Bounds on a forecast, so that acks teach something even if all are alike.
_GAIN = 0.05  # The levels by which a wholly unexpected answer moves the offset.
_FIRST_GAIN = 3.0  # The same, times the count of answers so far. A newcomer's reports may be some levels off.
_HASTE = 20.0  # The gain grows by this factor of the squared `surprise`.
_DOUBT_GAIN = 0.02  # The step of `doubt`.
_FAITH = 0.025  # A pull toward no doubt, against what the logistic law gets wrong in its tails.
_SURPRISES, _ERRORS = 16, 200  # The answers that `surprise` and `error_rate` remember.
_FURTHEST = 128.0  # The largest offset, in levels.


@leaf
def spread(error: float, resources: float) -> float:
    """The s above, for a level's variance `error`. Over several resources, half of that averages out."""
    return float(np.sqrt(_STEEPEST + _LOGISTIC * error * (0.5 + 0.5 / resources)))


@leaf
def loss_cost(tries: int, has_deadline: bool) -> float:
    """The transmissions that a lost block costs. A stack without HARQ takes losses as they come."""
    return _LOSS_ON_DEADLINE if has_deadline else min(_LOSS_BY_TRY * (tries - 1), _LOSS)


@leaf
def highest_level(level: float, s: float, levels: int) -> int:
    """The highest level to evaluate: the prediction plus three times the spread."""
    return min(max(int(level + 3 * s + 1), 1), levels - 1)


@leaf
def _odds(shortfall: float, s: float) -> float:
    """The odds of failure of a block that needs `shortfall` levels more than the channel has."""
    return float(np.exp(min(max(shortfall / s, -150.0), 150.0)))


@leaf
def fill_odds(needs: Floats, usual: float, s: float, odds: Floats) -> None:
    """Fill in the `odds` of each try of a block, from the levels that they need, on the usual channel."""
    for t in range(len(needs)):
        odds[t] = _odds(needs[t] - usual, s)


@leaf
def odds_factors(rise: float, s: float, trust: float) -> tuple[float, float]:
    """The factors on those odds, for the first try and the later ones, of a predicted rise over the usual.

    The less reports predict, the less of the rise lasts until a retransmission. Where they predict well, a
    retransmission meets the same channel again, and without the gain of diversity it needs levels to spare.
    """
    return _odds(-rise, s), _odds(_SPARE * trust**2 - rise * (1 + trust**2) / 2, s)


@leaf
def first_error(odds: float) -> float:
    """The chance that the first try fails. Fading has deep troughs, so it nears 1 sooner than a sigmoid."""
    return 1 - 1 / (1 + odds * (1 + odds / 2))


@leaf
def harq_outcome(odds: Floats, first: float, later: float, loss: float) -> tuple[float, float]:
    """The chance that the block arrives, and that chance over the transmissions that it costs."""
    transmissions, failing = 1.0, first_error(odds[0] * first)
    for t in range(1, len(odds)):
        transmissions, failing = transmissions + failing, min(failing, 1 - 1 / (1 + odds[t] * later))
    return 1 - failing, (1 - failing) / (transmissions + loss * failing)


@leaf
def _forecast_now(block: AckState, offset: float) -> float:
    """A block's chance of failure, as it would be forecast with the present offset.

    While its ack was on the way, other acks have moved the offset. Its own must not move it as far again.
    """
    if not block.forecast_spread:  # An older release logged the block.
        return block.forecast
    odds = np.sqrt(2 / max(1 - block.forecast, 1e-12) - 1) - 1  # The inverse of `first_error`.
    return first_error(odds * _odds(block.forecast_offset - offset, block.forecast_spread))


@kernel
def update_olla(states: Runs[AckState], acks: Floats, blocks: Runs[AckState], lateness: int) -> None:
    """Take in the `acks` [R, N] of one slot, whose forecasts are in `blocks`. NaN is no answer."""
    for run in range(len(states)):
        for n in range(acks.shape[1]):
            own, block = states[run][n], blocks[run][n]
            if block.forecast > 0 and not np.isnan(acks[run, n]):
                own.ack_lateness = lateness
                failed, own.answers = 1 - acks[run, n], min(own.answers + 1, _ERRORS)
                error = min(max(_forecast_now(block, own.level_offset), _RAREST), _SUREST) - failed
                own.error_rate += (failed - own.error_rate) / own.answers
                own.surprise += (error - own.surprise) / _SURPRISES
                gain = max(_GAIN * (1 + _HASTE * own.surprise**2), _FIRST_GAIN / (own.answers + 1))
                own.level_offset = min(max(own.level_offset + gain * error, -_FURTHEST), _FURTHEST)
                own.doubt = min(max(own.doubt - _DOUBT_GAIN * (error * block.tilt + _FAITH), 0.0), 1.0)
