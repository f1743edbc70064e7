"""A cell whose users keep changing."""

import time

from slotwise_client import Client
from tests.arms import CQI


def test_a_cell_whose_users_outran_the_worker_gets_its_plan(service, new_cell):
    with Client(service.url, cell=new_cell().name) as cell:
        cell.configure(template={"model": CQI, "min_share": 0.01}, expire_after=1, wait=True)
        for first in range(60):
            cell.report(dict.fromkeys(range(first, first + 20), 5))
        deadline = time.monotonic() + 60
        while cell.cell()["status"] != "ready":
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert [arm["status"] for arm in cell.arms()] == ["ready"] * 20
