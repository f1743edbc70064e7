"""What a user really got, from metrics that show a decision only two slots on, and that may be missed.

A grant is reported as delivered at once. What the gNB then schedules, less what is not acknowledged, corrects
the later reports. So their sum is the bytes that arrived and those in flight, with no late feedback.
"""

from collections import deque

from slotwise_service.edgeric.messages import Figures

AHEAD = 2  # slots from the metrics that a decision answers to those that show it
_LONGEST_ANSWER = 16  # slots
_MOST_IGNORED, _FIRST_WAIT, _LONGEST_WAIT = 8, 32, 1024  # grants in a row; slots


class Account:
    """All amounts are whole bytes.

    Attributes:
        away_until: The slot up to which the user is taken to be out of the gNB's reach, as when it sleeps,
            has no HARQ process free, or never finished connecting. Its grants were not sent.
    """

    def __init__(self) -> None:
        self._granted = deque[tuple[int, int]]()  # the slot that will show a grant, and its size
        self._sent = deque[int]()  # the slots of the blocks that await their answer
        self.in_flight = self._unreported = self._block = 0
        self.away_until, self._ignored, self._wait = 0, 0, _FIRST_WAIT

    def grant(self, slot: int, size: int) -> None:
        self._granted.append((slot + AHEAD, size))
        self.in_flight += size
        self._unreported += size

    def delivered(self, slot: int, figures: Figures) -> int:
        """The bytes to report. A grant whose slot was missed is taken to have been sent."""
        while self._granted and self._granted[0][0] <= slot:
            due, size = self._granted.popleft()
            self.in_flight -= size
            if due == slot:
                self._unreported, self._ignored = self._unreported - size, self._ignored + 1
        if figures.scheduled:
            self._block, self.away_until, self._ignored, self._wait = figures.scheduled, 0, 0, _FIRST_WAIT
        elif self._ignored >= _MOST_IGNORED:
            self.away_until, self._ignored = slot + self._wait, 0
            self._wait = min(2 * self._wait, _LONGEST_WAIT)
        if (owed := self._unreported + figures.scheduled - figures.nacks * self._block) < 0:
            self._unreported = max(owed, -_LONGEST_ANSWER * self._block)
            return 0
        self._unreported = 0
        return owed

    def answers(self, slot: int, figures: Figures) -> list[tuple[int, bool]]:
        """With the slots that decided their blocks. The gNB gives only counts, so the oldest are taken."""
        while self._sent and self._sent[0] < slot - _LONGEST_ANSWER:
            self._sent.popleft()
        heard = [True] * figures.acks + [False] * figures.nacks
        found = [(self._sent.popleft() - AHEAD, ack) for ack in heard[: len(self._sent)]]
        if figures.blocks:
            self._sent.append(slot)
        return found
