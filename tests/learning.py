"""Small worlds that a `Scheduler` or a client learns, through its public methods alone."""

import numpy as np

from slotwise_solver import Scheduler


def unknown(size, **fields):
    return {"kind": "unknown", "n_states": size, **fields}


def learner(models, **settings):
    """A `Scheduler` whose arms are called 0, 1 and so on."""
    return Scheduler({"cell": settings, "arms": [{"id": n, "model": m} for n, m in enumerate(models)]})


class World:
    """Arms whose `step(states, actions, random)` gives their rewards and next states. Action 0 is passive."""

    def __init__(self, cell, count, seed=0):
        self.cell, self.random = cell, np.random.default_rng(seed)
        self.states, self.rewards = np.zeros(count, int), np.full(count, None)
        self.resources, self.versions, self.actions = list(cell.cell()["resources"]), [], []

    def run(self, step, slots, shown=int):
        """The total reward of each slot. `shown` turns a state into what is reported."""
        earned = []
        for _ in range(slots):
            states = {str(n): shown(state) for n, state in enumerate(self.states)}
            reply = self.cell.report(states, rewards=dict(zip(states, self.rewards.tolist(), strict=True)))
            actions = np.zeros(len(states), int)
            for arm, resource in reply.assignments.items():
                actions[int(arm)] = 1 + self.resources.index(resource)
            self.rewards, self.states = step(self.states, actions, self.random)
            self.versions.append(reply.plan_version)
            self.actions.append(actions)
            earned.append(self.rewards.sum())
        return np.array(earned)

    def share(self, arm, slots):
        """The part of the last slots in which the arm was served."""
        return np.mean(np.array(self.actions[-slots:])[:, arm] > 0)


def ages(chances, cap=8):
    """`chances` [arms, resources] are those of a delivery. The reward is minus the age."""
    table = np.pad(np.array(chances, float), ((0, 0), (1, 0)))

    def step(states, actions, random):
        delivered = random.random(len(states)) < table[np.arange(len(states)), actions]
        return -1.0 - states, np.where(delivered, 0, np.minimum(states + 1, cap - 1))

    return step


def payouts(chances, amounts=1.0):
    """Arms of one state, which pay their amount with their chance when they are served."""
    return lambda states, actions, random: (
        np.multiply(amounts, 1.0 * (random.random(len(states)) < chances) * (actions > 0)),
        states,
    )


def warned(cell, kind):
    return [warning for warning in cell.cell()["warnings"] if warning.startswith(kind)]
