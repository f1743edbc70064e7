"""Whether the gNB sends what it is told to, and whether it would do better without being told."""

from collections.abc import Mapping

from slotwise_service.edgeric.accounts import AHEAD
from slotwise_service.edgeric.messages import Metrics

_TRIAL, _LEAST = 500, 0.55  # slots with grants, and the part of their blocks that has to be sent
_FIRST_PAUSE, _LONGEST_PAUSE = 10_000, 320_000  # slots between warnings


class Following:
    """Granted blocks that stay empty show a gNB that hears the weights and picks other users: we stand back.

    Blocks that go to others show replies that it did not have in time. It schedules those slots by itself
    already, so standing back would only give up the rest.
    """

    def __init__(self) -> None:
        self._told: dict[int, Mapping[str, int]] = {}
        self._slots, self._sent, self._used = 0, 0.0, 0.0
        self._pause, self._quiet_until, self._resting_until = _FIRST_PAUSE, 0, 0

    def told(self, slot: int, blocks: Mapping[str, int]) -> None:
        self._told = {at: own for at, own in self._told.items() if slot - AHEAD <= at < slot} | {slot: blocks}

    def rests(self, slot: int) -> bool:
        return slot < self._resting_until

    def judge(self, metrics: Metrics) -> str | None:
        """A warning, if one is due. A slot counts only if no metrics before it were missed."""
        replies = [reply for age in range(1, AHEAD + 1) if (reply := self._told.get(metrics.slot - age))]
        if len(replies) < AHEAD:
            return None
        used = sum(figures.blocks for figures in metrics.users.values())
        self._slots += 1
        self._sent += max(_sent_part(reply, metrics) for reply in replies)
        self._used += min(used / min(sum(reply.values()) for reply in replies), 1)
        return self._verdict(metrics.slot) if self._slots == _TRIAL else None

    def _verdict(self, slot: int) -> str | None:
        sent, wasteful = self._sent / _TRIAL, self._used / _TRIAL < _LEAST
        self._slots, self._sent, self._used = 0, 0.0, 0.0
        if slot < self._quiet_until and not wasteful:
            return None
        if sent >= _LEAST:
            self._pause = _FIRST_PAUSE
            return None
        pause, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        self._quiet_until, found = slot + pause, f"the gNB sent {sent:.0%} of what was granted"
        if not wasteful:
            return (
                f"{found}, and gave the rest to others: the replies reach it late or not at all. "
                "Check --weights, and leave a core free for this command"
            )
        self._resting_until = slot + pause
        return (
            f"{found}, and left blocks empty, so its own scheduler runs for the next {pause:,} slots. "
            "Set its policy to pf_sched, and check --units"
        )


def _sent_part(blocks: Mapping[str, int], metrics: Metrics) -> float:
    sent = (min(metrics.users[user].blocks, own) for user, own in blocks.items() if user in metrics.users)
    return sum(sent) / sum(blocks.values())
