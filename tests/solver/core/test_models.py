import numpy as np
import pytest

from slotwise_solver.core.models.mean_rewards import filled
from tests.arms import CHANNEL, CQI, CQI_TABLES, PAPER
from tests.cells import cell_of


def test_the_tables_are_modulation_order_times_code_rate():
    printed = {  # TS 38.214: bits a symbol, and the code rate in 1024ths
        "cqi": ([2] * 6 + [4] * 3 + [6] * 6, "78 120 193 308 449 602 378 490 616 466 567 666 772 873 948"),
        "cqi-256qam": (
            [2] * 3 + [4] * 3 + [6] * 5 + [8] * 4,
            "78 193 449 378 490 616 466 567 666 772 873 711 797 885 948",
        ),
        "cqi-low-se": (
            [2] * 8 + [4] * 3 + [6] * 4,
            "30 50 78 120 193 308 449 602 378 490 616 466 567 666 772",
        ),
    }
    for name, (orders, rates) in printed.items():
        assert CQI_TABLES[name] == pytest.approx(
            [0, *np.array(rates.split(), float) * orders / 1024], abs=1e-4
        )


@pytest.mark.parametrize(
    "model",
    [
        CQI,
        PAPER,
        {"kind": "age", "success": 0.6},
        {"kind": "queue", "success": 0.6, "arrival": 0.2},
        {"kind": "age", "success": {"x": 1, "y": 0}},
        {**CHANNEL, "availability": {"stay_if_served": 0.5, "stay_if_idle": 1, "down_slots": 2}},
    ],
)
def test_a_kind_knows_the_shape_of_its_tables(model):
    (cohort,) = cell_of([{"id": "a", "model": model}], resources={"x": 1, "y": 1}).cohorts
    assert cohort.model.kind.shape(("x", "y")) == cohort.model.tables().rewards.shape


def test_without_optimism_an_unseen_reward_follows_the_seen_ones():
    seen = np.array([[1, 1, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0]], float)
    optimistic = np.array([[0, -1, -2, 0, 0, 0], [9, 4, 9, 2, 9, 9]], float)
    assert filled(optimistic, seen > 0).tolist() == [[0, -1, -2, -3, -4, -5], [5, 4, 3, 2, 1, 0]]
