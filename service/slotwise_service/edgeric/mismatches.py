"""Notices where the gNB is not set up as the command was told: its slots, its cells and its MCS table."""

from collections.abc import Sequence

from slotwise_service.edgeric.messages import Metrics

_SAMPLES = 500  # messages in each check
_TOO_MANY = 1.5  # A second cell, or the next subcarrier spacing, doubles the counter's speed.
_TOO_LARGE = 1.25  # At the CQIs from 3 to 15, the 256QAM table carries at least 1.33 times the other's bytes.


class Mismatches:
    """Compares every `_SAMPLES` messages with the settings, and warns once of each difference.

    Attributes:
        counts_too_fast: Whether the gNB's counter passes several slots in the time of one. Every cell of
            a gNB moves that one counter on, and the metrics do not say which cell a user is in.
    """

    def __init__(self, slot_ms: float, block_bytes: Sequence[float]) -> None:
        self._slot_ms, self._block_bytes, self.counts_too_fast = slot_ms, block_bytes, False
        self._first, self._samples, self._scheduled, self._expected = Metrics(0, {}), 0, 0, 0.0
        self._said = set[str]()

    def observe(self, metrics: Metrics) -> list[str]:
        """Take in a message, and return the warnings that are due."""
        if not self._samples:
            self._first, self._scheduled, self._expected = metrics, 0, 0.0
        self._samples = (self._samples + 1) % _SAMPLES
        for figures in metrics.users.values():
            if figures.blocks:
                self._scheduled += figures.scheduled
                self._expected += figures.blocks * self._block_bytes[max(figures.cqi, 1)]
        if self._samples:
            return []
        found = {"slots": self._of_slots(metrics), "blocks": self._of_blocks()}
        due = {name: warning for name, warning in found.items() if warning and name not in self._said}
        self._said.update(due)
        return list(due.values())

    def _of_slots(self, last: Metrics) -> str | None:
        counted_ms = (last.slot - self._first.slot) * self._slot_ms
        passed_ms = (last.time_us - self._first.time_us) / 1000
        self.counts_too_fast = 0 < _TOO_MANY * passed_ms < counted_ms
        if not self.counts_too_fast:
            return None
        return (
            f"the gNB counts {counted_ms / passed_ms:.1f} slots in the time of one of {self._slot_ms:g} ms. "
            "Either its slots are shorter, and the cell needs their slot_ms, or it runs several cells, "
            "which is not supported"
        )

    def _of_blocks(self) -> str | None:
        if self._scheduled <= _TOO_LARGE * self._expected:
            return None
        return (
            f"the gNB's blocks carry {self._scheduled / self._expected:.1f} times the bytes that --rates "
            "gives. If its mcs_table is qam256, as it is unless set, give --rates cqi-256qam. "
            "Otherwise it may send several layers, which this command does not allow for"
        )
