"""What a block is expected to bring, and what its ack teaches.

A block that needs level m, on units whose mean predicted level is L, fails with the chance

    sigmoid((m - L - margin - offset) / s),    s^2 = 0.09 + 0.36 x the variance of L.

Its goodput is the bits that arrive, over the transmissions that it takes. Each ack moves the offset by the
error of that forecast, as in logistic regression, so there is no target for the error rate: the best level
sets it. The same step learns how much of a predicted rise comes true, which rare reports cannot show.
"""

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.jit import kernel, leaf
from slotwise_solver.base.records import Runs
from slotwise_solver.step.link.state import Answers

MARGIN = 1.0  # a report is rounded down, and names a level that is decoded nine times in ten
_STEEPEST, _LOGISTIC = 0.09, 0.36  # s^2 on a known channel, and a logistic law's against a normal one's
_LOSS, _LOSS_BY_TRY = 10.0, 3.4  # transmissions that a lost block costs: RLC stalls, or a packet is missed
_GAIN, _HASTE, _DOUBT_GAIN = 0.05, 20.0, 0.02
_SURPRISES, _ERRORS = 16, 200  # the acks that these means remember
_FURTHEST = 128.0  # levels


@leaf
def spread(error: float, units: float) -> float:
    """The s above. Over several resources, half of the error averages out."""
    return float(np.sqrt(_STEEPEST + _LOGISTIC * error * (0.5 + 0.5 / units)))


@leaf
def loss_cost(tries: int, has_deadline: bool) -> float:
    """A stack without HARQ takes losses as they come."""
    return _LOSS if has_deadline else min(_LOSS_BY_TRY * (tries - 1), _LOSS)


@leaf
def odds(levels: float, s: float) -> float:
    """Of failure, for a block that needs so many levels more than it has. The factors of a sum multiply."""
    return float(np.exp(min(max(levels / s, -300.0), 300.0)))


@leaf
def fate(needs: Floats, level: int, channel: float, loss: float) -> tuple[float, float]:
    """The part that arrives, and that for each transmission. `needs` and `channel` are in `odds`."""
    transmissions, failing = 0.0, 1.0
    for need in needs[level]:
        transmissions, failing = transmissions + failing, 1 - 1 / (1 + need * channel)
    return 1 - failing, (1 - failing) / (transmissions + loss * failing)


@kernel
def hear(answers: Runs[Answers], acks: Floats, forecasts: Floats, tilts: Floats) -> None:
    """[R, N] of one slot's blocks. A run of surprises, as from false reports, makes the steps longer."""
    for run in range(len(answers)):
        for n in range(acks.shape[1]):
            own = answers[run][n]
            if forecasts[run, n] > 0 and not np.isnan(acks[run, n]):
                failed = 1 - acks[run, n]
                error, own.answers = forecasts[run, n] - failed, min(own.answers + 1, _ERRORS)
                own.error_rate += (failed - own.error_rate) / own.answers
                own.surprise += (error - own.surprise) / _SURPRISES
                offset = own.level_offset + _GAIN * (1 + _HASTE * own.surprise**2) * error
                own.level_offset = min(max(offset, -_FURTHEST), _FURTHEST)
                own.doubt = min(max(own.doubt - _DOUBT_GAIN * error * tilts[run, n], 0.0), 1.0)
