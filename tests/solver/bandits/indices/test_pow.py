import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.line_search import LineSearch
from slotwise_solver import pow_indices, whittle_indices
from tests.arms import PAPER, RESTED, dense_arms, random_arm
from tests.scenarios import STUDIES, study


def paper_arm(name, place):
    cohort = study(name).cohorts[place]
    tables, guarantee = cohort.model.tables(), cohort.main_guarantee
    cap = STUDIES[name].policies["pow"]["mu_max"]
    return tables.transitions, tables.rewards, guarantee.penalties.T, guarantee.budget, 0.99, cap


@pytest.mark.parametrize("name", [name for name in STUDIES if "pow" in STUDIES[name].policies])
@pytest.mark.parametrize("place", [0, 3])
def test_the_papers_arms_turn_passive_where_its_lp_says(name, place):
    arm = paper_arm(name, place)
    indices, search = pow_indices(*arm).indices, LineSearch(*arm)
    for state in np.random.default_rng(place).choice(len(indices), 8, replace=False):
        assert search.serves(indices[state] - 1e-6)[state]
        assert not search.serves(indices[state] + 1e-5)[state]


def test_a_tight_regularity_budget_is_not_indexable():
    arm = paper_arm("regularity-4", 0)
    result = pow_indices(*arm)
    assert result.verdict == "non-indexable"
    assert result.indices[90] > 1
    assert LineSearch(*arm).advantage(1.0)[90] < -0.1


@settings(max_examples=90)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 6),
    style=st.sampled_from(["dense", "sparse", "tied"]),
    penalty=st.sampled_from(["served", "idle", "levels", "random"]),
    budget=st.sampled_from([-1, 0, 0.3, 0.5, 1, "that of a policy"]),
    discount=st.sampled_from([0.5, 0.9, 0.99]),
)
def test_indices_and_verdicts_match_the_line_search(seed, size, style, penalty, budget, discount):
    random, states = np.random.default_rng(seed), np.arange(size)
    transitions, rewards = random_arm(random, size, style)
    served = np.repeat([[0.0], [1.0]], size, axis=1)
    drawn = {"levels": random.integers(0, 3, (2, size)) / 2, "random": random.random((2, size))}
    penalties = {"served": served, "idle": 1 - served, **drawn}[penalty]
    initial = random.dirichlet(np.full(size, 5))
    if isinstance(budget, str):  # then the best penalty price is a whole interval
        policy = random.integers(0, 2, size)
        total = np.linalg.solve(
            np.eye(size) - discount * transitions[policy, states], penalties[policy, states]
        )
        budget = (1 - discount) * initial @ total
    arm = (transitions, rewards, penalties, budget, discount, 5.0)
    result, search = pow_indices(*arm, initial=initial), LineSearch(*arm, initial)
    assert all(search.advantage(result.indices[s])[s] > -1e-7 for s in states)
    assert not any(search.serves(result.indices[s] + 1e-5)[s] for s in states)
    if result.indexable:
        for price in random.uniform(result.indices.min() - 1, result.indices.max(), 6):
            assert np.array_equal(search.serves(price), price <= result.indices)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_a_slack_budget_gives_the_whittle_indices(discount):
    transitions, rewards = dense_arms(0, (2, 3), 12)
    result = pow_indices(transitions, rewards, dense_arms(1, (2, 3), 12)[1], [[1, 2, 3]] * 2, discount)
    assert result.indices == pytest.approx(whittle_indices(transitions, rewards, discount).indices, abs=1e-9)
    assert result.indexable.tolist() == [[True] * 3] * 2


@pytest.mark.parametrize(("share", "lifted"), [(0.25, 1), (0.3, 2), (0.5, 2), (1, 4)])
def test_a_minimum_share_lifts_the_best_states_by_the_cap(share, lifted):
    rates = np.array([1.0, 2, 3, 4])
    result = pow_indices(
        np.full((2, 4, 4), 0.25), [0 * rates, rates], [[1] * 4, [0] * 4], 1 - share, mu_max=7
    )
    assert result.indices == pytest.approx(rates + 7 * (rates > 4 - lifted))


def test_a_multichain_arm_gets_its_verdict():
    result = pow_indices(RESTED["transitions"], RESTED["rewards"], [[0] * 3, [1] * 3], 0.5, discount=1)
    assert result.verdict == "multichain"
    assert np.isfinite(result.indices).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"penalties": [0, 1]}, r"penalties must have shape \[2, 4\]"),
        ({"budget": np.nan}, "budget is nan"),
        ({"budget": [1, 2]}, "budget must have shape"),
        ({"mu_max": -1}, "mu_max"),
        ({"initial": [1, 1, 0, 0]}, "initial sums to 2"),
        ({"initial": 1}, "initial must have shape"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        pow_indices(
            PAPER["transitions"], PAPER["rewards"], **{"penalties": np.ones((2, 4)), "budget": 1, **change}
        )
