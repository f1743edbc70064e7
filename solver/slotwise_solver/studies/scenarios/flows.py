"""A 5 MHz cell of 12 resource-block groups, with bulk, video and voice users. The parameters are ours."""

import numpy as np

from slotwise_solver.studies.scenarios.study import Arms, Study, plain

_VIDEO = {"deadline_ms": 100, "traffic": {"bytes": 5000, "every_ms": 40}}
_VOICE = {"deadline_ms": 50, "traffic": {"bytes": 44, "every_ms": 20}}
_USERS = {"bulk": ({}, (12, 10, 8, 5)), "video": (_VIDEO, (11, 8, 6)), "voice": (_VOICE, (10, 7, 4))}


def fading(mean: float, deviation: float = 2.3, pace: float = 0.1) -> list[list[float]]:
    """A CQI that moves a step at a time, and in the long run lies about `mean` like a normal variable."""
    often = np.exp(-0.5 * ((np.arange(16) - mean) / deviation) ** 2)
    ratios = often[1:] / often[:-1]
    moves = pace * (np.diag(np.minimum(ratios, 1), 1) + np.diag(np.minimum(1 / ratios, 1), -1))
    chain: list[list[float]] = (moves + np.diag(1 - moves.sum(axis=1))).tolist()
    return chain


def _arms() -> Arms:
    flow = {"kind": "flow", "symbols": 240, "coding": "worst-unit"}
    return [
        {"id": f"{name}-{n}", "model": {**flow, **own, "transitions": fading(cqi)}}
        | ({"min_rate": 1.0} if (name, n) == ("bulk", 4) else {})
        for name, (own, cqis) in _USERS.items()
        for n, cqi in enumerate(cqis, 1)
    ]


_POLICIES = plain("auto", "proportional-fair", "qos", "round-robin", "myopic")

STUDIES = {"mixed-flows": Study({"resources": {f"rbg-{n}": 1 for n in range(12)}}, _arms, _POLICIES)}
