"""From a flow's last reports to its level on the air: a Wiener predictor, pooled over the resources.

It predicts the amplitude that a level stands for. That moves smoothly, where its logarithm has sharp notches.

The flow learns the mean square change D(k) between reports k periods apart, and the variance V about the
usual. They give the autocovariance V - D(k) / 2 at any distance, by interpolation. So one set of means serves
every age of a report, and every lag. The best linear weights on the last four reports follow from it, with
the variance of their error. On a slow channel they extrapolate, and on a fast one they give the mean.
"""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.link import SPAN
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.link.records import KEPT, AckState, Change, History, Predicted, ReportState

TAPS = 4  # The reports that a prediction weighs.
_MEMORY_MS, _FEWEST = 2000.0, 60.0  # The memory of the changes, and the fewest reports that it spans.
_USUAL_MS, _FEWEST_FOR_USUAL = 500.0, 16.0  # The same for the usual level.
_FAINTEST = 0.8  # The lowest amplitude that is predicted, as a part of that at level 0.
_GAP = 2.5  # Periods. After a longer pause, the earlier reports are no longer evenly spaced.
_LASTING = 0.15  # A variance that never decays, so that a steady channel's first change is believed.
_NOISE = 0.02  # The variance of a report's own error, which keeps the weights tame.
_FIRST_ERROR, _FIRST_REPORTS = (
    1.5,
    3.0,
)  # The variance before anything is known, and the reports it counts for.


@leaf
def _past(history: History, back: int) -> int:
    return (history.reported >> (8 * back)) & 255


@leaf
def _amplitude(amplitudes: Floats, history: History, back: int) -> float:
    """That of the report `back` reports ago. The flow's table may have been replaced by a shorter one."""
    return float(amplitudes[min(_past(history, back), len(amplitudes) - 1)])


@stage
def take_in(
    own: ReportState,
    changes: Rows[Change],
    histories: Any,
    now: Rows[Predicted],
    amplitudes: Floats,
    age: float,
    lag_ms: float,
) -> None:
    """Learn from the levels in `now` if they are new. Those under a quarter of the lag apart are skipped."""
    width, interval, changed = len(now), own.report_age - age, False
    for h in range(width):
        changed |= now[h].reported_level != _past(histories[h], 0)
    since_last = interval if interval > 1e-6 or not changed else own.report_age
    if own.reports and since_last < max(lag_ms / 4, 1e-6):
        return
    if own.reports:
        interval = interval if interval > 1e-6 else own.report_period or own.report_age
        period = own.report_period or interval
        own.in_a_row *= interval < _GAP * period
        own.report_period = period + max(1 / own.reports, 0.1) * (min(interval, 3 * period) - period)
    own.report_age = age
    _learn(own, changes, histories, now, amplitudes)
    for h in range(width):
        histories[h].reported = (histories[h].reported & (2**56 - 1)) << 8 | now[h].reported_level
    own.in_a_row = min(own.in_a_row + 1, KEPT)


@leaf
def _learn(
    own: ReportState, changes: Rows[Change], histories: Any, now: Rows[Predicted], amplitudes: Floats
) -> None:
    width, period = len(now), max(own.report_period, 1e-3)
    most, recent = int(max(_MEMORY_MS / period, _FEWEST)), max(_USUAL_MS / period, _FEWEST_FOR_USUAL)
    own.reports = min(own.reports + 1, most)
    level, level_square, amplitude, square = 0.0, 0.0, 0.0, 0.0
    for h in range(width):
        level, level_square = (
            level + now[h].reported_level / width,
            level_square + now[h].reported_level ** 2 / width,
        )
        amplitude += amplitudes[now[h].reported_level] / width
        square += amplitudes[now[h].reported_level] ** 2 / width
    own.usual_level += (level - own.usual_level) / min(own.reports, recent)
    own.usual_amplitude += (amplitude - own.usual_amplitude) / min(own.reports, recent)
    steps = (len(amplitudes) / SPAN / own.usual_amplitude) ** 2
    own.level_variance += (_about(own.usual_level, level, level_square) - own.level_variance) / own.reports
    variance = steps * _about(own.usual_amplitude, amplitude, square)
    own.amplitude_variance += (variance - own.amplitude_variance) / own.reports
    for back in range(own.in_a_row):
        apart, change = 0.0, changes[back]
        for h in range(width):
            apart += (amplitudes[now[h].reported_level] - _amplitude(amplitudes, histories[h], back)) ** 2
        change.change_count = min(change.change_count + 1, most)
        change.change += (steps * apart / width - change.change) / change.change_count


@leaf
def _about(centre: float, mean: float, square: float) -> float:
    """The mean square distance from `centre`."""
    return max(square - 2 * centre * mean + centre**2, 0.0)


@leaf
def _covariance(variance: float, changes: Rows[Change], periods: float) -> float:
    """The autocovariance at a distance. Past the last one that is known, it decays as it has so far."""
    known = 0
    while known < KEPT and changes[known].change_count:
        known += 1
    if periods >= known:
        last = max(variance - changes[known - 1].change / 2, 0.0) if known else variance
        return float(variance * (last / max(variance, 1e-9)) ** (periods / max(known, 1)) + _LASTING)
    whole, part = int(periods), periods - int(periods)
    change = part * changes[whole].change + (1 - part) * (changes[whole - 1].change if whole else 0.0)
    return float(variance - min(change / 2, 1.5 * variance) + _LASTING)


@stage
def predict(
    own: ReportState,
    changes: Rows[Change],
    histories: Any,
    now: Rows[Predicted],
    amplitudes: Floats,
    answers: AckState,
    lag_ms: float,
    system: Floats,
) -> float:
    """Fill in the levels of `now`, and return their error's variance. `system` is scratch."""
    taps, variance = min(own.in_a_row, TAPS), own.amplitude_variance
    ahead = (lag_ms + own.report_age) / own.report_period if own.report_period else 0.0
    for i in range(taps):
        between = _covariance(variance, changes, 1.0 * i) + _NOISE * (i == 0)
        for j in range(taps - i):
            system[j, j + i] = system[j + i, j] = between
        system[i, TAPS] = _covariance(variance, changes, ahead + i) + _NOISE * (ahead + i == 0)
    whole, explained = variance + _LASTING + _NOISE, 0.0
    for i in range(taps):  # Gauss's elimination, which stops at a report that would explain too much
        if system[i, i] < _NOISE / 2 or explained + system[i, TAPS] ** 2 / system[i, i] > whole * (1 + 1e-9):
            taps = i
            break
        explained += system[i, TAPS] ** 2 / system[i, i]
        for j in range(i + 1, taps):
            factor = system[j, i] / system[i, i]
            for k in range(i, TAPS + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(taps - 1, -1, -1):
        for j in range(i + 1, taps):
            system[i, TAPS] -= system[i, j] * system[j, TAPS]
        system[i, TAPS] /= system[i, i]
    known = min(explained * (1 - answers.doubt) ** 2 / whole, 1.0)
    per_e, usual = len(amplitudes) / SPAN, own.usual_amplitude
    # The logarithm of a mean is over the mean of the logarithms, and most so where the amplitude is low.
    excess = (per_e * np.log(usual) - own.usual_level) * (1 - known)
    for h in range(len(now)):
        rise = 0.0
        for i in range(taps):
            rise += system[i, TAPS] * (_amplitude(amplitudes, histories[h], i) - usual)
        amplitude = max(usual + (1 - answers.doubt) * rise, _FAINTEST)
        now[h].level = per_e * np.log(amplitude) - excess * min((usual / amplitude) ** 2, 1.5)
    answers.trust, young = np.sqrt(known), _FIRST_REPORTS / (_FIRST_REPORTS + own.reports) ** 1.5
    error = (own.level_variance + _LASTING + _NOISE) * (1 - known)
    return float(error + _FIRST_ERROR * young * (lag_ms + own.report_age > 0))
