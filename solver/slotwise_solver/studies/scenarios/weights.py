"""Wan and Xu's three applications. The paper gives no numbers, so these parameters are ours."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from slotwise_solver.studies.scenarios.study import Arms, Study, plain


def channel_arms(*columns: Iterable[float]) -> Arms:
    """From columns of p_good_to_bad, p_bad_to_good, the reward when good, and weight."""
    return [
        {
            "model": {
                "kind": "channel",
                "p_good_to_bad": fade,
                "p_bad_to_good": recover,
                "rewards": [0, reward],
            },
            "weight": weight,
        }
        for fade, recover, reward, weight in np.column_stack([list(c) for c in columns]).round(4).tolist()
    ]


def _cycle(count: int, *values: float) -> list[float]:
    return [values[n % len(values)] for n in range(count)]


# Channels that a primary user comes and goes on; wider ones earn more and take more power to sense.
_SPECTRUM = (
    _cycle(24, 0.05, 0.1, 0.2),
    _cycle(24, 0.03, 0.08, 0.15, 0.25),
    np.linspace(0.5, 2, 24),
    np.linspace(1, 5, 24),
)
# Targets whose events are rare and brief; a visit costs fuel, and there are four vehicles.
_TARGETS = (
    _cycle(20, 0.1, 0.25),
    _cycle(20, 0.02, 0.05, 0.1, 0.15, 0.2),
    _cycle(20, 1, 2, 4),
    np.linspace(2, 12, 20),
)
# Fading users at three rates; those far from the base station take more energy.
_USERS = (
    _cycle(30, 0.04, 0.12),
    _cycle(30, 0.06, 0.1, 0.14, 0.2, 0.3),
    _cycle(30, 1, 2, 3),
    np.geomspace(0.5, 6, 30),
)

_POLICIES = plain("auto", "weighted-lp", "whittle", "lagrangian", "myopic")

STUDIES = {
    "spectrum-access": Study({"weight_budget": 16}, partial(channel_arms, *_SPECTRUM), _POLICIES),
    "uav-routing": Study({"weight_budget": 20, "capacity": 4}, partial(channel_arms, *_TARGETS), _POLICIES),
    "downlink": Study({"weight_budget": 10, "capacity": 6}, partial(channel_arms, *_USERS), _POLICIES),
}
