"""Prometheus metrics: counters summed over one `serve`'s API processes, and gauges from the store."""

import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from slotwise_service.cells.counters import REGISTRY
from slotwise_service.store.head import Head
from slotwise_service.store.trend import TOLERANCE, Point

MEDIA_TYPE = "text/plain; version=0.0.4"

_BUCKETS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5)
_LATENCY = Histogram(
    "slotwise_request_seconds", "Time to answer.", ["route", "status"], buckets=_BUCKETS, registry=REGISTRY
)


@cache
def latency(route: str, status: int) -> Histogram:
    return _LATENCY.labels(route, status)


@dataclass(frozen=True, eq=False)
class Stored(Collector):
    """What the store says, which is the same from every replica."""

    up: bool
    heads: Mapping[str, Head] = field(default_factory=dict)
    points: Mapping[str, Point] = field(default_factory=dict)
    backlog: int = 0
    workers: int = 0

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("slotwise_store_up", "1 if the store answers.", self.up)
        if not self.up:
            return
        yield GaugeMetricFamily("slotwise_job_backlog", "Cells waiting for a worker.", self.backlog)
        yield GaugeMetricFamily("slotwise_workers", "Workers heard of in the last seconds.", self.workers)
        now, heads, points = time.time(), self.heads.items(), self.points.items()
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        for kind, name, meaning, values in (
            (gauge, "arms", "Arms registered.", [(c, h.arm_count) for c, h in heads]),
            (gauge, "solving", "1 while the plan lags a change.", [(c, not h.ready) for c, h in heads]),
            (
                gauge,
                "plan_age_seconds",
                "Since the live plan was published.",
                [(c, max(now - h.planned_at, 0)) for c, h in heads if h.planned_at],
            ),
            (
                gauge,
                "violation",
                "The worst arm's shortfall per slot.",
                [(c, p.violation) for c, p in points],
            ),
            (gauge, "arms_short", f"Arms short by over {TOLERANCE}.", [(c, p.arms_short) for c, p in points]),
            (
                gauge,
                "arms_suspended",
                "Arms with a promise suspended.",
                [(c, p.arms_suspended) for c, p in points],
            ),
            (
                counter,
                "skipped_entries",
                "Entries left out of reports.",
                [(c, h.skipped_entries) for c, h in heads],
            ),
            (counter, "slots", "Slots decided.", [(c, h.slots) for c, h in heads]),
            (
                counter,
                "dropped_slots",
                "Slots that left the log before they were learned from.",
                [(c, h.dropped_slots) for c, h in heads],
            ),
        ):
            family = kind(f"slotwise_cell_{name}", meaning, labels=["cell"])
            for cell, value in values:
                family.add_metric([cell], value)
            yield family


def exposition(stored: Stored) -> bytes:
    registry = CollectorRegistry()
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(REGISTRY)
    registry.register(stored)
    return generate_latest(registry)
