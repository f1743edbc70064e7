"""From a slot's metrics to a report, and from its grants to the gNB's weights."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from slotwise_client import Refused
from slotwise_service.edgeric.accounts import Account
from slotwise_service.edgeric.following import Following
from slotwise_service.edgeric.messages import NO_MCS, Metrics
from slotwise_solver.core.models.cqi import CQI_TABLES
from slotwise_solver.protocol.client_types import Answer
from slotwise_solver.protocol.reporter import Reporter

SYMBOLS = 120  # for data, in a resource block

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
    """`blocks` and `levels` are the grants that it stands for."""

    weights: dict[str, float]
    mcses: dict[str, int] | None
    blocks: dict[str, int]
    levels: dict[str, int]


def _sharers(metrics: Metrics, away: list[str], units: int) -> int:
    """Among how many the gNB splits a slot.

    It counts no user for more than the band over a quarter of those with data, and takes users until the
    band is full.
    """
    users = len([user for user, own in metrics.users.items() if own.backlog and user not in away])
    return ceil(units / max(units // min(max(users // 4, 1), 8), min(units, 4)))


class Controller:
    def __init__(self, cell: Reporter, radio: Radio, warn: Callable[[str], None]) -> None:
        self._cell, self._radio, self._warn = cell, radio, warn
        self._block_bytes: list[float] = (CQI_TABLES[radio.table] * SYMBOLS / 8).tolist()
        self._last: int | None = None
        self._epoch, self._refusal = "", ""
        self._accounts, self._following = dict[str, Account](), Following()

    def answer(self, metrics: Metrics) -> Reply | None:
        """None leaves the slot to the stock scheduler."""
        goes_on = self._last is not None and 0 < metrics.slot - self._last <= _LONGEST_GAP
        if metrics.slot == self._last or not (goes_on or metrics.users):
            return None
        if not goes_on:
            self._epoch, self._accounts, self._following = secrets.token_hex(8), {}, Following()
        self._last = metrics.slot
        if warning := self._following.judge(metrics):
            self._warn(warning)
        if self._following.stands_back(metrics.slot):
            self._accounts = {}
            return None
        if self._accounts.keys() != metrics.users.keys():
            self._accounts = {user: self._accounts.get(user) or Account() for user in metrics.users}
        away = []
        if self._following.follows:  # else unsent grants say nothing of a user
            away = [user for user, own in self._accounts.items() if own.away_until > metrics.slot]
        sharers = _sharers(metrics, away, self._radio.units)
        try:
            decision = self._report(metrics, away, sharers)
        except Refused as refusal:
            if refusal.status != 422:
                raise
            if refusal.detail != self._refusal:
                self._warn(
                    f"the gNB's own scheduler runs, since the cell refuses its slots: {refusal.detail}"
                )
            self._refusal = refusal.detail
            return None
        return self._reply(metrics, away, sharers, decision)

    @property
    def overruled(self) -> bool:
        return self._following.overruled

    def admits(self, reply: Reply, metrics: Metrics, slot: int) -> bool:
        """Whether the answer to `metrics` is to go out under that counter. Its grants are then in flight."""
        if not self._following.admits(slot, reply.blocks):
            return False
        for user, count in reply.blocks.items():
            own = metrics.users[user]
            size = int(count * self._block_bytes[reply.levels.get(user, own.cqi)])
            self._accounts[user].grant(slot, min(size, own.backlog))
        return True

    def _report(self, metrics: Metrics, away: list[str], sharers: int) -> Answer:
        states, backlogs, delivered, acks = {}, {}, {}, dict[int, dict[str, bool]]()
        for user, figures in metrics.users.items():
            account = self._accounts[user]
            states[user], delivered[user] = figures.cqi, account.delivered(metrics.slot, figures)
            waiting = figures.backlog - account.in_flight
            backlogs[user] = waiting if waiting > 0 else 0
            if self._radio.link:
                for slot, ack in account.answers(metrics.slot, figures):
                    acks.setdefault(slot, {})[user] = ack
        units, late = self._radio.units, [{"slot": at, "acks": own} for at, own in acks.items() if at >= 0]
        most = dict.fromkeys(states if sharers > 1 else (), ceil(units / sharers)) | dict.fromkeys(away, 0)
        return self._cell.report(
            states,
            slot=metrics.slot,
            epoch=self._epoch,
            backlogs=backlogs,
            feedback=[{"delivered": delivered}, *late],
            max_grants=min(sharers + 1, self._radio.max_grants or units),  # one more, for a short queue
            max_units=most or None,
        )

    def _reply(self, metrics: Metrics, away: list[str], sharers: int, decision: Answer) -> Reply:
        """The gNB rounds down, and would leave the rest to a user of weight 0, so each gets a block more.

        One that has about an equal part may take all that the gNB lets it. A user that is away, or that
        the cell did not take in, gets no weight, and so what the stock scheduler gives it.
        """
        units, table, grants = self._radio.units, MCS_OF_CQI[self._radio.table], decision.grants or {}
        blocks = {user: sum(grants[user].values()) for user in grants if user in metrics.users}
        weights, full = dict.fromkeys(metrics.users, 0.0), units // sharers - 1
        for user in (*away, *(decision.skipped or ())):
            weights.pop(user, None)
        for user, count in blocks.items():
            weights[user] = (count + 1) / units if count < full else 1.0
        if decision.levels is None:
            return Reply(weights, None, blocks, {})
        levels = {user: min(level, 15) for user, level in decision.levels.items() if user in blocks}
        mcses = dict.fromkeys(metrics.users, NO_MCS) | {user: table[level] for user, level in levels.items()}
        return Reply(weights, mcses, blocks, levels)
