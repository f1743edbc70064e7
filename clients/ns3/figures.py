"""The figures of one run, from its packet logs. Rates are of UDP payload, in Mbit/s."""

from dataclasses import dataclass

import numpy as np

from clients.ns3.cell import BULK, GUARANTEED_VIDEO, MEASURED_FROM_MS, MIXES, VIDEO, VOICE, Run
from clients.ns3.program import Logs
from slotwise_solver.core.arrays import Floats

LABELS = {
    "cell": "cell throughput",
    "sum_of_logs": "sum of logs",
    "full_buffer": "full-buffer throughput",
    "gbr": "part of the GBR",
    "gbr_worst_second": "part of the GBR in the worst second",
    "gbr_sliding_second": "in the worst sliding second",
    "video": "video in time",
    "voice": "voice in time",
    "edge_video": "video at the edge in time",
    "gap_ms": "longest gap",
}


@dataclass(frozen=True)
class Figures:
    """`summary` has only the figures that apply to the mix. Its `gbr` figures are the worst user's."""

    summary: dict[str, float]
    users: list[dict[str, float]]


def measure(run: Run, logs: Logs) -> Figures:
    start, end = MEASURED_FROM_MS, run.measured_until_ms
    users = []
    for traffic, log in zip(MIXES[run.mix], logs, strict=True):
        sent, received = np.array(log["sent_us"]) / 1000, np.array(log["received_us"]) / 1000
        arrivals = np.sort(received[(start <= received) & (received < end)])
        each_second = np.histogram(arrivals, run.seconds, (start, end))[0] * traffic.packet_bytes * 8e-6
        user = {"throughput": each_second.mean(), "gap_ms": np.diff([start, *arrivals, end]).max()}
        if traffic.gbr:
            user["gbr"] = each_second.mean() / traffic.gbr
            user["gbr_worst_second"] = each_second.min() / traffic.gbr
            user["gbr_sliding_second"] = (
                _fewest(arrivals, start, end) * traffic.packet_bytes * 8e-6 / traffic.gbr
            )
        if traffic.budget_ms:
            in_time = (received >= 0) & (received - sent <= traffic.budget_ms)
            user["in_time"] = in_time[(start <= sent) & (sent < end)].mean()
        users.append({name: float(value) for name, value in user.items()})
    return Figures(_summary(run, users), users)


def _fewest(arrivals: Floats, start: int, end: int) -> int:
    """In a second that starts at any millisecond."""
    before = np.searchsorted(arrivals, np.arange(start, end + 1))
    return int((before[1000:] - before[:-1000]).min())


def _summary(run: Run, users: list[dict[str, float]]) -> dict[str, float]:
    pairs = list(zip(MIXES[run.mix], users, strict=True))
    rates = [user["throughput"] for user in users]
    one_packet = BULK.packet_bytes * 8e-6 / run.seconds  # for a starved user, to keep the sum finite
    summary = {
        "cell": sum(rates),
        "sum_of_logs": float(np.log(np.maximum(rates, one_packet)).sum()),
        "full_buffer": sum(user["throughput"] for traffic, user in pairs if not traffic.budget_ms),
        "gap_ms": max(user["gap_ms"] for traffic, user in pairs if not traffic.budget_ms),
    }
    for name in ("gbr", "gbr_worst_second", "gbr_sliding_second"):
        if parts := [user[name] for user in users if name in user]:
            summary[name] = min(parts)
    for name, kind in (("video", VIDEO), ("voice", VOICE), ("edge_video", GUARANTEED_VIDEO)):
        if parts := [user["in_time"] for traffic, user in pairs if traffic == kind]:
            summary[name] = sum(parts) / len(parts)
    return summary
