"""The file of what a cell has learned."""

import numpy as np
import pytest
import safetensors.numpy

from slotwise_solver import Scheduler
from tests.arms import PAPER
from tests.learning import World, ages, learner, unknown
from tests.marks import slow

MODELS, RESOURCES = [unknown(8, group="g"), unknown(8, group="g"), unknown(8)], {"x": 1, "y": 1}
CHANCES = [(0.9, 0.1), (0.9, 0.1), (0.1, 0.9)]


def models(cell):
    arms = cell.export(learned=True)["arms"]
    return np.array([arm["model"]["transitions"] for arm in arms])


@pytest.fixture(scope="module")
def teacher():
    cell = learner(MODELS, resources=RESOURCES)
    World(cell, 3).run(ages(CHANCES), 160)
    return cell


def test_it_follows_groups_ids_and_resources_by_name(teacher):
    arms = [{"id": id, "model": MODELS[n]} for id, n in ((2, 2), ("other", 0))]
    pupil = Scheduler({"cell": {"resources": {"y": 1, "x": 1}}, "arms": arms})
    pupil.replace_knowledge(teacher.knowledge())
    assert models(pupil) == pytest.approx(models(teacher)[[2, 0]][:, [0, 2, 1]], abs=0.03)
    assert pupil.report({2: 3, "other": 3}).assignments == {"2": "y", "other": "x"}


def test_an_empty_file_makes_a_cell_forget(teacher):
    pupil = learner(MODELS, resources=RESOURCES)
    empty = pupil.knowledge()
    pupil.replace_knowledge(teacher.knowledge())
    assert pupil.arm(0)["estimate"]
    pupil.replace_knowledge(empty)
    assert pupil.arm(0)["estimate"] is None


def edited(content):
    tensors = safetensors.numpy.load(content)
    tensors["counts/unknown 8 group:g/weights"][0] = np.nan
    return safetensors.numpy.save(tensors)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: content[:-9], "torn"),
        (lambda content: content + b"\n", "torn"),
        (lambda content: b"", "torn"),
        (lambda content: b'{"counts": {}}', "no safetensors file"),
        (lambda content: content[:-200] + bytes([content[-200] ^ 1]) + content[-199:], "checksum"),
        (edited, "checksum"),
        (lambda content: safetensors.numpy.save({"weight": np.ones(3)}), "not one that a cell's"),
    ],
)
def test_a_damaged_file_is_refused_and_changes_nothing(teacher, damage, cause):
    before = teacher.knowledge()
    with pytest.raises(ValueError, match=cause) as refusal:
        teacher.replace_knowledge(damage(before))
    assert (refusal.value.status, teacher.knowledge()) == (422, before)


@pytest.mark.parametrize(
    ("arms", "resources", "cause"),
    [
        ([unknown(9, group="g"), *MODELS[2:] * 2], RESOURCES, "'unknown 8', and the cell has 'unknown 9'"),
        (MODELS, {"x": 1, "z": 1}, "it is for the resources"),
        ([unknown(8, group="h")], RESOURCES, "learns none of its models"),
        ([], RESOURCES, "register arms"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(teacher, arms, resources, cause):
    with pytest.raises(ValueError, match=cause):
        learner(arms, resources=resources).replace_knowledge(teacher.knowledge())


@pytest.mark.parametrize(("policy", "options"), [("dip", {}), slow("deeppow", {"replay": "sampled"})])
def test_networks_go_on_where_they_were(policy, options):
    settings = {"policy": policy, "options": options | {"updates": 1}}
    settings |= {"resources": RESOURCES} if policy == "dip" else {}
    first, second = (learner([unknown(8, group="g")] * 4, **settings) for _ in range(2))
    World(first, 4).run(ages([(0.9, 0.3)] * 4), 40)
    first.retrain(150)
    assert second.replace_knowledge(first.knowledge())["updates"] == first.cell()["updates"] + 1
    ours, theirs = (np.array(list(cell.arm(0)["indices"].values())) for cell in (first, second))
    assert np.abs(theirs - ours).mean() < 0.05 * np.abs(ours).mean()
    with pytest.raises(ValueError, match="learns none"):
        learner([PAPER], **settings).replace_knowledge(first.knowledge())
