"""Whether the gNB sends what it is told to. While it does not, its stock scheduler does better than we."""

from collections.abc import Mapping

from slotwise_service.edgeric.accounts import AHEAD
from slotwise_service.edgeric.messages import Metrics

_TRIAL, _LEAST = 500, 0.55  # slots with grants, and the part of their blocks that has to be sent
_FIRST_REST, _LONGEST_REST = 10_000, 320_000  # slots


class Following:
    def __init__(self) -> None:
        self._told: dict[int, Mapping[str, int]] = {}
        self._slots, self._sent, self._rest, self._resting = 0, 0.0, _FIRST_REST, 0

    def told(self, slot: int, blocks: Mapping[str, int]) -> None:
        self._told = {at: own for at, own in self._told.items() if slot - AHEAD <= at < slot} | {slot: blocks}

    def rests(self) -> bool:
        """Counts a slot of the rest."""
        self._resting = max(self._resting - 1, 0)
        return self._resting > 0

    def judge(self, metrics: Metrics) -> str | None:
        """The warning, if a rest begins. A slot counts only if no metrics before it were missed."""
        replies = [self._told.get(metrics.slot - age) for age in range(1, AHEAD + 1)]
        if not all(replies):
            return None
        self._slots += 1
        self._sent += max(_sent_part(reply, metrics) for reply in replies if reply)
        if self._slots < _TRIAL:
            return None
        part, self._slots, self._sent = self._sent / self._slots, 0, 0.0
        if part >= _LEAST:
            self._rest = _FIRST_REST
            return None
        self._resting, self._rest, self._told = self._rest, min(2 * self._rest, _LONGEST_REST), {}
        return (
            f"the gNB sent {part:.0%} of what was granted, so its own scheduler runs for the next "
            f"{self._resting:,} slots. Set its policy to pf_sched, and check --weights and --units"
        )


def _sent_part(blocks: Mapping[str, int], metrics: Metrics) -> float:
    sent = (min(metrics.users[user].blocks, own) for user, own in blocks.items() if user in metrics.users)
    return sum(sent) / sum(blocks.values())
