"""Cells of bulk, video and voice users. The parameters are ours.

`mixed-flows` is 5 MHz of LTE, in 12 resource-block groups. `nr-cell` is 100 MHz of NR at 30 kHz, with every
slot a downlink one: 273 resource blocks in 18 subbands, 64 users, and grants for 8 of them. `stale-reports`
is the first with twice the band, on a channel that moves five times as fast, with reports that are 7 ms old.
"""

from typing import Any

import numpy as np

from slotwise_solver.studies.scenarios.study import Arms, Study, plain

_VIDEO = {"deadline_ms": 100, "traffic": {"bytes": 5000, "every_ms": 40}}
_VOICE = {"deadline_ms": 50, "traffic": {"bytes": 44, "every_ms": 20}}
_USERS = {"bulk": ({}, (12, 10, 8, 5)), "video": (_VIDEO, (11, 8, 6)), "voice": (_VOICE, (10, 7, 4))}


def fading(mean: float, deviation: float = 2.3, pace: float = 0.1) -> list[list[float]]:
    """The transitions [16, 16] of a CQI that moves by one level at a time, each way with at most `pace`.

    It is a Metropolis chain, whose stationary distribution is a discretised normal(mean, deviation).
    """
    stationary = np.exp(-0.5 * ((np.arange(16) - mean) / deviation) ** 2)
    ratios = stationary[1:] / stationary[:-1]
    moves = pace * (np.diag(np.minimum(ratios, 1), 1) + np.diag(np.minimum(1 / ratios, 1), -1))
    chain: list[list[float]] = (moves + np.diag(1 - moves.sum(axis=1))).tolist()
    return chain


def _arms(pace: float = 0.1) -> Arms:
    flow = {"kind": "flow", "symbols": 240, "coding": "worst-unit"}
    return [
        {"id": f"{name}-{n}", "model": {**flow, **own, "transitions": fading(cqi, pace=pace)}}
        | ({"min_rate": 1.0} if (name, n) == ("bulk", 4) else {})
        for name, (own, cqis) in _USERS.items()
        for n, cqi in enumerate(cqis, 1)
    ]


def _nr_arms() -> Arms:
    """Of each 16 users, 3 download, 3 watch video, 9 are on a call, and one downloads during its call."""
    video = {"deadline_ms": 100, "traffic": {"bytes": 20_000, "every_ms": 33}}
    voice = {"deadline_ms": 40, "traffic": {"bytes": 80, "every_ms": 20}}
    bearers = {"bulk": {}, "video": video, "voice": voice}
    users = [["bulk"]] * 3 + [["video"]] * 3 + [["voice"]] * 9 + [["bulk", "voice"]]
    flow = {"kind": "flow", "rates": "cqi-256qam", "symbols": 132, "coding": "worst-unit"}
    return [
        {
            "id": f"{name}-{n}",
            "user": f"ue-{n}",
            "model": {**flow, **bearers[name], "transitions": fading(5 + 3 * n % 8, 1.8, 0.05)},
        }
        for n, names in enumerate(users * 4, 1)
        for name in names
    ]


_LTE_CELL: dict[str, Any] = {"resources": {f"rbg-{n}": 1 for n in range(12)}}
_NR_CELL = {
    "resources": {f"sb-{n}": 16 if n < 17 else 1 for n in range(18)},
    "slot_ms": 0.5,
    "window": 2000,
    "max_grants": 8,
}
_POLICIES = plain("auto", "proportional-fair", "qos", "round-robin", "myopic")

STUDIES = {
    "mixed-flows": Study(_LTE_CELL, _arms, _POLICIES),
    "stale-reports": Study(
        {
            "resources": dict.fromkeys(_LTE_CELL["resources"], 2),
            "link": {"lag_ms": 7, "tries": 4, "choose_level": True},
        },
        lambda: _arms(0.5),
        plain("auto", "auto+blind", "proportional-fair", "proportional-fair+blind", "qos", "qos+blind"),
    ),
    "nr-cell": Study(_NR_CELL, _nr_arms, plain("auto", "proportional-fair", "qos")),
}
