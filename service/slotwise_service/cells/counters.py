"""What this process counts for Prometheus."""

from prometheus_client import CollectorRegistry, Counter

REGISTRY = CollectorRegistry()
SLOTS = Counter("slotwise_slots", "Slots decided, without repeats.", registry=REGISTRY)
DROPPED_FEEDBACK = Counter(
    "slotwise_dropped_feedback",
    "Feedback values on an arm that had left, or on no slot in the log.",
    registry=REGISTRY,
)
SKIPPED_ENTRIES = Counter(
    "slotwise_skipped_entries", "Arms whose entry in a report was left out.", registry=REGISTRY
)
UNLOGGED_SLOTS = Counter(
    "slotwise_unlogged_slots",
    "Slots that an attached cell dropped while it could not send them.",
    registry=REGISTRY,
)
