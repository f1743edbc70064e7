"""What a user really got, from metrics that show a decision only two slots on, and that may be missed.

A grant is reported as delivered at once. What the gNB then schedules, less what is not acknowledged, corrects
the later reports. So their sum is the bytes that arrived and those in flight, with no late feedback.
"""

from collections import deque

from slotwise_service.edgeric.messages import Figures

AHEAD = 2  # slots from the metrics that a decision answers to those that show it
_LONGEST_ANSWER = 16  # slots


class Account:
    def __init__(self) -> None:
        self._granted = deque[tuple[int, float]]()  # the slot that will show a grant, and its bytes
        self._sent = deque[int]()  # the slots of the blocks that await their answer
        self._unreported, self._block = 0.0, 0

    @property
    def in_flight(self) -> float:
        return sum(size for _, size in self._granted)

    def grant(self, slot: int, size: float) -> None:
        self._granted.append((slot + AHEAD, size))

    def delivered(self, slot: int, figures: Figures) -> float:
        """The bytes to report. A grant whose slot was missed is taken to have been sent."""
        while self._granted and self._granted[0][0] <= slot:
            due, size = self._granted.popleft()
            self._unreported += size * (due < slot)
        self._block = figures.scheduled or self._block
        self._unreported += figures.scheduled - figures.nacks * self._block
        reported = max(self._unreported + self.in_flight, 0.0)
        self._unreported = max(self._unreported - reported, -_LONGEST_ANSWER * self._block - self.in_flight)
        return reported

    def answers(self, slot: int, figures: Figures) -> list[tuple[int, bool]]:
        """With the slots that decided their blocks. The gNB gives only counts, so the oldest are taken."""
        while self._sent and self._sent[0] < slot - _LONGEST_ANSWER:
            self._sent.popleft()
        heard = [True] * figures.acks + [False] * figures.nacks
        found = [(self._sent.popleft() - AHEAD, ack) for ack in heard[: len(self._sent)]]
        if figures.blocks:
            self._sent.append(slot)
        return found
