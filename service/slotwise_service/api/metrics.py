"""Prometheus metrics: counters summed over one `serve`'s API processes, and gauges from the store."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from slotwise_service.cells.counters import REGISTRY
from slotwise_service.store.head import Head
from slotwise_service.store.trend import Point
from slotwise_solver.protocol.cell_views import seconds_since

MEDIA_TYPE = "text/plain; version=0.0.4"

_BUCKETS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5)
_LATENCY = Histogram(
    "slotwise_request_seconds", "Time to answer.", ["route", "status"], buckets=_BUCKETS, registry=REGISTRY
)

Record = TypeVar("Record")
_Gauge = GaugeMetricFamily
_Counter = CounterMetricFamily
_Table = list[tuple[type[_Gauge | _Counter], str, str, Callable[[Record], float | None]]]


_OF_HEADS: _Table[Head] = [
    (_Gauge, "arms", "Arms registered.", lambda head: head.arm_count),
    (_Gauge, "solving", "1 while the plan lags a change.", lambda head: not head.ready),
    (
        _Gauge,
        "plan_age_seconds",
        "Since the live plan was made.",
        lambda head: seconds_since(head.planned_at),
    ),
    (
        _Gauge,
        "plan_overdue_slots",
        "Slots since a round of planning fell due.",
        lambda head: head.overdue_slots,
    ),
    (_Gauge, "seconds_since_report", "Since the last slot.", lambda head: seconds_since(head.reported_at)),
    (_Gauge, "pinned", "1 while a plan is pinned.", lambda head: head.pinned > 0),
    (_Gauge, "learning_warnings", "Warnings of drift or outliers.", lambda head: len(head.learning_warnings)),
    (
        _Counter,
        "plans_accepted",
        "Plans that passed the gate, or needed none.",
        lambda head: head.plans_accepted,
    ),
    (_Counter, "plans_rejected", "Plans that the gate rejected.", lambda head: head.plans_rejected),
    (_Counter, "skipped_entries", "Entries left out of reports.", lambda head: head.skipped_entries),
    (_Counter, "slots", "Slots decided.", lambda head: head.slots),
    (_Counter, "dropped_slots", "Slots dropped before being learned.", lambda head: head.dropped_slots),
]
_OF_POINTS: _Table[Point] = [
    (_Gauge, "violation", "The worst arm's shortfall per slot.", lambda point: point.violation),
    (_Gauge, "arms_short", "Arms that miss a promise or a deadline.", lambda point: point.arms_short),
    (_Gauge, "arms_suspended", "Arms with a promise suspended.", lambda point: point.arms_suspended),
    (_Gauge, "arms_starved", "Flows that wait a second for a grant.", lambda point: point.arms_starved),
    (_Gauge, "rate_mbps", "The recent Mbit/s of all the flows.", lambda point: point.rate),
    (_Gauge, "airtime", "The recent part of the units that flows used.", lambda point: point.airtime),
]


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
    writable: bool = False

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("slotwise_store_up", "1 if the store answers.", self.up)
        if not self.up:
            return
        yield GaugeMetricFamily("slotwise_store_writable", "1 if the store takes a write.", self.writable)
        yield GaugeMetricFamily("slotwise_job_backlog", "Cells waiting for a worker.", self.backlog)
        yield GaugeMetricFamily("slotwise_workers", "Workers heard of in the last seconds.", self.workers)
        yield from _by_cell(_OF_HEADS, self.heads)
        yield from _by_cell(_OF_POINTS, self.points)


def _by_cell(table: _Table[Record], records: Mapping[str, Record]) -> Iterator[Metric]:
    for kind, name, meaning, read in table:
        family = kind(f"slotwise_cell_{name}", meaning, labels=["cell"])
        for cell, record in records.items():
            if (value := read(record)) is not None:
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
