"""What the worker makes of a log whose feedback came late, or whose start is gone."""

import numpy as np
import pytest

from tests.stores import plan_once

UNKNOWN = {"kind": "unknown", "n_states": 2}


def test_late_rewards_are_learned_for_their_own_slot(bare, new_cell):
    cell, random, told = new_cell(on=bare, policy="round-robin"), np.random.default_rng(0), []
    cell.ok("POST", "/arms", {"ids": ["a", "b", "c"], "model": UNKNOWN})
    for slot in range(100):
        states = dict(zip("abc", random.integers(2, size=3).tolist(), strict=True))
        served = cell.served(states, feedback=told[slot - 4] if slot >= 4 else None)
        told.append(
            {
                "slot": slot,
                "rewards": {arm: (3 + 4 * state) * (arm in served) for arm, state in states.items()},
            }
        )
        if slot % 10 == 9:
            cell.send("POST", "/retrain")
            plan_once(bare, cell)
    assert np.array(cell.arm("a")["estimate"]["rewards"]) == pytest.approx(
        np.array([[0, 0], [3, 7]]), abs=1e-4
    )
    rows = [row.split(",") for row in cell.send("GET", "/transitions").text.split()[1:]]
    assert [float(row[3]) for row in rows[:288]] == [
        (3 + 4 * int(row[1])) * int(row[2]) for row in rows[:288]
    ]
    assert cell.ok("GET")["dropped_slots"] == 0


def test_slots_that_left_the_log_before_the_first_plan_are_dropped_ones(bare, new_cell):
    cell = new_cell(on=bare, log_slots=16)
    for _ in range(30):  # there is nothing to learn yet
        cell.served({})
    cell.ok("POST", "/arms", {"id": "a", "model": UNKNOWN})
    for _ in range(50):
        cell.served({"a": 0})
    plan_once(bare, cell)
    assert cell.ok("GET")["dropped_slots"] == 34
