"""What a flow has learned of its link. Levels are the places in its `rates`."""

from slotwise_solver.core.records import Scratch, State

KEPT = 8  # reports


class History(State):
    """One for each resource."""

    reported: int  # the levels of the last reports, a byte each, with the newest lowest


class Reports(State):
    reports: int  # how many it has learned from, up to what it remembers
    in_a_row: int  # those in its `History` that came without a gap
    report_age: float  # in ms, since the newest of them was first reported
    report_period: float
    usual_level: float
    level_variance: float  # about that
    usual_amplitude: float
    amplitude_variance: float  # like the changes, in steps of a level at the usual amplitude


class Change(State):
    """Between a report and each of those before it."""

    depth = KEPT

    change_count: int
    change: float  # the mean square, over all resources


class Answers(State):
    """What its acks have shown."""

    answers: int
    error_rate: float
    surprise: float  # the running mean of the forecast of failure, less the failure
    level_offset: float
    doubt: float  # the part of a predicted rise or fall that does not come true
    trust: float  # the correlation of the present prediction with the channel
    forecast: float  # that the block of the slot that waits fails at first; 0 if there is none
    forecast_offset: float  # the `level_offset` that the forecast was made with
    forecast_spread: float  # and the s of its sigmoid
    tilt: float  # how far above its usual level that block was predicted, in deviations


class Outlook(Scratch):
    """Of the slot that is being decided."""

    base: int  # the row of its lowest level
    levels: int
    layers: float
    usual: float
    trust: float
    error: float  # the variance of a predicted level
    least: float  # the rate that a unit always counts for
    lift: float  # how far above a predicted level half of the blocks are decoded
    loss: float  # the transmissions that a lost block costs


class Predicted(Scratch):
    """One for each resource."""

    level: float
    sent: int  # the one that was reported
