"""The nine scenarios of Zamir and Hou 2024, Section 7. Every resource has room for two arms."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from slotwise_solver.studies.scenarios.study import Arms, Study, plain

Groups = Sequence[tuple[int, Sequence[float]]]  # how many arms, and their number for each resource

_SYSTEMS: dict[str, tuple[Groups, float]] = {  # with the arrival probability of the queues
    "heterogeneous-2": ([(14, (0.7, 0.3)), (6, (0.3, 0.7))], 0.11),
    "heterogeneous-3": ([(20, (0.9, 0.5, 0.1)), (4, (0.1, 0.9, 0.5)), (10, (0.5, 0.1, 0.9))], 0.11),
    "homogeneous-2": ([(14, (0.7, 0.7)), (6, (0.3, 0.3))], 0.1),
    "homogeneous-3": ([(20, (0.9,) * 3), (4, (0.7,) * 3), (10, (0.5,) * 3)], 0.08),
}


def _users(groups: Groups, **fields: Any) -> Arms:
    return [
        {"model": {**fields, "success": {f"channel-{h}": p for h, p in enumerate(success, 1)}}}
        for count, success in groups
        for _ in range(count)
    ]


def _advertisements() -> Arms:
    """State s is s + 1 slots since the last showing, and interest recovers with it."""
    later, shown = np.eye(20)[np.minimum(np.arange(20) + 1, 19)].tolist(), np.eye(20)[[0] * 20].tolist()
    interest = 1 - np.exp(-0.1 * np.arange(1, 21))
    return [
        {
            "model": {
                "kind": "mdp",
                "transitions": [later, *[shown] * 3],
                "rewards": np.outer([0, *worth], interest).tolist(),
            }
        }
        for worth in ((1, 3, 5), (5, 1, 3), (3, 5, 1))
        for _ in range(10)
    ]


_POLICIES = plain("auto", "partial-index", "lagrangian", "myopic")


def _study(groups: Groups, policies: dict[str, Any], **fields: Any) -> Study:
    resources = {f"channel-{h + 1}": 2 for h in range(len(groups[0][1]))}
    return Study({"resources": resources}, partial(_users, groups, **fields), policies)


STUDIES = {
    **{f"age-{name}": _study(groups, _POLICIES, kind="age") for name, (groups, _) in _SYSTEMS.items()},
    **{
        f"queue-{name}": _study(groups, _POLICIES | plain("best-channel"), kind="queue", arrival=arrival)
        for name, (groups, arrival) in _SYSTEMS.items()
    },
    "advertisements": Study(
        {"resources": {"feed": 2, "banner": 2, "sidebar": 2}}, _advertisements, _POLICIES
    ),
}
