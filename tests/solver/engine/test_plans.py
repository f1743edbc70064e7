import numpy as np

from slotwise_solver.engine.plans import carry_over, go_live
from tests.cells import cell_of, plan_from


def test_a_plan_that_is_carried_over_is_as_one_laid_anew():
    def with_arms(ids):
        return cell_of([{"ids": list(ids), "model": {"kind": "unknown", "n_states": 3}}])

    plan = plan_from(cell := with_arms("abc"))
    live = go_live(cell, plan)
    for ids in ("abcd", "bcd", "cda"):  # in the end one comes back whose estimate the plan still has
        live, anew = carry_over(live, with_arms(ids)), go_live(with_arms(ids), plan)
        assert live.cell.ids == list(ids)
        np.testing.assert_array_equal(live.tables["index"], anew.tables["index"])
        for ours, theirs in zip(live.cell.cohorts, anew.cell.cohorts, strict=True):
            np.testing.assert_array_equal(ours.model.rewards, theirs.model.rewards)
