"""The quick way of reading a report, against the schema's."""

import json

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from slotwise_service.api.bodies import from_body, slot_report
from slotwise_service.base.errors import Problem
from slotwise_service.cells.digest import digest_of
from slotwise_solver.core.errors import Refusal
from slotwise_solver.protocol.salvage import read_report

LEVELS = st.integers(0, 300)
IDS = st.text('ab1 ,:]}"\\é', max_size=3)
VALUES = st.sampled_from(
    [LEVELS, st.lists(LEVELS, min_size=2, max_size=2), LEVELS | st.lists(LEVELS, max_size=2)]
)
STATES = VALUES.flatmap(lambda value: st.lists(value, max_size=4) | st.dictionaries(IDS, value, max_size=4))


@st.composite
def bodies(draw):
    separators = draw(st.sampled_from([(",", ":"), (", ", ": ")]))
    text = json.dumps(
        {"slot": 1, "states": draw(STATES), "epoch": "e"}, separators=separators, ensure_ascii=False
    )
    at = draw(st.integers(0, len(text) * 2))
    return (text[:at] + draw(st.sampled_from('019 ,.-e"[]{}:')) * (at < len(text)) + text[at:]).encode()


def outcome(read, body):
    try:
        told = read(bytearray(body))
    except (Problem, Refusal) as error:
        return error.code
    return digest_of(told), told.fault is None


@settings(max_examples=600)
@given(bodies())
@example(b'{"states":{"a":1,"a":2}}')
@example(b'{"states":{"a":1},"states":{"b":2}}')
@example(b'{"states":{"a":1},"st\\u0061tes":null}')
@example(b'{"states":[1 2]}')
@example(b'{"states":[007]}')
@example(b'{"states":[1000]}')
@example(b'{"states":[[],[]]}')
@example(b'{"states":[[[1]]]}')
@example(b'{"states":{"a":{"b":1}}}')
@example(b'{"states":[1,"x"]}')
@example(b'{"states":[12')
def test_it_reads_what_the_schema_reads(body):
    assert outcome(slot_report, body) == outcome(lambda text: read_report(from_body(text)), body)


def test_the_usual_report_takes_the_quick_way():
    states = slot_report(bytearray(b'{"slot": 4, "states": {"a": [7, 15], "b": [0, 120]}}')).request.states
    assert (states.ids[0], states.arrays.dtype, states.arrays.tolist()) == (
        ["a", "b"],
        np.uint8,
        [[7, 15], [0, 120]],
    )
