"""From a slot's metrics to a report, and from its grants to a reply for the gNB."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from slotwise_client import Refused
from slotwise_service.edgeric import weights
from slotwise_service.edgeric.accounts import Account
from slotwise_service.edgeric.following import ComplianceMonitor
from slotwise_service.edgeric.messages import NO_MCS, Metrics
from slotwise_service.edgeric.mismatches import Mismatches
from slotwise_solver.core.models.cqi import CQI_TABLES
from slotwise_solver.protocol.reporter import Reporter
from slotwise_types import Decision

SYMBOLS = 120  # resource elements that carry data, in one resource block and slot

# The MCS with each CQI's spectral efficiency, in 3GPP TS 38.214 Tables 5.1.3.1-1 and -2. The first table
# goes up to 28, but that is reserved in the second, and stops a gNB that uses it whatever we were told.
MCS_OF_CQI = {
    "cqi": (0, 0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 27),
    "cqi-256qam": (0, 0, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27),
}
_BEST_CQI = 15
_LONGEST_GAP = 10_000  # slots; after more, the gNB is taken to have started again


@dataclass(frozen=True)
class Radio:
    """`table` names the CQI table. `max_grants`, `link` and `slot_ms` are the cell's own."""

    units: int
    table: str
    max_grants: int | None
    link: bool
    slot_ms: float = 1.0


class Reply(NamedTuple):
    """The weights and MCSs for the gNB, by RNTI, and the resource `blocks` and CQI `levels` they encode."""

    weights: dict[str, float]
    mcses: dict[str, int] | None
    blocks: dict[str, int]
    levels: dict[str, int]


class Controller:
    def __init__(self, cell: Reporter, radio: Radio, warn: Callable[[str], None]) -> None:
        self._cell, self._radio, self._warn = cell, radio, warn
        self._block_bytes: list[float] = (CQI_TABLES[radio.table] * SYMBOLS / 8).tolist()
        self._last: int | None = None
        self._refusal, self._last_missed = "", 0
        self._start_again()

    def _start_again(self) -> None:
        self._epoch, self._accounts = secrets.token_hex(8), dict[str, Account]()
        self._compliance = ComplianceMonitor(self._radio.units)
        self._mismatches = Mismatches(self._radio.slot_ms, self._block_bytes)

    def answer(self, metrics: Metrics) -> Reply | None:
        """Decide a slot. None leaves it to the gNB's own scheduler."""
        same_run = self._last is not None and 0 < metrics.slot - self._last <= _LONGEST_GAP
        if metrics.slot == self._last or not (same_run or metrics.users):
            return None
        if not same_run:
            self._start_again()
        if self._last != metrics.slot - 1:
            self._last_missed = metrics.slot - 1
        self._last = metrics.slot
        for mismatch in self._mismatches.observe(metrics):
            self._warn(mismatch)
        if warning := self._compliance.observe(metrics, self._mismatches.counts_too_fast):
            self._warn(warning)
        if self._compliance.is_paused(metrics.slot):
            self._accounts = {}
            return None
        if self._accounts.keys() != metrics.users.keys():
            self._accounts = {user: self._accounts.get(user) or Account() for user in metrics.users}
        unreachable = []
        if self._compliance.follows:  # Otherwise an unsent grant says nothing about its user.
            unreachable = [user for user, state in self._accounts.items() if state.retry_at > metrics.slot]
        try:
            decision = self._report(metrics, unreachable)
        except Refused as refusal:
            if refusal.status != 422:
                raise
            if refusal.detail != self._refusal:
                self._warn(
                    f"the gNB's own scheduler runs, since the cell refuses its slots: {refusal.detail}"
                )
            self._refusal = refusal.detail
            return None
        return self._reply(metrics, unreachable, decision)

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

    def _report(self, metrics: Metrics, unreachable: list[str]) -> Decision:
        states, backlogs, delivered, acks = {}, {}, {}, dict[int, dict[str, bool]]()
        needs, served, waiting = {}, [], 0
        period_start = metrics.slot - metrics.slot % weights.GATHER_SLOTS
        for user, figures in metrics.users.items():
            account = self._accounts[user]
            states[user] = figures.cqi
            delivered[user] = account.delivered(metrics.slot, self._last_missed, figures)
            backlog = figures.backlog - account.in_flight
            backlogs[user] = backlog if backlog > 0 else 0
            if figures.backlog and figures.cqi and user not in unreachable:
                waiting += 1
                if backlog > 0:
                    needs[user] = ceil(backlog / self._block_bytes[figures.cqi])
                if account.granted_at >= period_start:
                    served.append(user)
            if self._radio.link:
                for slot, ack in account.outcomes:
                    acks.setdefault(slot, {})[user] = ack
        max_grants, max_units = weights.limits(
            needs, waiting, served, self._radio.units, self._radio.max_grants
        )
        late = [{"slot": at, "acks": own} for at, own in acks.items() if at >= 0]
        return self._cell.report(
            states,
            slot=metrics.slot,
            epoch=self._epoch,
            backlogs=backlogs,
            feedback=[{"delivered": delivered}, *late],
            max_grants=max_grants,
            max_units=(max_units | dict.fromkeys(unreachable, 0)) or None,
        )

    def _reply(self, metrics: Metrics, unreachable: list[str], decision: Decision) -> Reply:
        """An unreachable or skipped user gets no weight, which leaves it to the gNB's own scheduler."""
        grants = decision.grants or {}
        blocks = {user: sum(grants[user].values()) for user in grants if user in metrics.users}
        by_user = weights.of_slot(blocks, metrics, self._radio.units)
        for user in {*unreachable, *(decision.skipped or ())} - blocks.keys():
            by_user.pop(user, None)
        if decision.levels is None:
            return Reply(by_user, None, blocks, {})
        levels = {user: min(level, _BEST_CQI) for user, level in decision.levels.items() if user in blocks}
        mcses = dict.fromkeys(metrics.users, NO_MCS)
        for user, level in levels.items():
            if not level == metrics.users[user].cqi == _BEST_CQI:  # The gNB knows its own highest MCS.
                mcses[user] = MCS_OF_CQI[self._radio.table][level]
        return Reply(by_user, mcses, blocks, levels)
