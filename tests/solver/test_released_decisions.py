import json
from pathlib import Path

import pytest

from tests.solver.released import digest

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_seeded_cells_decide_as_the_last_release_did(name):
    assert {policy: digest(name, policy) for policy in RELEASED[name]} == RELEASED[name]
