"""The tables of link adaptation, for a cell with a `link`: the channel level that a block needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.roster import Cohort, Roster
from slotwise_solver.core.models.model import Model

MOST_LEVELS = 128  # so that a flow's last eight reports on a resource fit in one int64, a byte each
SPAN = 3.7  # ln(amplitude) from a table's lowest level to its highest: 32 dB, like the CQI and MCS tables
_LEVELS_FOR_E = 2.2  # levels per factor e of rate below a table's lowest, as at the low end of CQI tables


@dataclass(frozen=True)
class Links:
    """The cell's `link` settings, and two tables with a row for each level of each cohort.

    Attributes:
        needs: [rows, tries], the channel level at which a block sent at the row's level is decoded by try t.
            The receiver has then had t times the symbols, so the channel need carry only 1/t of the rate.
        amplitudes: [rows], the channel's amplitude at the row's level: exp(SPAN x level / number of levels).
    """

    lag_ms: float
    choose_level: bool
    needs: Floats
    amplitudes: Floats

    @classmethod
    def of(cls, roster: Roster) -> Self | None:
        if not ((link := roster.spec.link) and any(model.kind.is_flow for model in roster.models)):
            return None
        needs = roster.by_model(lambda cohort: cohort.model.solved(_needs, link.tries), link.tries)
        amplitudes = roster.by_model(lambda cohort: cohort.model.solved(_amplitudes))
        return cls(float(link.lag_ms), bool(link.choose_level), needs, amplitudes)


def _amplitudes(model: Model) -> Floats:
    return np.exp(SPAN * np.linspace(0, 1, model.size, endpoint=False))


def _needs(model: Model, tries: int) -> Floats:
    rates = model.rewards[:, 1]
    needs, levels = np.tile(np.arange(len(rates), dtype=float)[:, None], tries), np.flatnonzero(rates > 0)
    if model.kind.is_flow and len(levels):
        logs = np.log(rates[levels])
        wanted = logs[:, None] - np.log(np.arange(2, tries + 1))
        enough = np.interp(wanted, logs, levels) + _LEVELS_FOR_E * np.minimum(wanted - logs[0], 0.0)
        needs[levels, 1:] = np.minimum(enough, levels[:, None])
    return needs


def objection(cohort: Cohort) -> str | None:
    """Why a cell with a `link` cannot have these flows."""
    rates = cohort.model.rewards[:, 1]
    if len(rates) > MOST_LEVELS:
        return f"it has {len(rates):,} levels, and may have {MOST_LEVELS}"
    return "its rates must rise with the level" if (np.diff(rates) < 0).any() else None
