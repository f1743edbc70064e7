"""What a flow has learned of its link. A *level* is a place in its table of `rates`, such as a CQI."""

from slotwise_solver.core.records import Scratch, State

KEPT = 8  # Reports.


class History(State):
    """One for each resource."""

    reported: int  # The levels of the last reports, a byte each, with the newest in the lowest byte.


class ReportState(State):
    """What its reports have shown."""

    reports: int  # How many it has learned from, up to the number that it remembers.
    in_a_row: int  # Those in its `History` that came without a gap.
    report_age: float  # The ms since the newest of them was first reported.
    report_period: float  # In ms.
    usual_level: float
    level_variance: float  # About the usual level.
    usual_amplitude: float
    amplitude_variance: float  # Like `Change`, in squared steps of one level at the usual amplitude.


class Change(State):
    """Between a report and each of those before it."""

    depth = KEPT

    change_count: int
    change: float  # The mean square of the amplitudes' difference, over all the resources.


class AckState(State):
    """What its acks have shown. This is the outer loop of link adaptation (OLLA)."""

    answers: int  # The acks and nacks so far, up to the number that `error_rate` remembers.
    error_rate: float  # Of first transmissions.
    surprise: float  # The running mean of the forecast of failure, less the failure.
    level_offset: float  # The outer loop's correction, in levels.
    doubt: float  # The part of a predicted rise or fall that does not come true.
    trust: float  # The correlation of the present prediction with the channel.
    ack_lateness: int  # The slots by which its last ack came later than the next report.
    # Of the pending slot's block:
    forecast: float  # The chance that its first transmission fails. It is 0 if there is no block.
    forecast_offset: float  # The `level_offset` that the forecast was made with.
    forecast_spread: float  # The s of the forecast's sigmoid.
    tilt: float  # How far above the usual level it was predicted, in standard deviations.


class Outlook(Scratch):
    """What the flow can expect of a block in the slot that is being decided."""

    base: int  # The row of its lowest level.
    levels: int
    layers: float
    usual: float  # Its usual level.
    trust: float
    error: float  # The variance of a predicted level.
    least: float  # The rate that a unit always counts for.
    lift: float  # How far above a predicted level half of the blocks are still decoded.
    loss: float  # The transmissions that a lost block costs.


class Predicted(Scratch):
    """One for each resource."""

    level: float  # The level that is expected on the air.
    reported_level: int
