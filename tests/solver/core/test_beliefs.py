import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.arms import channel
from tests.cells import scheduler


@given(st.integers(0, 2**32), st.booleans())
def test_beliefs_follow_the_forward_algorithm(seed, forgets):
    random = np.random.default_rng(seed)
    (fade, recover, first), ack = random.random(3).tolist(), random.random(2)
    rule = "stationary" if forgets else "evolve"
    model = channel(fade, recover, belief=first, ack=ack.tolist(), while_unavailable=rule, grid=3)
    cell = scheduler([{"id": "a", "model": model}], policy="myopic")
    chain = np.array([[1 - recover, recover], [fade, 1 - fade]])
    expected, slot, acks = np.array([1 - first, first]), 7, None
    for _ in range(15):
        absent = random.random() < 0.2
        decision = cell.report(slot=slot, unavailable=["a"] * absent, acks=acks, explain=True)
        assert cell.arm("a")["belief"] == pytest.approx(expected[1], abs=1e-12)
        if not absent:
            assert decision.explain["a"]["score"]["default"] == pytest.approx(expected[1], abs=1e-12)
        heard, step = None if absent else random.choice([False, True, None]), int(random.choice([1, 1, 2, 5]))
        expected = expected * {False: 1 - ack, True: ack, None: 1}[heard]
        expected = expected / expected.sum() @ np.linalg.matrix_power(chain, step)
        if absent and forgets:
            expected = np.array([fade, recover]) / (fade + recover)
        slot, acks = slot + step, {"a": heard}


@pytest.mark.parametrize(
    ("model", "ack", "expected"),
    [
        (channel(0.2, 0.1, belief=1), 0, 0.1),
        (channel(0.2, 0.1, belief=0), 1, 0.8),
        (channel(0.2, 0.1, belief=0.5, ack=[1, 1]), 0, 0.45),
        (channel(0, 0), 1, 1),
    ],
)
def test_an_impossible_ack_gives_a_sensible_belief(model, ack, expected):
    cell = scheduler([{"id": "a", "model": model}])
    cell.report()
    cell.report(acks={"a": bool(ack)})
    assert cell.arm("a")["belief"] == pytest.approx(expected)
