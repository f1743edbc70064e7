import pytest

from tests.cells import cell_of, live, relax
from tests.marks import slow
from tests.scenarios import study
from tests.simulations import learn, learner_of, simulate


@pytest.mark.parametrize(("name", "scale"), [("sensing-4", 10), slow("age-heterogeneous-2", 1)])
@pytest.mark.slow
def test_auto_learns_a_scenario_in_two_thousand_slots(name, scale):
    truth = study(name, scale)
    run = learn(truth, learner_of(truth), slots=3500)
    assert run.rewards[0, 2000:].mean() == pytest.approx(relax(truth).bound, rel=0.04)
    assert run.means.violation.max() < 0.005


@pytest.mark.slow
def test_a_changed_arm_is_learned_again():
    def cell(first, second):
        return cell_of(
            [
                {
                    "ids": [f"{n}.{k}" for k in range(3)],
                    "model": {"kind": "age", "success": dict(zip("xy", p, strict=True)), "cap": 10},
                }
                for n, p in enumerate((first, second))
            ],
            resources={"x": 1, "y": 1},
        )

    before, after = cell((0.9, 0.2), (0.2, 0.9)), cell((0.2, 0.9), (0.9, 0.2))
    served = learner_of(before)
    learn(before, served, slots=1200)
    assert learn(after, served, slots=1200).rewards[0, 600:].mean() == pytest.approx(
        relax(after).bound, rel=0.08
    )


@pytest.mark.slow
def test_a_channels_parameters_are_learned_from_its_acks():
    models = [
        {"kind": "channel", "p_good_to_bad": fade, "p_bad_to_good": recover}
        for fade, recover in ((0.05, 0.1), (0.7, 0.6), (0.3, 0.1))
    ]
    arms = [{"id": n, "model": model} for n, model in enumerate(models)]
    truth = cell_of(arms, capacity=2)
    served = learner_of(truth, knows_kinds=True)
    run = learn(truth, served, slots=2500)
    assert served.plan.cell.states.hidden.persistence[:2] == pytest.approx([0.85, -0.3], abs=0.12)
    known = simulate(live(arms, capacity=2), slots=2500, runs=8).rewards.mean()
    assert run.rewards[0, 500:].mean() == pytest.approx(known, rel=0.1)
