"""Each flow's recent rate, airtime, delay and link quality, for the replies."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from slotwise_solver.core.arrays import Floats
from slotwise_solver.core.cells.flows import Flows
from slotwise_solver.core.memory import Memory
from slotwise_solver.core.state import Grant, Ledger
from slotwise_solver.radio.link.records import AckState, ReportState
from slotwise_solver.radio.records import Batch, Queue, Recent


@dataclass(frozen=True)
class FlowMeans:
    """The fields of `ArmSummary` with these names, as [R, N]. NaN where there is nothing to average."""

    rate: Floats
    airtime: Floats
    burst_rate: Floats
    in_time: Floats
    packets_in_time: Floats
    mean_delay_ms: Floats
    error_rate: Floats
    report_trust: Floats

    @classmethod
    def of(cls, flows: Flows, memory: Memory, units: int, link: bool) -> Self:
        """`in_time` counts dropped bytes as late, and also those still queued past their deadline."""
        recent = memory[Recent]
        late_bytes = (memory[Batch]["batch_bytes"] * overdue_part(flows, memory)).sum(axis=-1)
        due = recent["recent_sent"] + recent["recent_dropped"] + _over(late_bytes, 2 * recent["recent_span"])
        answers = memory[AckState]
        return cls(
            rate=np.where(recent["recent_span"] > 0, recent["recent_rate"], np.nan),
            airtime=np.minimum(_over(recent["recent_units"], recent["recent_offered"] * units), 1.0),
            burst_rate=_if_recent(recent["recent_rate"], 1 - recent["recent_idle"], recent["recent_span"]),
            packets_in_time=packets_in_time(flows, memory),
            in_time=np.minimum(_over(recent["recent_timely"], due), 1.0),
            mean_delay_ms=_over(recent["recent_age"], recent["recent_sent"]) * flows.slot_ms,
            error_rate=np.where(link & (answers["answers"] > 0), answers["error_rate"], np.nan),
            report_trust=np.where(link & (memory[ReportState]["reports"] > 0), answers["trust"], np.nan),
        )


def overdue_part(flows: Flows, memory: Memory) -> Floats:
    """[R, N, batches]: the part of each batch that is queued past its deadline. NaN without a deadline."""
    batches, deadlines = memory[Batch], flows.terms["deadline_ms"] / flows.slot_ms
    past = np.ceil(batches["batch_age"] - deadlines[:, None]) / (batches["batch_span"] + 1)
    part: Floats = np.minimum(np.maximum(past, 0.0), 1.0)
    return part


def packets_in_time(flows: Flows, memory: Memory) -> Floats:
    """[R, N]. A packet that is still queued past its deadline counts as late. NaN without a deadline."""
    recent = memory[Recent]
    span, late = recent["recent_span"], np.ceil(memory[Batch]["batch_packets"] * overdue_part(flows, memory))
    due = recent["recent_whole"] + recent["recent_broken"] + late.sum(axis=-1) / np.maximum(2 * span, 1.0)
    return _if_recent(recent["recent_whole"], due, span)


def unsent_part(flows: Flows, memory: Memory) -> Floats:
    """[R, N]: the part of a flow's bytes that was not sent. It is 1 for a full buffer, and for other arms."""
    last_grant = memory[Grant]["carried"] * flows.bytes_per_mbps
    waiting = np.maximum(memory[Batch]["batch_bytes"].sum(axis=-1) - last_grant * (1 + 1e-9), 0.0)
    unsent, sent = memory[Queue]["dropped"] + waiting, memory[Ledger]["reward"] * flows.bytes_per_mbps
    return np.where(memory[Queue]["queued"] > 0, np.nan_to_num(_over(unsent, unsent + sent)), 1.0)


def _over(amounts: Floats, wholes: Floats) -> Floats:
    return np.where(wholes > 1e-12, amounts / np.maximum(wholes, 1e-12), np.nan)


def _if_recent(amounts: Floats, wholes: Floats, span: Floats) -> Floats:
    """The ratio of two running means, or NaN once the whole has faded to 0.01 packets or slots."""
    return np.where(wholes * span > 0.01, amounts / np.maximum(wholes, 1e-300), np.nan)
