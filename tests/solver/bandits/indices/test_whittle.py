import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slotwise_solver
from slotwise_solver import whittle_indices
from tests.arms import NON_INDEXABLE, PAPER, PAPER_INDICES, RESTED, dense_arms, random_arm
from tests.cells import scheduler
from tests.marks import slow
from tests.oracles import exact_whittle, optimal_advantage


def solve(model, discount):
    return whittle_indices(model["transitions"], model["rewards"], discount)


def long_run_arm(model):
    """The view of an arm with this model, under the long-run average."""
    return scheduler([{"id": "a", "model": model}], policy="whittle", discount=1).arm("a")


def test_public_names():
    assert slotwise_solver.__all__ == [
        "IndexResult",
        "Scheduler",
        "match",
        "partial_indices",
        "pow_indices",
        "sufficient_conditions",
        "whittle_indices",
    ]


def test_the_papers_example():
    result = solve(PAPER, 0.75)
    assert result.indices == pytest.approx(PAPER_INDICES, abs=1e-8)
    assert (result.indexable, result.verdict, result.discount) == (True, "indexable", 0.75)


@pytest.mark.parametrize("style", [slow("dense"), "sparse", "tied"])
@settings(max_examples=120)
@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([0.5, 0.9375, 1 - 2**-7, 1 - 2**-14, 1.0]))
def test_indices_and_verdicts_match_the_definition(style, seed, size, discount):
    transitions, rewards = random_arm(np.random.default_rng(seed), size, style)
    result = whittle_indices(transitions, rewards, discount)
    assert np.isfinite(result.indices).all()
    if (exact := exact_whittle(transitions, rewards, discount)) is not None:
        assert result.verdict == ("indexable" if exact[0] else "non-indexable")
        assert result.indices == pytest.approx(exact[1], rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("style", [slow("sparse"), "tied"])
@pytest.mark.slow
def test_every_arm_called_non_indexable_is_so(style):
    random = np.random.default_rng(1)
    transitions, rewards = map(
        np.array, zip(*(random_arm(random, 4, style) for _ in range(1500)), strict=True)
    )
    result = whittle_indices(transitions, rewards, 1 - 2**-7)
    flagged = np.flatnonzero(~result.indexable)
    assert len(flagged) >= 10
    for arm in flagged:
        indexable, indices = exact_whittle(transitions[arm], rewards[arm], 1 - 2**-7)
        assert not indexable
        assert result.indices[arm] == pytest.approx(indices, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("style", ["dense", "sparse", "tied"])
@pytest.mark.parametrize("size", [31, 32, 33, 70, 130])
def test_large_arms_are_served_up_to_their_index_and_no_further(style, size):
    random = np.random.default_rng(size)
    transitions, rewards = dense_arms(size, (), size) if style == "dense" else random_arm(random, size, style)
    result = whittle_indices(transitions, rewards, 0.95)
    for state in random.choice(size, 12, replace=False):
        price = result.indices[state]
        assert optimal_advantage(transitions, rewards, 0.95, price)[state] == pytest.approx(0, abs=1e-8)
        beyond = optimal_advantage(transitions, rewards, 0.95, price + 1e-6)
        assert (beyond[result.indices <= price] < 0).all()
        assert not result.indexable or (beyond[result.indices > price + 1e-6] > -1e-9).all()


@pytest.mark.parametrize("style", ["dense", "sparse", "tied"])
def test_a_batch_equals_its_arms_one_by_one(style):
    random = np.random.default_rng(2)
    transitions, rewards = map(
        np.array, zip(*(random_arm(random, 7, style) for _ in range(150)), strict=True)
    )
    batch = whittle_indices(transitions.reshape(3, 50, 2, 7, 7), rewards.reshape(3, 50, 2, 7))
    singles = [whittle_indices(*arm) for arm in zip(transitions, rewards, strict=True)]
    assert batch.indices.shape == (3, 50, 7)
    assert batch.indices.reshape(150, 7) == pytest.approx(
        np.array([one.indices for one in singles]), abs=1e-9
    )
    assert batch.verdict.ravel().tolist() == [one.verdict for one in singles]


def test_an_empty_batch():
    assert whittle_indices(np.empty((0, 2, 3, 3)), np.empty((0, 2, 3))).indices.shape == (0, 3)


@pytest.mark.parametrize("success", [0.3, 0.8, 1.0])
def test_average_age_index_has_its_closed_form(success):
    arm = long_run_arm({"kind": "age", "success": success, "cap": 150})
    age = np.arange(1, 21)
    assert (arm["verdict"], arm["index_discount"]) == ("indexable", 1)
    assert arm["indices"]["default"][:20] == pytest.approx(success * age * (age - 1) / 2 + age, rel=1e-8)


def test_a_non_indexable_arm_gets_a_verdict_and_the_last_prices_at_which_it_is_served():
    result = solve(NON_INDEXABLE, 0.99)
    assert (result.indexable, result.verdict) == (False, "non-indexable")
    assert result.indices == pytest.approx([99, 1, 3])


def test_a_multichain_arm_gets_a_verdict_and_the_indices_of_a_stated_discount():
    result = solve(RESTED, 1)
    assert (result.indexable, result.verdict) == (False, "multichain")
    assert 0.9999 <= result.discount < 1
    assert result.indices == pytest.approx(solve(RESTED, result.discount).indices)
    assert solve(RESTED, 0.99).indexable


def test_a_nearly_multichain_arm_states_the_discount_that_stood_in():
    arm = long_run_arm({"kind": "queue", "success": 0.7, "arrival": 0.11})
    assert (arm["verdict"], arm["index_discount"]) == ("indexable", 1 - 1e-6)
    # Serving a share arrival / success of the slots averts the cost of a full queue.
    assert arm["indices"]["default"][1] == pytest.approx(20**2 * 0.7 / 0.11, rel=1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e30, 0), (1, 1e6)])
def test_indices_follow_the_units_of_the_rewards(scale, shift):
    result = whittle_indices(PAPER["transitions"], np.array(PAPER["rewards"]) * scale + shift, 0.75)
    assert result.indices / scale == pytest.approx(PAPER_INDICES, abs=1e-7)


def test_typed_rounding_is_renormalised_and_the_input_is_left_alone():
    typed, rewards = np.array([np.eye(3), np.full((3, 3), 0.333)]), [[0, 1, 2], [3, 1, 0]]
    expected = whittle_indices([np.eye(3), np.full((3, 3), 1 / 3)], rewards).indices
    assert whittle_indices(typed, rewards).indices == pytest.approx(expected, abs=1e-12)
    assert typed[1, 0, 0] == 0.333


EVEN = [[[0.5, 0.5]] * 2] * 2


@pytest.mark.parametrize(
    ("transitions", "rewards", "discount", "cause"),
    [
        ([EVEN[0], [[0.5, 0.5], [0.5, 0.49]]], [[0, 0], [1, 1]], 0.9, r"transitions\[1\]\[1\] sums to 0.99"),
        ([EVEN[0], [[0.5, 0.5], [-0.5, 1.5]]], [[0, 0], [1, 1]], 0.9, r"transitions\[1\]\[1\]\[0\] is -0.5"),
        ([EVEN[0], [[np.nan, 1], [0, 1]]], [[0, 0], [1, 1]], 0.9, r"transitions\[1\]\[0\]\[0\] is nan"),
        ([EVEN[0], [[1], [0, 1]]], [[0, 0], [1, 1]], 0.9, "equal length"),
        (EVEN[0], [[0, 0], [1, 1]], 0.9, r"shape \[..., 2, S, S\]"),
        (EVEN, [0, 1], 0.9, r"rewards must have shape \[2, 2\]"),
        (EVEN, [[0, np.inf], [1, 1]], 0.9, r"rewards\[0\]\[1\] is inf"),
        ([EVEN] * 40, [[[0, 0], [1, 1]]] * 39 + [[[0, np.nan], [1, 1]]], 0.9, r"rewards\[39\]\[0\]\[1\]"),
        (EVEN, [["0", "0"], ["1", "1"]], 0.9, "real numbers"),
        (EVEN, [[0, 0], [1, 1]], 1.01, "discount"),
        (EVEN, [[0, 0], [1, 1]], np.nan, "discount"),
    ],
)
def test_bad_input_names_its_cause(transitions, rewards, discount, cause):
    with pytest.raises(ValueError, match=cause):
        whittle_indices(transitions, rewards, discount)
