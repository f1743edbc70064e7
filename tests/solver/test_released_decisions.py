import json
from pathlib import Path

import pytest

from tests.solver.released import digest

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_seeded_cells_decide_as_the_last_release_did(name):
    assert not [policy for policy, ways in RELEASED[name].items() if digest(name, policy) not in ways.split()]
