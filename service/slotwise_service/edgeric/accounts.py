"""Counts the bytes delivered to a user, from metrics that lag a decision by two slots and may be missed.

A grant is reported as delivered at once, so that the cell's GBRs and caps do not wait for HARQ. Later reports
are corrected twice: to the size that the gNB scheduled, and then to the bytes that the user acknowledged. So
the reports add up to the acknowledged bytes plus those in flight, and no late feedback is needed.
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
        in_flight: The granted bytes that the gNB's backlog does not yet show as gone.
        granted_at: The counter of the user's last grant.
        outcomes: The pairs of a deciding slot and its ACK that the last metrics brought. The gNB gives only
            counts of ACKs and NACKs, which go to the oldest blocks.
        retry_at: The slot up to which the user counts as unreachable, because its grants were not
            sent. It may be asleep, have no HARQ process free, or never have finished connecting.
    """

    def __init__(self) -> None:
        self._granted = deque[tuple[int, int]]()  # the slot that will show a grant, and its size
        self._sent = deque[tuple[int, int]]()  # the slot and size of each block that awaits its ACK or NACK
        self.in_flight = self._unreported = self.granted_at = 0
        self.outcomes = list[tuple[int, bool]]()
        self.retry_at, self._unsent_grants, self._wait = 0, 0, _FIRST_WAIT

    def grant(self, slot: int, size: int) -> None:
        self._granted.append((slot + DECISION_LAG, size))
        self.granted_at = slot
        self.in_flight += size
        self._unreported += size

    def delivered(self, slot: int, last_missed: int, figures: UserMetrics) -> int:
        """Enter a slot's figures, and return the bytes to report as delivered.

        `last_missed` is the last slot whose metrics were not seen.
        """
        while self._granted and self._granted[0][0] <= slot:
            due, size = self._granted.popleft()
            self.in_flight -= size
            if due == slot:
                self._unreported, self._unsent_grants = self._unreported - size, self._unsent_grants + 1
            else:  # The metrics of its slot were missed, so it counts as sent.
                self._sent.append((due, size))
        self._enter_answers(slot, last_missed, figures)
        if figures.scheduled:
            self._sent.append((slot, figures.scheduled))
            self.retry_at, self._unsent_grants, self._wait = 0, 0, _FIRST_WAIT
        elif self._unsent_grants >= _MOST_UNSENT:
            self.retry_at, self._unsent_grants = slot + self._wait, 0
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
        owed = self._unreported + figures.scheduled
        self._unreported = owed if owed < 0 else 0  # What was reported in excess comes off later reports.
        return owed - self._unreported

    def _enter_answers(self, slot: int, last_missed: int, figures: UserMetrics) -> None:
        """Put the acknowledged bytes in the place of the blocks that were answered.

        A block that gets no answer was lost, unless its answer may have been in metrics that were missed.
        """
        while self._sent and self._sent[0][0] < slot - _HARQ_TIMEOUT:
            sent_at, size = self._sent.popleft()
            if sent_at > last_missed:
                self._unreported -= size
        self.outcomes = []
        if figures.acks or figures.nacks:
            self._unreported += figures.acknowledged
            for answer in range(min(figures.acks + figures.nacks, len(self._sent))):
                sent_at, size = self._sent.popleft()
                self._unreported -= size
                self.outcomes.append((sent_at - DECISION_LAG, answer < figures.acks))
