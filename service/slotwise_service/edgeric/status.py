"""The status line that `slotwise edgeric` prints each second."""

from collections.abc import Callable

from slotwise_service.edgeric.messages import Metrics


class Status:
    """A reply was in time if the next slot's metrics were seen, and the gNB had not overruled us in it.

    `lockout` says whether the rights on a socket's file keep either side from connecting.
    """

    def __init__(self, slot_ms: float, lockout: Callable[[], str | None] = lambda: None) -> None:
        self._slot_ms, self._lockout, self._answered = slot_ms, lockout, -2
        self.unreadable = self._slots = self._bytes = self._replies = self._timely = self._users = 0

    def count(self, metrics: Metrics, answered: bool, overruled: bool) -> None:
        self._slots, self._users = self._slots + 1, len(metrics.users)
        self._bytes += sum([figures.scheduled for figures in metrics.users.values()])
        self._replies += max(metrics.slot - self._answered, 1) * (self._answered >= 0)
        self._timely += metrics.slot == self._answered + 1 and not overruled
        self._answered = metrics.slot if answered else -2

    def line(self) -> str:
        """Summarize the slots since the last line, and reset the counts."""
        lockout = self._lockout()
        parts = ["no metrics" if lockout else "no metrics; is the gNB running, and publishing at --metrics?"]
        if self._slots:
            rate = self._bytes / (125 * self._slot_ms * self._slots)
            replies = (
                f"{self._timely / self._replies:.1%} of replies in time" if self._replies else "no replies"
            )
            parts = [f"{self._users} user(s)", f"{rate:.2f} Mbit/s", replies]
        parts += [f"{self.unreadable} unreadable message(s)"] * bool(self.unreadable)
        self.unreadable = self._slots = self._bytes = self._replies = self._timely = 0
        return ", ".join(parts) + (f"; {lockout}" if lockout else "")
