"""From a flow's last reports to its level on the air: a Wiener predictor, pooled over the resources.

The flow learns the mean square change D(k) between reports k periods apart, and the variance V about its
usual level. They give the autocovariance V - D(k) / 2 at any distance, by interpolation. So one set of means
serves every age of a report, and every lag. The best linear weights on the last four reports follow from it,
with the variance of their error. On a slow channel they extrapolate, and on a fast one they give the mean.
"""

from typing import Any

import numpy as np

from slotwise_solver.base.arrays import Floats
from slotwise_solver.base.jit import leaf, stage
from slotwise_solver.base.records import Rows
from slotwise_solver.step.link.state import KEPT, Answers, Change, History, Predicted, Reports

TAPS = 4
_MEMORY_MS, _FEWEST = 1000.0, 60.0  # of the changes, and the fewest reports in it
_USUAL_MS, _FEWEST_FOR_USUAL = 200.0, 16.0
_GAP = 2.5  # periods
_LASTING, _NOISE = 0.15, 0.02  # variances: a steady channel's first change is believed; the weights stay tame
_FIRST_ERROR, _FIRST_REPORTS = 1.5, 3.0  # the variance before anything is known, and how much that counts


@leaf
def _past(history: History, back: int) -> int:
    return (history.reported >> (8 * back)) & 255


@stage
def take_in(
    own: Reports, changes: Rows[Change], histories: Any, now: Rows[Predicted], age: float, lag_ms: float
) -> None:
    """Learn from the levels in `now` if they are new. Those under a quarter of the lag apart are skipped."""
    width, interval, changed = len(now), own.report_age - age, False
    for h in range(width):
        changed |= now[h].sent != _past(histories[h], 0)
    if own.reports and (interval if interval > 1e-6 or not changed else own.report_age) < max(
        lag_ms / 4, 1e-6
    ):
        return
    if own.reports:
        interval = interval if interval > 1e-6 else own.report_period or own.report_age
        period = own.report_period or interval
        own.in_a_row *= interval < _GAP * period
        own.report_period = period + max(1 / own.reports, 0.1) * (min(interval, 3 * period) - period)
    period, mean, square = max(own.report_period, 1e-3), 0.0, 0.0
    most = int(max(_MEMORY_MS / period, _FEWEST))
    for back in range(own.in_a_row):
        apart, change = 0, changes[back]
        for h in range(width):
            apart += (now[h].sent - _past(histories[h], back)) ** 2
        change.change_count = min(change.change_count + 1, most)
        change.change += (apart / width - change.change) / change.change_count
    for h in range(width):
        mean, square = mean + now[h].sent / width, square + now[h].sent ** 2 / width
        histories[h].reported = (histories[h].reported & (2**56 - 1)) << 8 | now[h].sent
    usual = own.usual_level if own.reports else mean
    own.reports, own.in_a_row, own.report_age = min(own.reports + 1, most), min(own.in_a_row + 1, KEPT), age
    own.level_variance += (max(square - 2 * usual * mean + usual**2, 0.0) - own.level_variance) / own.reports
    own.usual_level = usual + (mean - usual) / min(own.reports, max(_USUAL_MS / period, _FEWEST_FOR_USUAL))


@leaf
def _covariance(variance: float, changes: Rows[Change], periods: float) -> float:
    """Past the last distance that is known, it dies away as it has done so far."""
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
    own: Reports,
    changes: Rows[Change],
    histories: Any,
    now: Rows[Predicted],
    answers: Answers,
    lag_ms: float,
    system: Floats,
) -> float:
    """Fill in the levels of `now`, and return their error's variance. `system` is room, [TAPS, TAPS + 1]."""
    taps, variance = min(own.in_a_row, TAPS), own.level_variance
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
    for h in range(len(now)):
        now[h].level = own.usual_level
    for i in range(taps - 1, -1, -1):
        for j in range(i + 1, taps):
            system[i, TAPS] -= system[i, j] * system[j, TAPS]
        system[i, TAPS] /= system[i, i]
        for h in range(len(now)):
            now[h].level += (1 - answers.doubt) * system[i, TAPS] * (_past(histories[h], i) - own.usual_level)
    explained = min(explained * (1 - answers.doubt) ** 2, whole)
    answers.trust, young = np.sqrt(explained / whole), _FIRST_REPORTS / (_FIRST_REPORTS + own.reports) ** 1.5
    return float(whole - explained + _FIRST_ERROR * young * (lag_ms + own.report_age > 0))
