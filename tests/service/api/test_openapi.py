"""The OpenAPI document describes everything, and its examples work."""

import re

import pytest

# Each pattern of a field's name, with the word that its description must have.
UNITS = {
    r"(\w*(min|max|burst)_)?rate": "Mbit/s",
    r"\w+_ms|delays|level_ages": "ms",
    r"\w*seconds\w*": "seconds",
    r"time": "Unix seconds",
    r"backlogs?|bytes|delivered": "bytes",
    r"\w*(airtime|shares?|in_time)|error_rate": "part",
    r"\w+_wait|window|\w+_slots": "slots",
}
MEASURED = (
    r"(burst_|error_)?rate|\w*(airtime|in_time)|share|slice_shares|mean_\w+|(observed_)?reward|objective"
    r"|achieved|longest_wait|level|backlog|arms_short|arms_suspended|\w+ed_arms"
)
TIMES = r"`window_seconds`|since|over all|in that time|at its end|latest \d+th slot|last \d+|now|then"


@pytest.fixture(scope="module")
def document(service):
    return service.http.get("/openapi.json").json()


def operations(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def fields(part, place=""):
    """Every property of every schema within `part`, however deep, with the place where it lies."""
    if isinstance(part, dict | list):
        for key, inner in part.items() if isinstance(part, dict) else enumerate(part):
            if key == "properties":
                yield from ((f"{place}/{name}", field) for name, field in inner.items())
            yield from fields(inner, f"{place}/{key}")


def test_every_operation_parameter_and_field_has_a_description(document):
    parts = operations(document) | dict(fields(document))
    for name, operation in operations(document).items():
        parts |= {f"{name} {parameter['name']}": parameter for parameter in operation.get("parameters", ())}
    assert {"POST /slots explain", "GET /arms/{id} id", "/components/schemas/Flow/symbols"} <= parts.keys()
    assert [name for name, part in parts.items() if not part.get("description")] == []


def described(document, pattern):
    """The descriptions of the fields whose names match, by their places."""
    found = {
        place: field["description"]
        for place, field in fields(document)
        if re.fullmatch(pattern, place.rpartition("/")[2])
    }
    assert found
    return found


def lacking(descriptions, words):
    return [
        place for place, text in descriptions.items() if not re.search(rf"(?i)(?<!\w)({words})(?!\w)", text)
    ]


def test_every_quantity_names_its_unit_and_every_measured_figure_the_time_that_it_covers(document):
    assert [place for name, unit in UNITS.items() for place in lacking(described(document, name), unit)] == []
    assert lacking(described(document, MEASURED), TIMES) == []


def test_every_request_has_an_example_and_every_reply_a_type(document):
    for name, operation in operations(document).items():
        bodies = operation.get("requestBody", {}).get("content", {}).values()
        assert not bodies or any("example" in body for body in bodies), name
        for status, reply in operation["responses"].items():
            assert status == "204" or all(form["schema"] for form in reply["content"].values()), name


def test_the_examples_work_in_order_and_give_the_reply_that_is_shown(document, new_cell):
    cell, known = new_cell(), operations(document)
    unsent = {
        (name, form): body["example"]
        for name, operation in known.items()
        for form, body in operation.get("requestBody", {}).get("content", {}).items()
        if "example" in body
    }

    def send(name, form="application/json", **own):
        method, path = name.split()
        parameters = {parameter["name"]: parameter for parameter in known[name]["parameters"]}
        if "id" in parameters:
            (example,) = parameters["id"]["examples"].values()
            path = path.format(id=example["value"])
        body = None if method == "GET" else unsent.pop((name, form))
        query = {"wait": True} if "wait" in parameters else {}
        return cell.ok(method, path.removeprefix("/cells/{cell}"), body | own if own else body, **query)

    send("PUT /cells/{cell}")
    send("POST /arms")
    decision = send("POST /slots")
    shown = known["POST /slots"]["responses"]["200"]["content"]["application/json"]["example"]
    assert decision == shown | {"plan_version": decision["plan_version"]}
    assert send("GET /arms/{id}")["model"]["kind"] == "flow"
    send("PUT /arms/{id}")
    applied = send("PUT /cells/{cell}/scenario")
    assert (applied["created"], applied["changed"], applied["unlisted"]) == (0, 0, 0)  # It is the same cell.
    for form in ("text/csv", "application/json"):
        assert send("POST /transitions", form)["imported"] == 1
    version = send("POST /cells/{cell}/retrain")["plan_version"]
    assert (
        send("PUT /cells/{cell}/pin", version=version)["pinned"] == version
    )  # Each cell has its own versions.
    assert list(unsent) == [("PUT /cells/{cell}/knowledge", "application/octet-stream")]  # It names a file.


def test_every_kind_of_model_has_an_example_that_registers(document, new_cell):
    schemas, cell = document["components"]["schemas"], new_cell()
    kinds = [each["$ref"].rpartition("/")[2] for each in schemas["ArmSpec"]["properties"]["model"]["oneOf"]]
    arms = [{"id": kind, "model": schemas[kind]["examples"][0]} for kind in kinds]
    assert cell.ok("POST", "/arms", arms)["created"] == len(kinds) > 1
