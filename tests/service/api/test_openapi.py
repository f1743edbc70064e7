"""The OpenAPI document describes everything, and its examples work."""

import pytest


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


def test_every_request_has_an_example_and_every_reply_a_type(document):
    for name, operation in operations(document).items():
        bodies = operation.get("requestBody", {}).get("content", {}).values()
        assert not bodies or any("example" in body for body in bodies), name
        for status, reply in operation["responses"].items():
            assert status == "204" or all(form["schema"] for form in reply["content"].values()), name


def test_the_examples_work_in_order_and_give_the_reply_that_is_shown(document, new_cell):
    cell, known = new_cell(), operations(document)

    def send(name, form="application/json"):
        (method, path), operation = name.split(), known[name]
        for parameter in operation["parameters"]:
            if parameter["name"] == "id":
                (example,) = parameter["examples"].values()
                path = path.format(id=example["value"])
        body = operation["requestBody"]["content"][form]["example"] if method != "GET" else None
        query = {"wait": True} if "wait" in (each["name"] for each in operation["parameters"]) else {}
        return cell.ok(method, path.removeprefix("/cells/{cell}"), body, **query)

    send("PUT /cells/{cell}")
    send("POST /arms")
    decision = send("POST /slots")
    shown = known["POST /slots"]["responses"]["200"]["content"]["application/json"]["example"]
    assert decision == shown | {"plan_version": decision["plan_version"]}
    assert send("GET /arms/{id}")["model"]["kind"] == "flow"
    send("PUT /arms/{id}")
    applied = send("PUT /cells/{cell}/scenario")
    assert (applied["created"], applied["changed"], applied["unlisted"]) == (0, 0, 0)  # It is the same cell.
    assert [send("POST /transitions", form)["imported"] for form in ("text/csv", "application/json")] == [
        1,
        1,
    ]
    send("POST /cells/{cell}/retrain")
    assert send("PUT /cells/{cell}/pin")["pinned"]


def test_every_kind_of_model_has_an_example_that_registers(document, new_cell):
    schemas, cell = document["components"]["schemas"], new_cell()
    kinds = [each["$ref"].rpartition("/")[2] for each in schemas["ArmSpec"]["properties"]["model"]["oneOf"]]
    arms = [{"id": kind, "model": schemas[kind]["examples"][0]} for kind in kinds]
    assert cell.ok("POST", "/arms", arms)["created"] == len(kinds) > 1
