"""Whether the gNB sends what it is told to, and whether it would do better without being told."""

from collections import deque

from slotwise_service.edgeric.accounts import AHEAD
from slotwise_service.edgeric.messages import Metrics

_TRIAL, _LEAST = 500, 0.55  # slots with grants, and the part of their blocks that has to be sent
_FOLLOWED = 0.7  # The same over a trial. By chance alone, a proportional fair gNB sends up to 0.6 of them.
_FIRST_PAUSE, _LONGEST_PAUSE = 10_000, 320_000  # slots between warnings


class Following:
    """Granted blocks that stay empty show a gNB that hears the weights and picks other users: we stand back.

    Blocks that go to others show replies that it did not have in time. It schedules those slots by itself
    already, so standing back would only give up the rest.

    Attributes:
        overruled: Whether that was so in the last slot.
        follows: Whether the last verdict was good.
    """

    def __init__(self) -> None:
        self._told = deque[tuple[int, dict[str, int]]]([(-1, {})] * AHEAD, AHEAD)
        self._slots, self._sent, self._used = 0, 0.0, 0.0
        self._pause, self._quiet_until, self._back_until = _FIRST_PAUSE, 0, 0
        self.follows, self.overruled, self._in_a_row = False, False, 0

    def admits(self, slot: int, blocks: dict[str, int]) -> bool:
        """Whether a reply may go out under that counter. It is noted if so.

        The gNB queues our replies, and reads one in each slot. So one that comes late delays all those
        after it, until they are too old and it drops every one. Only a slot without a reply ends that.
        """
        if slot <= self._told[-1][0]:
            return False
        if self._in_a_row >= AHEAD:
            self._in_a_row = 0
            return False
        self._told.append((slot, blocks))
        return True

    def stands_back(self, slot: int) -> bool:
        return slot < self._back_until

    def judge(self, metrics: Metrics) -> str | None:
        """A warning, if one is due. A slot counts only if it had both the replies that may hold in it."""
        (first, older), (last, newer), users = *self._told, metrics.users
        self.overruled = False
        if not (older and newer and metrics.slot - AHEAD <= first < last <= metrics.slot):
            return None
        granted = min(sum(older.values()), sum(newer.values()))
        sent = sum([min(users[user].blocks, own) for user, own in (older | newer).items() if user in users])
        used = sum([figures.blocks for figures in users.values()])
        self.overruled = sent < _LEAST * min(used, granted)
        self._in_a_row = (self._in_a_row + 1) * self.overruled
        self._slots += 1
        self._sent, self._used = self._sent + min(sent / granted, 1), self._used + min(used / granted, 1)
        return self._verdict(metrics.slot) if self._slots == _TRIAL else None

    def _verdict(self, slot: int) -> str | None:
        sent, used = self._sent / _TRIAL, self._used / _TRIAL
        wasteful = sent < _LEAST and 1 - used > used - sent  # More stayed empty than went to others.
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
        self._back_until = slot + pause
        return (
            f"{found}, and left blocks empty, so its own scheduler runs for the next {pause:,} slots. "
            "Set its policy to pf_sched, and check --units"
        )
