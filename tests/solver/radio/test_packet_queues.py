"""The simulated MAC's queues, against cases that are worked out by hand and against the closed form."""

import numpy as np
import pytest

from slotwise_solver.gym import CellEnv
from slotwise_solver.radio.packet_queues import FULL_BUFFER, PacketQueues


def slot(queues, now_ms, *block_bytes):
    """The backlogs and delays that the slot reports, and the bytes that it sends."""
    queues.arrive(now_ms)
    return np.array([queues.backlogs.copy(), queues.delays.copy(), queues.send(np.array(block_bytes, float))])


def test_a_block_splits_a_packet_and_the_rest_is_dropped_at_the_deadline():
    queues = PacketQueues(np.array([[0, 100], [0.5, 50], [3, 10], [9, 1]]), np.array([4]), drop_after_ms=2)
    seen = [slot(queues, now, size)[:, 0] for now, size in enumerate([60, np.nan, 50, 500, 500])]
    np.testing.assert_equal(seen, [[100, 0, 60], [90, 1, 0], [90, 2, 50], [10, 0, 10], [0, np.nan, 0]])
    np.testing.assert_equal(queues.packet_delays, [2, np.inf, 0, np.nan])


def test_a_full_buffer_fills_any_block_and_a_flow_without_packets_none():
    queues = PacketQueues(np.empty((0, 2)), np.array([FULL_BUFFER, 0]))
    np.testing.assert_equal(slot(queues, 0, 70, 70), [[np.nan, 0], [np.nan, np.nan], [70, 0]])


def test_a_repeated_packet_is_queued_like_the_list_of_its_copies():
    listed = [[1 + 2.5 * k, 40] for k in range(100)]
    queues = PacketQueues(np.array([[1, 40], *listed]), np.array([1, 100]), period_ms=[2.5, 0])
    seen = np.array([slot(queues, now, 5 * (now % 7), 5 * (now % 7)) for now in range(200)])
    np.testing.assert_equal(seen[..., 0], seen[..., 1])
    assert seen[-1, 0, 0] == 80 * 40 - seen[:-1, 2, 0].sum() > 0


def test_the_simulator_queues_a_billion_packets_a_slot_at_their_rate():
    model = {"kind": "flow", "rates": [0.0], "traffic": {"bytes": 1, "every_ms": 1e-6}}
    env = CellEnv({"cell": {"slot_ms": 1000}, "arms": [{"id": "a", "model": model}]})
    env.reset(seed=0)
    backlogs = [env.step(np.ones((1, 1)))[0]["backlogs"][0] for _ in range(3)]
    assert backlogs == pytest.approx([1e9, 2e9, 3e9], rel=0.002)
