"""What a block is expected to bring, and what its ack teaches.

A block that needs level m, on units whose mean predicted level is L, fails with about the chance

    sigmoid((m - L - margin - offset) / s),    s^2 = 0.03 + 0.36 x the variance of L.

Its goodput is the bits that arrive, over the transmissions that it takes. Each ack moves the offset by the
error of that forecast, as in logistic regression, so there is no target for the error rate: the best level
sets it. The same step learns how much of a predicted rise comes true, which rare reports cannot show.
"""

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.jit import kernel, leaf
from slotwise_solver.core.records import Runs
from slotwise_solver.engine.step.link.state import Answers

# A report is rounded down, and names a level that is decoded nine times in ten. Too much is better than too
# little, since failures teach more than successes.
MARGIN = 1.4
_STEEPEST, _LOGISTIC = 0.03, 0.36  # s^2 on a known channel, and a logistic law's against a normal one's
_LOSS, _LOSS_BY_TRY = 10.0, 3.4  # transmissions that a lost block costs: RLC stalls, or a packet is missed
_LOSS_ON_DEADLINE = 16.0  # the stall then makes the packets behind it late, too
_SPARE = 1.0  # levels
_RAREST, _SUREST = 0.02, 0.95  # of a forecast, so that acks teach something even if they are all alike
_GAIN, _HASTE, _DOUBT_GAIN = 0.05, 20.0, 0.02
_FIRST_GAIN = 3.0  # levels, over the count of acks: a newcomer's reports may be off by some levels
_FAITH = 0.025  # a pull toward no doubt, against what the logistic law gets wrong in its tails
_SURPRISES, _ERRORS = 16, 200  # the acks that these means remember
_FURTHEST = 128.0  # levels


@leaf
def spread(error: float, units: float) -> float:
    """The s above. Over several resources, half of the error averages out."""
    return float(np.sqrt(_STEEPEST + _LOGISTIC * error * (0.5 + 0.5 / units)))


@leaf
def loss_cost(tries: int, has_deadline: bool) -> float:
    """A stack without HARQ takes losses as they come."""
    return _LOSS_ON_DEADLINE if has_deadline else min(_LOSS_BY_TRY * (tries - 1), _LOSS)


@leaf
def highest(level: float, s: float, levels: int) -> int:
    """That is worth trying."""
    return min(max(int(level + 3 * s + 1), 1), levels - 1)


@leaf
def _odds(levels: float, s: float) -> float:
    """Of failure, for a block that needs so many levels more than it has. The factors of a sum multiply."""
    return float(np.exp(min(max(levels / s, -150.0), 150.0)))


@leaf
def in_odds(needs: Floats, usual: float, s: float, odds: Floats) -> None:
    """Fill in the `odds` of a level's tries, on the usual channel."""
    for t in range(len(needs)):
        odds[t] = _odds(needs[t] - usual, s)


@leaf
def channel(rise: float, s: float, trust: float) -> tuple[float, float]:
    """The factors on those odds, for the first try and the later ones, of a predicted rise over the usual.

    The less reports predict, the less of it lasts until a retransmission. Where they predict well, that
    meets the same channel again, and without the gain of diversity it needs some levels to spare.
    """
    return _odds(-rise, s), _odds(_SPARE * trust**2 - rise * (1 + trust**2) / 2, s)


@leaf
def at_first(odds: float) -> float:
    """The chance of failure. Fading has deep troughs and low peaks, so it nears 1 sooner than a sigmoid."""
    return 1 - 1 / (1 + odds * (1 + odds / 2))


@leaf
def fate(odds: Floats, first: float, later: float, loss: float) -> tuple[float, float]:
    """The part that arrives, and that for each transmission."""
    transmissions, failing = 1.0, at_first(odds[0] * first)
    for t in range(1, len(odds)):
        transmissions, failing = transmissions + failing, min(failing, 1 - 1 / (1 + odds[t] * later))
    return 1 - failing, (1 - failing) / (transmissions + loss * failing)


@leaf
def _forecast_now(block: Answers, offset: float) -> float:
    """A block's chance of failure, as it would be forecast with today's offset.

    While its ack was on the way, other acks have moved the offset. Its own must not move it as far again.
    """
    if not block.forecast_spread:  # An older release logged the block.
        return block.forecast
    odds = np.sqrt(2 / max(1 - block.forecast, 1e-12) - 1) - 1  # The inverse of `at_first`.
    return at_first(odds * _odds(block.forecast_offset - offset, block.forecast_spread))


@kernel
def hear(answers: Runs[Answers], acks: Floats, blocks: Runs[Answers]) -> None:
    """[R, N] of one slot's blocks. Steps are longer for a flow's first acks, and in a run of surprises."""
    for run in range(len(answers)):
        for n in range(acks.shape[1]):
            own, block = answers[run][n], blocks[run][n]
            if block.forecast > 0 and not np.isnan(acks[run, n]):
                failed, own.answers = 1 - acks[run, n], min(own.answers + 1, _ERRORS)
                error = min(max(_forecast_now(block, own.level_offset), _RAREST), _SUREST) - failed
                own.error_rate += (failed - own.error_rate) / own.answers
                own.surprise += (error - own.surprise) / _SURPRISES
                gain = max(_GAIN * (1 + _HASTE * own.surprise**2), _FIRST_GAIN / (own.answers + 1))
                own.level_offset = min(max(own.level_offset + gain * error, -_FURTHEST), _FURTHEST)
                own.doubt = min(max(own.doubt - _DOUBT_GAIN * (error * block.tilt + _FAITH), 0.0), 1.0)
