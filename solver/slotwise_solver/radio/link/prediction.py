"""Predicting a flow's level at transmission from its last reports: a Wiener predictor on each resource.

It works on the amplitude a = exp(SPAN x level / number of levels), which moves smoothly through a fade where
the level has a sharp notch. Over all its resources, a flow learns the mean m and variance V of a, and the
mean square change D(k) between reports k periods apart. The autocovariance is C(k) = V - D(k) / 2,
interpolated between whole k. For a transmission d periods after the newest report a(0),

    prediction = m + sum over i of w(i) (a(i) - m),   where   sum over j of C(|i - j|) w(j) = C(d + i),

over the last four reports. On a slow channel the weights extrapolate, and on a fast one they give the mean.
The first sum is scaled by 1 - `AckState.doubt`, which the acks teach.
"""

from typing import Any

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.link import SPAN
from slotwise_solver.core.jit import leaf, stage
from slotwise_solver.core.records import Rows
from slotwise_solver.radio.link.records import KEPT, AckState, Change, History, Predicted, ReportState

TAPS = 4  # The reports that a prediction weighs.
_MEMORY_MS, _FEWEST = 2000.0, 60.0  # V and D(k) are averaged over this time, or this many reports if longer.
_USUAL_MS, _FEWEST_FOR_USUAL = 500.0, 16.0  # The same for the mean level and amplitude.
_FAINTEST = 0.8  # The lowest amplitude that is predicted, as a part of that at level 0.
_GAP = 2.5  # Report periods. After a longer pause, the earlier reports are not used for prediction.
_LASTING = 0.15  # Squared levels, added to every C(k), so that a steady channel's first change is believed.
_NOISE = 0.02  # Squared levels: a report's own error, added to C(0). It regularises the weights.
_FIRST_ERROR = 1.5  # Squared levels: the scale of the extra error variance while a flow has few reports.
_FIRST_REPORTS = 3.0  # After n reports, that variance is _FIRST_ERROR x this / (this + n)^1.5.


@leaf
def _past_level(history: History, back: int) -> int:
    return (history.reported >> (8 * back)) & 255


@leaf
def _amplitude(amplitudes: Floats, history: History, back: int) -> float:
    """The amplitude reported `back` reports ago. The level is clipped, as the table may have shrunk."""
    return float(amplitudes[min(_past_level(history, back), len(amplitudes) - 1)])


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
    """Learn from the levels in `now`, unless they are old or came within lag / 4 of the last report."""
    width, interval, changed = len(now), own.report_age - age, False
    for h in range(width):
        changed |= now[h].reported_level != _past_level(histories[h], 0)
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
        level += now[h].reported_level / width
        level_square += now[h].reported_level ** 2 / width
        amplitude += amplitudes[now[h].reported_level] / width
        square += amplitudes[now[h].reported_level] ** 2 / width
    own.usual_level += (level - own.usual_level) / min(own.reports, recent)
    own.usual_amplitude += (amplitude - own.usual_amplitude) / min(own.reports, recent)
    steps = (len(amplitudes) / SPAN / own.usual_amplitude) ** 2
    level_variance = _mean_square_about(own.usual_level, level, level_square)
    own.level_variance += (level_variance - own.level_variance) / own.reports
    variance = steps * _mean_square_about(own.usual_amplitude, amplitude, square)
    own.amplitude_variance += (variance - own.amplitude_variance) / own.reports
    for back in range(own.in_a_row):
        apart, change = 0.0, changes[back]
        for h in range(width):
            apart += (amplitudes[now[h].reported_level] - _amplitude(amplitudes, histories[h], back)) ** 2
        change.change_count = min(change.change_count + 1, most)
        change.change += (steps * apart / width - change.change) / change.change_count


@leaf
def _mean_square_about(centre: float, mean: float, square: float) -> float:
    """E[(x - centre)^2], from the `mean` and the mean `square` of x."""
    return max(square - 2 * centre * mean + centre**2, 0.0)


@leaf
def _covariance(variance: float, changes: Rows[Change], periods: float) -> float:
    """C(periods), in squared levels. Beyond the last measured lag it is extrapolated geometrically."""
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
    acks: AckState,
    lag_ms: float,
    system: Floats,
) -> float:
    """Fill in the predicted levels of `now`, and return their error variance. `system` is scratch space."""
    taps, variance = min(own.in_a_row, TAPS), own.amplitude_variance
    ahead = (lag_ms + own.report_age) / own.report_period if own.report_period else 0.0
    for i in range(taps):
        between = _covariance(variance, changes, 1.0 * i) + _NOISE * (i == 0)
        for j in range(taps - i):
            system[j, j + i] = system[j + i, j] = between
        system[i, TAPS] = _covariance(variance, changes, ahead + i) + _NOISE * (ahead + i == 0)
    whole, explained = variance + _LASTING + _NOISE, 0.0
    for i in range(taps):  # Gaussian elimination. It drops the taps from where C is not positive definite.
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
    known = min(explained * (1 - acks.doubt) ** 2 / whole, 1.0)
    levels_per_e, usual = len(amplitudes) / SPAN, own.usual_amplitude
    # ln(mean amplitude) overstates the mean level (Jensen's inequality), and most at a low amplitude.
    excess = (levels_per_e * np.log(usual) - own.usual_level) * (1 - known)
    for h in range(len(now)):
        rise = 0.0
        for i in range(taps):
            rise += system[i, TAPS] * (_amplitude(amplitudes, histories[h], i) - usual)
        amplitude = max(usual + (1 - acks.doubt) * rise, _FAINTEST)
        now[h].level = levels_per_e * np.log(amplitude) - excess * min((usual / amplitude) ** 2, 1.5)
    acks.trust, prior_weight = np.sqrt(known), _FIRST_REPORTS / (_FIRST_REPORTS + own.reports) ** 1.5
    error = (own.level_variance + _LASTING + _NOISE) * (1 - known)
    return float(error + _FIRST_ERROR * prior_weight * (lag_ms + own.report_age > 0))
