"""A radio for cells with a link: Rayleigh fading, reports that are 7 slots old, and blocks that can fail.

A block arrives if its level is no higher than the mean of its units' true ones. There is no HARQ.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from slotwise_solver import Scheduler
from tests.arms import CQI_RATES

LAG, BANDS = 7, [f"r{h}" for h in range(6)]


def rayleigh(mean, hz, slots, seed):
    """[slots, BANDS] of levels 2 dB apart, by Clarke's sum of waves. At 0 Hz it is steady."""
    random = np.random.default_rng(seed)
    angles, phases = random.uniform(0, 2 * np.pi, (2, 16, len(BANDS)))
    turns = 2 * np.pi * hz * np.arange(slots)[:, None, None] / 1000 * np.cos(angles)
    power = np.abs(np.exp(1j * (turns + phases)).mean(axis=1)) ** 2 * 16
    return np.clip(mean + 0.5 + (hz > 0) * 5 * np.log10(power), 0, 15.5)


@dataclass
class User:
    """It adds `bias` to its reports. In the slots of `deaf`, nothing arrives. `terms` go to its arm."""

    mean: float = 9
    hz: float = 30
    bias: int = 0
    deaf: range = range(0)
    terms: dict = field(default_factory=dict)


class Air:
    """`rates`, `units` and `failed` are [slots, users]. Acks come `answer` slots later, or never."""

    def __init__(
        self, users, slots=2500, every=2, answer=4, wideband=False, link=True, choose=True, cell=None
    ):
        model = {"kind": "flow", "coding": "worst-unit"}
        arms = [{"id": str(n), "model": model, **user.terms} for n, user in enumerate(users)]
        settings = {"resources": dict.fromkeys(BANDS, 2), "link": {"lag_ms": LAG, "choose_level": choose}}
        self.cell = cell or Scheduler({"cell": settings | ({} if link else {"link": None}), "arms": arms})
        true = np.stack([rayleigh(u.mean, u.hz, slots + LAG, n) for n, u in enumerate(users)], axis=1)
        seen = true.mean(axis=-1, keepdims=True) + 0 * true if wideband else true
        reports = np.clip(seen.astype(int) + [[user.bias] for user in users], 0, 15).tolist()
        self.rates, self.units, self.failed = np.zeros((3, slots, len(users)))
        self.replies, due, ids = [], defaultdict(list), [arm["id"] for arm in arms]
        for slot in range(slots):
            states = dict(zip(ids, reports[slot - slot % every], strict=True))
            ages = dict.fromkeys(ids, slot % every)
            reply = self.cell.report(states, slot=slot, level_ages=ages, feedback=due.pop(slot, None))
            answers = {"slot": slot, "acks": {}, "delivered": {}}
            for id, grant in reply.grants.items():
                n, bands = int(id), np.repeat([BANDS.index(name) for name in grant], list(grant.values()))
                level = reply.levels[id] if reply.levels else min(states[id][h] for h in bands)
                heard = bool(level <= true[slot + LAG, n, bands].mean()) and slot not in users[n].deaf
                self.units[slot, n], self.failed[slot, n] = len(bands), not heard
                self.rates[slot, n] = heard * len(bands) * CQI_RATES[level] * 0.12
                answers["acks"][id], answers["delivered"][id] = heard, 125 * self.rates[slot, n]
            if answer:
                due[slot + answer].append(answers if link else answers | {"acks": None})
            self.replies.append(reply)

    def mean_rates(self, start=1000):
        return self.rates[start:].mean(axis=0)

    def airtime(self, start=1000):
        return self.units[start:].mean(axis=0) / (2 * len(BANDS))

    def view(self, name):
        return [arm[name] for arm in self.cell.arms()]
