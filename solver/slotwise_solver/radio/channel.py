"""What a unit usually carries to a flow, what it carries now, and how much of that arrives.

The *usual* rate is the geometric mean of the reported ones, and the *spread* s is the standard deviation of
their logarithms. The flow is in a *fade* while

    log(usual / present) > fade_depth x (min(s, widest_spread) + least_spread),

where the *present* rate is this slot's or its recent mean, whichever is lower. Both estimates then stand
still. A fade that lasts, or a rise of that size, is a change of channel: the usual rate starts again from the
recent mean, and the flow's fair average is rescaled with it.
"""

import numpy as np

from slotwise_solver.core.jit import leaf
from slotwise_solver.core.running import toward
from slotwise_solver.radio.parameters import Parameters
from slotwise_solver.radio.records import Channel, Demand, Radio, awake


@leaf
def follow(radio: Radio) -> None:
    """Take in this slot's rates and the last slot's losses, and fill in the channel's part of `standings`."""
    p = radio.parameters
    for n in awake(radio):
        channel, demand, standing = radio.channels[n], radio.demands[n], radio.standings[n]
        channel.unseen_s = min(channel.unseen_s + demand.step_s, p.longest_step_s)
        standing.rescale = 1.0
        if demand.available:
            # A flow with an empty queue reports no rate, so each report stands for the time since the last.
            elapsed_s, channel.unseen_s = channel.unseen_s, 0.0
            weight = elapsed_s / p.present_s if channel.observed_s else 1.0
            channel.present_rate = toward(channel.present_rate, demand.rate, weight)
            if demand.rate > 0:
                weight = elapsed_s / min(channel.observed_s + elapsed_s, p.usual_s)
                channel.retransmissions = toward(channel.retransmissions, demand.transmissions - 1, weight)
                standing.rescale = np.exp(_learn(channel, demand, elapsed_s, p))
        standing.usual = np.exp(channel.log_usual) if channel.observed_s else 0.0
        standing.spread = np.sqrt(max(channel.log_variance, 0.0))
        standing.present = min(channel.present_rate, demand.rate if demand.available else np.inf)
        standing.faded = standing.present < standing.usual * np.exp(-_bounds(channel, p)[0])
        if standing.usual:
            last = radio.services[n]
            kept = channel.loss * max(1 - last.granted / loss_memory(radio, n), 0.0)
            channel.loss = min(max(kept + (last.granted - last.delivered) / loss_memory(radio, n), -1.0), 1.0)
        # The MAC takes retransmissions off the capacity that it offers, so they must not count twice.
        standing.capacity_gain = (1 - max(channel.loss, 0.0)) * (1 + channel.retransmissions)


@leaf
def loss_memory(radio: Radio, n: int) -> float:
    """The amount over which the flow's losses are averaged: what the band carries to it in `loss_s`."""
    channel, units = (
        radio.channels[n],
        radio.parameters.loss_s / (radio.cell.tick_s * radio.terms[n].unit_airtime),
    )
    return float(np.exp(channel.log_usual) * (1 + channel.retransmissions) * units)


@leaf
def _bounds(channel: Channel, p: Parameters) -> tuple[float, float]:
    """The logarithms of the deepest fall and the highest rise that are only chance.

    A channel that is too young to have shown its spread may rise by any amount, and fall as the widest does.
    """
    if not channel.observed_s:
        return np.inf, np.inf
    spread = float(np.sqrt(max(channel.log_variance, 0.0))) if channel.observed_s >= p.load_s else np.inf
    return p.fade_depth * (min(spread, p.widest_spread) + p.least_spread), p.fade_depth * (
        spread + p.least_spread
    )


@leaf
def _learn(channel: Channel, demand: Demand, elapsed_s: float, p: Parameters) -> float:
    """Returns the logarithm of the factor by which the fair average should follow the usual rate."""
    (depth, height), change = _bounds(channel, p), np.log(channel.present_rate + 1e-300) - channel.log_usual
    deviation = np.log(demand.rate) - channel.log_usual
    channel.faded_s = channel.faded_s + elapsed_s if min(change, deviation) < -depth else 0.0
    if 0 < channel.faded_s < p.lasting_s:
        return 0.0
    channel.fallen_s = p.usual_s if channel.faded_s else max(channel.fallen_s - elapsed_s, 0.0)
    shift = change if channel.faded_s or change > height else 0.0
    if shift:
        channel.log_usual, channel.observed_s = channel.log_usual + shift, p.load_s

    young = 0 < channel.observed_s < p.usual_s
    channel.observed_s = min(channel.observed_s + elapsed_s, p.usual_s)
    weight = elapsed_s / channel.observed_s
    deviation = min(max(deviation - shift, -depth), height)
    across_resources = np.log(max(demand.rate_square / demand.rate / demand.rate, 1.0))
    channel.log_usual += weight * deviation
    channel.log_variance = toward(
        channel.log_variance, (1 - weight) * deviation**2 + across_resources, weight
    )
    # While the mean is young, its moves are corrections of the estimate and not luck on the air.
    return float(shift + weight * deviation * young)
