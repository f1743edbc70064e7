"""Estimates the bytes delivered to a user, from metrics that lag a decision by two slots and may be missed.

A grant is reported as delivered at once. Later reports are corrected by what the gNB really scheduled, less
the NACKed blocks. So the reports add up to the bytes received plus those in flight, with no late feedback.
"""

from collections import deque

from slotwise_service.edgeric.messages import UserMetrics

DECISION_LAG = 2  # slots from the metrics that a decision is based on to the metrics that show its grants
_HARQ_TIMEOUT = 16  # slots to wait for a block's ACK or NACK
_MOST_UNSENT = 8  # After so many unsent grants in a row, the user counts as unreachable.
_FIRST_WAIT, _LONGEST_WAIT = 32, 1024  # slots until an unreachable user is tried again; the wait doubles


class Account:
    """The grants and transport blocks of one user. All amounts are whole bytes.

    Attributes:
        retry_at: The slot up to which the user counts as unreachable, because its grants were not
            sent. It may be asleep, have no HARQ process free, or never have finished connecting.
    """

    def __init__(self) -> None:
        self._granted = deque[tuple[int, int]]()  # the slot that will show a grant, and its size
        self._sent = deque[int]()  # the slots of the blocks that await an ACK or NACK
        self.in_flight = self._unreported = self._block_bytes = 0
        self.retry_at, self._unsent_grants, self._wait = 0, 0, _FIRST_WAIT

    def grant(self, slot: int, size: int) -> None:
        self._granted.append((slot + DECISION_LAG, size))
        self.in_flight += size
        self._unreported += size

    def delivered(self, slot: int, figures: UserMetrics) -> int:
        """Return the bytes to report as delivered. A grant whose metrics were missed counts as sent."""
        while self._granted and self._granted[0][0] <= slot:
            due, size = self._granted.popleft()
            self.in_flight -= size
            if due == slot:
                self._unreported, self._unsent_grants = self._unreported - size, self._unsent_grants + 1
        if figures.scheduled:
            self._block_bytes, self.retry_at, self._unsent_grants, self._wait = (
                figures.scheduled,
                0,
                0,
                _FIRST_WAIT,
            )
        elif self._unsent_grants >= _MOST_UNSENT:
            self.retry_at, self._unsent_grants = slot + self._wait, 0
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
        if (owed := self._unreported + figures.scheduled - figures.nacks * self._block_bytes) < 0:
            self._unreported = max(owed, -_HARQ_TIMEOUT * self._block_bytes)
            return 0
        self._unreported = 0
        return owed

    def harq_outcomes(self, slot: int, figures: UserMetrics) -> list[tuple[int, bool]]:
        """Return (deciding slot, ACK) pairs. The gNB gives only counts, which go to the oldest blocks."""
        while self._sent and self._sent[0] < slot - _HARQ_TIMEOUT:
            self._sent.popleft()
        outcomes = [True] * figures.acks + [False] * figures.nacks
        found = [(self._sent.popleft() - DECISION_LAG, ack) for ack in outcomes[: len(self._sent)]]
        if figures.blocks:
            self._sent.append(slot)
        return found
