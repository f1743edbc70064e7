"""From a slot's metrics to a report, and from its grants to the gNB's weights."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from slotwise_client import Refused
from slotwise_service.edgeric.accounts import Account
from slotwise_service.edgeric.following import ComplianceMonitor
from slotwise_service.edgeric.messages import NO_MCS, Metrics
from slotwise_solver.core.models.cqi import CQI_TABLES
from slotwise_solver.protocol.reporter import Reporter
from slotwise_types import Decision

SYMBOLS = 120  # resource elements that carry data, in one resource block and slot

# The MCS with each CQI's spectral efficiency, in 3GPP TS 38.214 Tables 5.1.3.1-1 and -2.
MCS_OF_CQI = {
    "cqi": (0, 0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28),
    "cqi-256qam": (0, 0, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27),
}
_LONGEST_GAP = 10_000  # slots; after more, the gNB is taken to have started again


@dataclass(frozen=True)
class Radio:
    """`table` names the CQI table. `max_grants` and `link` are the cell's own."""

    units: int
    table: str
    max_grants: int | None
    link: bool


class Reply(NamedTuple):
    """The weights and MCSs for the gNB, by RNTI, and the resource `blocks` and CQI `levels` they encode."""

    weights: dict[str, float]
    mcses: dict[str, int] | None
    blocks: dict[str, int]
    levels: dict[str, int]


def _users_per_slot(metrics: Metrics, unreachable: list[str], units: int) -> int:
    """Return the number of users among which the gNB splits a slot.

    With n reachable users that have data, it caps each at max(units / clip(n / 4, 1, 8), 4) blocks, and takes
    users until the band is full.
    """
    users = len([user for user, own in metrics.users.items() if own.backlog and user not in unreachable])
    return ceil(units / max(units // min(max(users // 4, 1), 8), min(units, 4)))


class Controller:
    def __init__(self, cell: Reporter, radio: Radio, warn: Callable[[str], None]) -> None:
        self._cell, self._radio, self._warn = cell, radio, warn
        self._block_bytes: list[float] = (CQI_TABLES[radio.table] * SYMBOLS / 8).tolist()
        self._last: int | None = None
        self._epoch, self._refusal = "", ""
        self._accounts, self._compliance = dict[str, Account](), ComplianceMonitor()

    def answer(self, metrics: Metrics) -> Reply | None:
        """Decide a slot. None leaves it to the gNB's own scheduler."""
        same_run = self._last is not None and 0 < metrics.slot - self._last <= _LONGEST_GAP
        if metrics.slot == self._last or not (same_run or metrics.users):
            return None
        if not same_run:
            self._epoch, self._accounts, self._compliance = secrets.token_hex(8), {}, ComplianceMonitor()
        self._last = metrics.slot
        if warning := self._compliance.observe(metrics):
            self._warn(warning)
        if self._compliance.is_paused(metrics.slot):
            self._accounts = {}
            return None
        if self._accounts.keys() != metrics.users.keys():
            self._accounts = {user: self._accounts.get(user) or Account() for user in metrics.users}
        unreachable = []
        if self._compliance.follows:  # Otherwise an unsent grant says nothing about its user.
            unreachable = [user for user, state in self._accounts.items() if state.retry_at > metrics.slot]
        per_slot = _users_per_slot(metrics, unreachable, self._radio.units)
        try:
            decision = self._report(metrics, unreachable, per_slot)
        except Refused as refusal:
            if refusal.status != 422:
                raise
            if refusal.detail != self._refusal:
                self._warn(
                    f"the gNB's own scheduler runs, since the cell refuses its slots: {refusal.detail}"
                )
            self._refusal = refusal.detail
            return None
        return self._reply(metrics, unreachable, per_slot, decision)

    @property
    def overruled(self) -> bool:
        return self._compliance.overruled

    def admits(self, reply: Reply, metrics: Metrics, slot: int) -> bool:
        """Return whether to send the reply with `slot` as its counter. If so, its grants are in flight."""
        if not self._compliance.admits(slot, reply.blocks):
            return False
        for user, count in reply.blocks.items():
            own = metrics.users[user]
            size = int(count * self._block_bytes[reply.levels.get(user, own.cqi)])
            self._accounts[user].grant(slot, min(size, own.backlog))
        return True

    def _report(self, metrics: Metrics, unreachable: list[str], per_slot: int) -> Decision:
        states, backlogs, delivered, acks = {}, {}, {}, dict[int, dict[str, bool]]()
        for user, figures in metrics.users.items():
            account = self._accounts[user]
            states[user], delivered[user] = figures.cqi, account.delivered(metrics.slot, figures)
            waiting = figures.backlog - account.in_flight
            backlogs[user] = waiting if waiting > 0 else 0
            if self._radio.link:
                for slot, ack in account.harq_outcomes(metrics.slot, figures):
                    acks.setdefault(slot, {})[user] = ack
        units, late = self._radio.units, [{"slot": at, "acks": own} for at, own in acks.items() if at >= 0]
        max_units = dict.fromkeys(states, ceil(units / per_slot)) if per_slot > 1 else {}
        max_units |= dict.fromkeys(unreachable, 0)
        return self._cell.report(
            states,
            slot=metrics.slot,
            epoch=self._epoch,
            backlogs=backlogs,
            feedback=[{"delivered": delivered}, *late],
            max_grants=min(per_slot + 1, self._radio.max_grants or units),  # one more, for a short queue
            max_units=max_units or None,
        )

    def _reply(self, metrics: Metrics, unreachable: list[str], per_slot: int, decision: Decision) -> Reply:
        """Convert grants to weights: (blocks + 1) / units, since the gNB rounds a user's blocks down.

        A user with about an equal share gets weight 1, and so all that the gNB allows it. An unreachable or
        skipped user gets no weight, and is left to the gNB's own scheduler.
        """
        units, table, grants = self._radio.units, MCS_OF_CQI[self._radio.table], decision.grants or {}
        blocks = {user: sum(grants[user].values()) for user in grants if user in metrics.users}
        weights, full = dict.fromkeys(metrics.users, 0.0), units // per_slot - 1
        for user in (*unreachable, *(decision.skipped or ())):
            weights.pop(user, None)
        for user, count in blocks.items():
            weights[user] = (count + 1) / units if count < full else 1.0
        if decision.levels is None:
            return Reply(weights, None, blocks, {})
        levels = {user: min(level, 15) for user, level in decision.levels.items() if user in blocks}
        mcses = dict.fromkeys(metrics.users, NO_MCS) | {user: table[level] for user, level in levels.items()}
        return Reply(weights, mcses, blocks, levels)
