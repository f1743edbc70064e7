"""The recent plans of a cell in process, and which of them is live. The service has them in its store."""

from msgspec.structs import replace

from slotwise_solver.core.memory import Memory
from slotwise_solver.core.plan import Plan
from slotwise_solver.engine.learning.register import Entry, Register
from slotwise_solver.engine.learning.rounds import Standing


class KeptPlans:
    """`live` is the version that decides, or 0 before the first plan. `plans` is by version."""

    def __init__(self) -> None:
        self.register, self.plans = Register(), dict[int, Plan]()
        self.live, self.newest = 0, 0
        self.pinned: int | None = None

    def standing(self, memory: Memory) -> Standing:
        self.register = self.register.tallied(memory)
        return Standing(
            self.register, self.plans.get(self.live), self.live, self.plans.get(self.register.accepted)
        )

    def add(self, plan: Plan, entry: Entry, least: int) -> None:
        """Its version is at least `least`. It goes live unless it is rejected or another is pinned."""
        self.newest = max(self.newest + 1, least)
        self.live = self.live if entry.reason or self.pinned else self.newest
        self.register = self.register.added(replace(entry, version=self.newest), {self.live})
        self.plans[self.newest] = plan
        self.plans = {kept.version: self.plans[kept.version] for kept in self.register.entries}

    def pin(self, version: int | None) -> None:
        self.pinned, self.live = version, version or self.register.accepted
