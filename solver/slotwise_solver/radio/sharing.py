"""Two corrections of the weights: for the flows of one user, and for short queues where grants are scarce."""

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.radio.records import Radio, awake

_TRACE = 1e-3  # A baseline keeps its own weights, and the turns only break its ties.


@leaf
def count_turns(radio: Radio) -> None:
    """Find how far each flow leads the sibling whose turn it is. A lead is kept for one turn at most."""
    cell = radio.cell
    for n in awake(radio):
        terms, own, user = radio.terms[n], radio.averages[n], radio.users[radio.terms[n].user]
        if terms.user == n:
            user.least_lead_s = np.inf
        own.lead_s += radio.services[n].units / cell.units * cell.tick_s / terms.user_part
        if radio.standings[n].allowed:
            user.least_lead_s = min(user.least_lead_s, own.lead_s)
    for n in awake(radio):
        terms, own, user = radio.terms[n], radio.averages[n], radio.users[radio.terms[n].user]
        lead_s = own.lead_s - user.least_lead_s if user.least_lead_s < np.inf else own.lead_s
        own.lead_s = min(max(lead_s, 0.0), radio.parameters.turn_s / terms.user_part) * (terms.user_part < 1)


@leaf
def take_turns(radio: Radio) -> None:
    """A user's flows share its airtime by their priorities, as in weighted fair queueing.

    They all bid the same for a unit, whatever each reports of the channel, times exp(-lead_s / turn_s).
    """
    for n in awake(radio):
        if radio.terms[n].user_part < 1 and radio.standings[n].competes:
            yielding = min(radio.averages[n].lead_s / radio.parameters.turn_s, 1.0)
            radio.standings[n].weight *= np.exp(-yielding * (1.0 if radio.cell.fair else _TRACE))
            if radio.cell.fair:
                _mark_up(radio, n, radio.users[radio.terms[n].user].rate / radio.demands[n].rate)


@leaf
def raise_short_queues(radio: Radio) -> None:
    """By its bytes alone, a short queue would never be worth a whole unit, and still less a scarce grant.

    So it bids as if it filled a unit. Where grants are scarce it bids as if it filled its equal part of the
    slot, times (wait / patience)^2. The patience is `gather_s`, or two turns of all users if that is longer.
    """
    slot, waiting = radio.slot, 0
    for n in awake(radio):
        waiting += radio.users[n].room > 0
    for n in awake(radio):
        standing = radio.standings[n]
        if not (radio.terms[n].is_flow and standing.allowed):
            continue
        _mark_up(radio, n, max(1 / standing.wanted, 1.0))
        if standing.gathers and not standing.on_deadline:
            patience_s = max(radio.parameters.gather_s, 2 * waiting / slot.max_grants * slot.step_s)
            units = slot.units / slot.max_grants * (radio.traffic[n].starved_s / patience_s) ** 2
            standing.weight *= max(units / max(standing.wanted, 1.0), 1.0)


@leaf
def _mark_up(radio: Radio, n: int, factor: float) -> None:
    radio.standings[n].weight *= factor
    radio.last_bids[n].markup *= factor
