"""The bytes that we report as delivered are those that the users acknowledged."""

import numpy as np
import pytest

from slotwise_service.edgeric.accounts import Account
from slotwise_service.edgeric.messages import UserMetrics, read_metrics
from tests.gnb import encode


def history(seed, ack_delay, silent=0.0):
    """The figures of a user whose blocks have many sizes, and of which a third fail or go unanswered."""
    random = np.random.default_rng(seed)
    slots = [UserMetrics(9, 0, 0, 0, 0, 0) for _ in range(1100)]
    for slot in np.flatnonzero(random.random(1000) < 0.6):
        slots[slot].scheduled, fate = int(random.choice([40, 300, 4000])), random.random()
        answer = slots[slot + ack_delay - slot % 3]  # As under TDD, a slot has the answers of several.
        if fate >= 1 / 3:
            answer.acks, answer.acknowledged = answer.acks + 1, answer.acknowledged + slots[slot].scheduled
        elif fate >= silent:
            answer.nacks += 1
    slots[-1].scheduled = 10**5  # A correction downwards needs a later block to come off.
    return slots


@pytest.mark.parametrize(("ack_delay", "silent"), [(7, 0), (7, 0.1), (40, 0)])
def test_the_reports_add_up_to_the_acknowledged_bytes_and_those_in_flight(ack_delay, silent):
    account, slots = Account(), history(1, ack_delay, silent)
    reported = [account.delivered(slot, 0, figures) for slot, figures in enumerate(slots, 1)]
    assert min(reported) == 0
    assert sum(reported) == sum(figures.acknowledged for figures in slots) + 10**5


def test_a_block_whose_answer_was_missed_counts_as_delivered():
    account, idle = Account(), UserMetrics(9, 0, 0, 0, 0, 0)
    account.grant(1, 500)
    reported = [account.delivered(2, 0, idle), account.delivered(3, 0, UserMetrics(9, 0, 480, 9, 0, 0))]
    reported += [account.delivered(slot, 11, idle) for slot in range(12, 60)]
    assert sum(reported) + account.delivered(60, 11, UserMetrics(9, 0, 1000, 20, 0, 0)) == 480 + 1000


def test_the_acknowledged_bytes_are_read_from_their_field():
    def metrics(*fields):
        return read_metrics(encode((3, encode((1, 9), (2, encode(*fields))))))

    assert metrics((7, 2), (22, 4321)).users["9"].acknowledged == 4321
    assert metrics((7, 2), (22, 2**31)) is None
