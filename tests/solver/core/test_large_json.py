import json
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic_core import from_json

from slotwise_solver.core import large_json
from slotwise_solver.core.large_json import in_pieces

PARSE = partial(from_json, allow_inf_nan=True)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda part: st.lists(part, max_size=4) | st.dictionaries(st.text(max_size=3), part, max_size=4),
)


def outcome(parse, text):
    try:
        return repr(parse(text))
    except ValueError as error:
        return str(error)


@given(DOCUMENTS, st.sampled_from([None, 1]), st.integers(0, 200), st.sampled_from(["", "", *',]"0\\']))
def test_the_pieces_give_what_the_whole_does_and_its_errors(document, indent, place, slip):
    text = json.dumps([document, {"a": document}], indent=indent)
    text = bytearray(text[:place] + slip + text[place:], "ascii")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(large_json, "PIECE_BYTES", 16)
        assert outcome(partial(in_pieces, PARSE), text) == outcome(PARSE, text)


def test_a_large_model_is_parsed_row_by_row():
    rows, sizes = [[n / 7 for n in range(600)]] * 600, []
    scenario = {"arms": [{"id": "a", "model": {"transitions": [rows, rows]}}]}

    def parse(text):
        sizes.append(len(text))
        return json.loads(text)

    assert in_pieces(parse, text := json.dumps(scenario)) == scenario
    assert max(sizes) < len(text) / 500
