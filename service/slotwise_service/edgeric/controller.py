"""From a slot's metrics to a report, and from its grants to the gNB's weights."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

from slotwise_client import Refused
from slotwise_service.edgeric.accounts import Account
from slotwise_service.edgeric.following import Following
from slotwise_service.edgeric.messages import NO_MCS, Metrics
from slotwise_solver.messages.reporter import Reporter
from slotwise_solver.models.cqi import CQI_TABLES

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
    weights: dict[str, float]
    mcses: dict[str, int] | None


def _sharers(metrics: Metrics, units: int) -> int:
    """Among how many the gNB splits a slot.

    It counts no user for more than the band over a quarter of those with data, and takes users until the
    band is full.
    """
    users = sum(figures.backlog > 0 for figures in metrics.users.values())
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
        if self._following.rests(metrics.slot):
            self._accounts = {}
            return None
        self._accounts = {user: self._accounts.get(user) or Account() for user in metrics.users}
        try:
            decision = self._cell.report(**self._report(metrics))
        except Refused as refusal:
            if refusal.status != 422:
                raise
            if refusal.detail != self._refusal:
                self._warn(
                    f"the gNB's own scheduler runs, since the cell refuses its slots: {refusal.detail}"
                )
            self._refusal = refusal.detail
            return None
        grants, levels = decision.grants or {}, decision.levels
        blocks = {user: sum(grants[user].values()) for user in grants if user in metrics.users}
        for user, count in blocks.items():
            own = metrics.users[user]
            size = count * self._block_bytes[min((levels or {}).get(user, own.cqi), 15)]
            self._accounts[user].grant(metrics.slot, min(size, own.backlog))
        self._following.told(metrics.slot, blocks)
        return self._reply(metrics, blocks, levels, decision.skipped or {})

    def _report(self, metrics: Metrics) -> dict[str, Any]:
        states, backlogs, delivered, acks = {}, {}, {}, dict[int, dict[str, bool]]()
        for user, figures in metrics.users.items():
            account = self._accounts[user]
            states[user], delivered[user] = figures.cqi, account.delivered(metrics.slot, figures)
            backlogs[user] = max(figures.backlog - account.in_flight, 0.0)
            for slot, ack in account.answers(metrics.slot, figures) if self._radio.link else ():
                acks.setdefault(slot, {})[user] = ack
        units = self._radio.units
        count = _sharers(metrics, units)
        return {
            "states": states,
            "slot": metrics.slot,
            "epoch": self._epoch,
            "backlogs": backlogs,
            "delivered": delivered,
            "feedback": [{"slot": slot, "acks": own} for slot, own in acks.items() if slot >= 0] or None,
            "max_grants": min(count + 1, self._radio.max_grants or units),  # one more, for a short queue
            "max_units": dict.fromkeys(states, ceil(units / count)) if count > 1 else None,
        }

    def _reply(
        self, metrics: Metrics, blocks: dict[str, int], levels: dict[str, int] | None, skipped: dict[str, str]
    ) -> Reply:
        """The gNB rounds down, and would leave the rest to a user of weight 0, so each gets a block more.

        One that has about an equal part may take all that the gNB lets it. A user that the cell did not
        take in gets no weight, and so what the stock scheduler gives it.
        """
        units, table = self._radio.units, MCS_OF_CQI[self._radio.table]
        weights = {user: 0.0 for user in metrics.users if user not in skipped}
        full = units // _sharers(metrics, units) - 1
        weights |= {user: (count + 1) / units if count < full else 1.0 for user, count in blocks.items()}
        if levels is None:
            return Reply(weights, None)
        chosen = {user: table[min(levels[user], 15)] for user in blocks if user in levels}
        return Reply(weights, dict.fromkeys(metrics.users, NO_MCS) | chosen)
