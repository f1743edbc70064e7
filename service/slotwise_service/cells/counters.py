"""What this process counts for Prometheus."""

from prometheus_client import CollectorRegistry, Counter

REGISTRY = CollectorRegistry()
SLOTS = Counter("slotwise_slots", "Slots decided, without repeats.", registry=REGISTRY)
DROPPED_FEEDBACK = Counter(
    "slotwise_dropped_feedback",
    "Feedback values on an arm that had left, or before any slot.",
    registry=REGISTRY,
)
