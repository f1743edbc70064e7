import numpy as np
import pytest

from slotwise_solver.core.history import Logged
from slotwise_solver.core.report import Feedback, Report
from slotwise_solver.engine.learning.log import transitions


def test_transitions_skip_gaps_and_absences_and_follow_what_was_applied():
    served, told = np.array([1, 0]), Feedback(rewards=np.array([5, np.nan]), applied=np.array([0, 1]))
    reports = [
        Report(0, np.array([1, 2])),
        Report(1, np.array([3, 4]), told),
        Report(2, np.array([-1, 0])),
        Report(4, np.array([1, 1])),
    ]
    seen = transitions([Logged(report, served, {}) for report in reports], np.array([True, True]))
    assert np.column_stack([seen.arm, seen.state, seen.action, seen.next_state]).tolist() == [
        [0, 1, 0, 3],
        [1, 2, 1, 4],
        [1, 4, 0, 0],
    ]
    assert seen.reward == pytest.approx([5, np.nan, np.nan], nan_ok=True)
