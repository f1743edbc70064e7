"""From a request's body to a report, and to the digest by which a repeat is recognised."""

import json
import tracemalloc

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from slotwise_service.api.bodies import from_body, slot_report
from slotwise_service.base.errors import Problem
from slotwise_service.cells.digest import digest_of
from slotwise_solver.core.errors import Refusal
from slotwise_solver.protocol.parsing import parse_document

LEVELS = st.integers(0, 300)
IDS = st.text('ab1 ,:]}"\\é', max_size=3)
VALUES = st.sampled_from(
    [LEVELS, st.lists(LEVELS, min_size=2, max_size=2), LEVELS | st.lists(LEVELS, max_size=2)]
)
STATES = VALUES.flatmap(lambda value: st.lists(value, max_size=4) | st.dictionaries(IDS, value, max_size=4))


@st.composite
def bodies(draw):
    text = json.dumps({"slot": 1, "states": draw(STATES), "epoch": "e"}, ensure_ascii=False)
    at = draw(st.integers(0, len(text) * 2))
    return (text[:at] + draw(st.sampled_from('019 ,.-e"[]{}:')) * (at < len(text)) + text[at:]).encode()


def outcome(read, body):
    try:
        parsed = read(bytearray(body))
    except (Problem, Refusal) as error:
        return error.code
    return digest_of(parsed), parsed.fault is None


@settings(max_examples=600)
@given(bodies())
@example(b'{"states":{"a":1,"a":2}}')
@example(b'{"states":{"a":1},"states":{"b":2}}')
@example(b'{"states":{"a":1},"st\\u0061tes":null}')
@example(b'{"states":[007]}')
@example(b'{"states":[[],[]]}')
@example(b'{"states":[[[1]]]}')
@example(b'{"states":{"\xff":1}}')
@example(b'{"states":{"\\ud800":1}}')
def test_the_slow_pass_reads_what_the_decoder_reads(body):
    assert outcome(slot_report, body) == outcome(lambda text: parse_document(from_body(text)), body)


RELEASED_DIGESTS = {
    "5b70697fd6df1913490c19540fea4e49": {"slot": 4, "states": {"b": 7, "a": 15}},
    "6146c5626db9843dfb4045f7b3d8c7bf": {
        "states": {"a": [7, 15], "b": [0, 120]},
        "backlogs": {"a": 9},
        "epoch": 3,
    },
    "681f8cd534daf38b2c616969210bb5c0": {
        "roster": "t",
        "states": [1.5, None, [2, 3]],
        "unavailable": [7],
        "slot_part": 1,
        "capacities": {"x": 2.0},
    },
    "7114b4b292a209eaffe191e98b10c21a": {
        "feedback": [{"slot": 3, "acks": {"a": True}, "applied": {"a": "x"}}, {"rewards": {"a": -2}}]
    },
    "5c0357d8ad81c8144794ed9492d40174": {"states": {"a": "7", "b": "x"}, "feedback": {"applied": {"a": 1}}},
}


@pytest.mark.parametrize(("digest", "report"), RELEASED_DIGESTS.items())
def test_a_report_has_the_digest_that_is_in_stored_logs(digest, report):
    assert digest_of(slot_report(bytearray(json.dumps(report), "ascii"))).hex() == digest


@pytest.mark.parametrize("padding", [0, 2**22], ids=["small", "parsed in pieces"])
def test_a_body_with_a_byte_order_mark_is_the_same_report(new_cell, padding):
    (cell := new_cell()).add("ab", {"kind": "age", "success": 1})
    body = b'{"slot": 0, "states": {"a": 1, "b": 5}%b}' % (b" " * padding)
    first = cell.ok("POST", "/slots", body)
    assert first["assignments"] == {"b": "default"}
    assert cell.ok("POST", "/slots", b"\xef\xbb\xbf" + body) == first


def test_the_openapi_document_has_a_reports_fields_and_limits(service):
    schemas = service.http.get("/openapi.json").json()["components"]["schemas"]
    report = schemas["SlotReport"]
    assert report["additionalProperties"] is schemas["SlotFeedback"]["additionalProperties"] is False
    assert "rank" in report["properties"]["layers"]["description"]
    assert {"$ref": "#/components/schemas/SlotFeedback"} in report["properties"]["feedback"]["anyOf"]


def test_a_past_roster_takes_little_memory():
    reports = [
        parse_document({"slot": 0, "states": {f"gone-{n}": 1 for n in range(first, first + 100)}})
        for first in range(200)
    ]
    tracemalloc.start()
    digests = set(map(digest_of, reports))
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(digests) == 200
    assert kept < 200 * 4096
