"""Checks whether the gNB transmits our grants, and pauses our replies if they make it waste blocks."""

from collections import deque

from slotwise_service.edgeric.accounts import DECISION_LAG
from slotwise_service.edgeric.messages import Metrics

_WINDOW = 500  # slots with grants in each verdict
_LEAST_SENT = 0.55  # A slot is overruled if the gNB sends less than this fraction of the granted blocks.
_FOLLOWED = 0.7  # The fraction for a good verdict. By chance alone, a proportional fair gNB sends up to 0.6.
_FIRST_PAUSE, _LONGEST_PAUSE = 10_000, 320_000  # slots between warnings
_SEVERAL_CELLS = (
    "If it runs several cells, that is the cause, and each needs a gNB of its own. "
    "If it runs one, set the cell's slot_ms"
)


class ComplianceMonitor:
    """Compares the blocks that we granted with those that the gNB used.

    If granted blocks stay empty, the gNB reads our weights but picks other users, so we pause. If they go to
    other users, our replies were late. The gNB schedules such slots by itself, so a pause would not help.
    A gNB with several cells shows both signs, and our weights empty the slots of all its cells but one.

    Attributes:
        overruled: Whether the last slot's blocks went to other users.
        follows: Whether the gNB sent enough of the granted blocks in the last window.
    """

    def __init__(self, units: int) -> None:
        self._units = units
        self._replies = deque[tuple[int, dict[str, int]]]([(-1, {})] * DECISION_LAG, DECISION_LAG)
        self._slots, self._sent, self._used = 0, 0.0, 0.0
        self._pause, self._quiet_until, self._paused_until = _FIRST_PAUSE, 0, 0
        self.follows, self.overruled, self._overruled_slots = False, False, 0

    def admits(self, slot: int, blocks: dict[str, int]) -> bool:
        """Return whether a reply may be sent with `slot` as its counter, and record it if so.

        The gNB queues our replies, and reads one in each slot. So one that comes late delays all those
        after it, until they are too old and it drops every one. Only a slot without a reply ends that.
        """
        if slot <= self._replies[-1][0]:
            return False
        if self._overruled_slots >= DECISION_LAG:
            self._overruled_slots = 0
            return False
        part = self._units // max(len(blocks), 1)  # The gNB may hold each of the users to an equal part.
        self._replies.append((slot, {user: min(count, part) for user, count in blocks.items()}))
        return True

    def is_paused(self, slot: int) -> bool:
        return slot < self._paused_until

    def observe(self, metrics: Metrics, counts_too_fast: bool) -> str | None:
        """Count a slot if both replies that may apply to it were sent. Return a warning if one is due."""
        (first, older), (last, newer), users = *self._replies, metrics.users
        self.overruled = False
        if not (older and newer and metrics.slot - DECISION_LAG <= first < last <= metrics.slot):
            return None
        granted = min(sum(older.values()), sum(newer.values()))
        blocks = older | newer
        sent = sum([min(users[user].blocks, count) for user, count in blocks.items() if user in users])
        used = sum([figures.blocks for figures in users.values()])
        self.overruled = sent < _LEAST_SENT * min(used, granted)
        self._overruled_slots = (self._overruled_slots + 1) * self.overruled
        self._slots += 1
        self._sent, self._used = self._sent + min(sent / granted, 1), self._used + min(used / granted, 1)
        return self._verdict(metrics.slot, counts_too_fast) if self._slots == _WINDOW else None

    def _verdict(self, slot: int, counts_too_fast: bool) -> str | None:
        sent, used = self._sent / _WINDOW, self._used / _WINDOW
        wasteful = sent < _LEAST_SENT and 1 - used > used - sent  # More stayed empty than went to others.
        wasteful |= counts_too_fast and sent < _FOLLOWED
        self._slots, self._sent, self._used, self.follows = 0, 0.0, 0.0, sent >= _FOLLOWED
        if slot < self._quiet_until and not wasteful:
            return None
        if self.follows:
            self._pause = _FIRST_PAUSE
            return None
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        self._quiet_until, found = slot + pause, f"the gNB sent {sent:.0%} of what was granted"
        if not wasteful:
            return (
                f"{found}, and gave the rest to others: the replies reach it late or not at all. "
                "Check --weights, and leave a core free for this command"
            )
        self._paused_until = slot + pause
        advice = _SEVERAL_CELLS if counts_too_fast else "Set its policy to pf_sched, and check --units"
        return f"{found}, so its own scheduler runs for the next {pause:,} slots. {advice}"
