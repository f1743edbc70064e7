"""A random cell with any of the features of flows, and a record of its slots kept by the test."""

from dataclasses import replace

import numpy as np

from benchmarks.offenders import fading
from slotwise_solver import Scheduler
from tests.arms import CQI_RATES
from tests.flows import Source, periodic, play

SLOTS = 2500


class Mix(Scheduler):
    """T slots of N flows on H resources. It may have a bandit arm too, which is last in `grants`.

    Attributes:
        levels, grants: [T, N, H] and [T, N + 1, H]. A level of -1 is an absence.
        backlogs, max_units: [T, N], with infinity for none.
        suspended: For each flow, the promises that it was ever shown to have suspended.
        starved: The flows that a warning ever called so.
    """

    def __init__(self, seed, keeps_late=False):
        self.random = random = np.random.default_rng(seed)
        width, count = random.choice([1, 1, 3, 5]), random.integers(3, 11)
        self.names, self.full = [f"r{h}" for h in range(width)], random.integers(20, 90, width) // width
        self.slices = {
            "a": {"min_share": self.maybe(0.3, 0.5), "dedicated_share": self.maybe(0.1, 0.2)},
            "b": {"max_share": self.maybe(0.4, 0.5)},
        }
        self.settings = {
            "resources": dict(zip(self.names, self.full, strict=True)),
            "max_grants": self.maybe(int(random.integers(1, 5)), 0.4),
            "contiguous": bool(self.maybe(True, 0.2)),
            "link": self.maybe({"lag_ms": 2, "tries": 4}, 0.15),
            "fairness": self.maybe(random.choice([0.5, 2]), 0.2),
            "slices": self.slices,
        }
        self.users = {f"ue-{n}": self._channel() for n in range(count)}
        self.flows, self.sources, self.keeps_late = {}, {}, keeps_late
        for n in range(count):
            self._add_flow(f"{n}", self.maybe(f"ue-{random.integers(count)}", 0.3) or f"ue-{n}", count)
        self.bandit = self.maybe({"id": "bandit", "model": {"kind": "throughput", "rates": "cqi"}}, 0.2)
        super().__init__(
            {"cell": self.settings, "arms": [*self.flows.values(), *filter(None, [self.bandit])]}
        )

        self.levels = np.stack([source.levels.reshape(SLOTS, -1) for source in self.sources.values()], axis=1)
        self.grants, self.backlogs = np.zeros((SLOTS, count + 1, width), int), np.full((SLOTS, count), np.inf)
        self.capacities = np.tile(self.full, (SLOTS, 1))
        self.capacities[4::5] *= not self.maybe(True)  # the uplink slots of TDD
        self.max_units = np.tile(
            [self.maybe(float(random.integers(2, 30)), 0.15) or np.inf for _ in self.flows], (SLOTS, 1)
        )
        self.max_units[random.random((SLOTS, count)) < (self.maybe(0.1) or 0)] = 0  # HARQ
        self.suspended, self.starved = {id: set() for id in self.flows}, set()
        self.bearers = play(self, self.sources, self._limits)

    def maybe(self, value, chance=0.25):
        return value if self.random.random() < chance else None

    def _channel(self):
        """Steady or fading, and perhaps with an outage, a fall or DRX."""
        random, slots = self.random, np.arange(SLOTS)
        mean, spread = random.integers(4, 14), random.choice([0, 1.5])
        levels = fading(random, (SLOTS, len(self.names)), mean, spread, random.choice([0.9, 0.99]))
        bad = (slots > 600) & (slots < random.integers(700, SLOTS))
        for when, level in ((bad, 0), (bad, 1), (slots % 20 >= 5, -1)):
            levels[when & bool(self.maybe(True, 0.08))] = level
        return mean, levels, self.maybe("worst-unit") or "per-unit"

    def _add_flow(self, id, user, count):
        random, (mean, levels, coding) = self.random, self.users[user]
        whole = CQI_RATES[mean] * 0.12 * self.full.sum()
        part = whole / count * random.uniform(0.2, 1.6)
        packets = [None, None, periodic(0.03, 20, SLOTS), periodic(part, 33, SLOTS)][random.integers(4)]
        deadline = None if packets is None else self.maybe(float(random.choice([30, 100])), 0.7)
        floor = self.maybe(random.choice(["min_rate", "min_share"]), 0.35)
        cap = None if floor else self.maybe(random.choice(["max_rate", "max_share", "user_max_rate"]))
        promises = {name: part / whole if "share" in name else part for name in (floor, cap) if name}
        self.flows[id] = {
            "id": id,
            "user": user,
            "model": {
                "kind": "flow",
                "deadline_ms": deadline,
                "coding": coding,
            },
            "priority": self.maybe(3.0) or 1.0,
            "slice": self.maybe(str(random.choice(["a", "b"])), 0.35),
            "barred": (self.maybe(self.names[:1], 0.1) or []) * (len(self.names) > 1),
            "max_wait": None if cap else self.maybe(40, 0.1),
            **promises,
        }
        deaf = self.maybe(np.arange(SLOTS) > 800, 0.05)
        self.sources[id] = Source(
            levels[:, 0] if len(self.names) == 1 else levels, packets, deaf, self.keeps_late
        )

    def _limits(self, slot):
        if slot % 100 == 99:
            for arm in self.arms()[: len(self.flows)]:
                self.suspended[arm["id"]].update(arm["suspended"])
            self.starved |= {text.split("'")[1] for text in self.cell()["warnings"] if "is starved" in text}
        most = {id: int(n) for id, n in zip(self.flows, self.max_units[slot], strict=True) if n < np.inf}
        return {"capacities": dict(zip(self.names, self.capacities[slot], strict=True)), "max_units": most}

    def report(self, states, *, slot, backlogs, **fields):
        states = {id: None if np.min(own or 0) < 0 else own for id, own in states.items()}
        reply = super().report(
            states | ({"bandit": 9} if self.bandit else {}), slot=slot, backlogs=backlogs, **fields
        )
        for n, id in enumerate([*self.flows, "bandit"]):
            self.grants[slot, n] = [reply.grants.get(id, {}).get(name, 0) for name in self.names]
        self.backlogs[slot] = [backlogs.get(id, np.inf) for id in self.flows]
        return replace(reply, grants={id: own for id, own in reply.grants.items() if id != "bandit"})
