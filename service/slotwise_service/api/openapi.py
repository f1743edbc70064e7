"""The parts of the OpenAPI document that FastAPI cannot see, since `bodies` reads the requests."""

from typing import Any

from fastapi import FastAPI
from msgspec.json import schema_components
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from slotwise_service.api.problems import MEDIA_TYPE, ProblemDocument
from slotwise_solver.core.cells.specs import ArmSpec, CellSpec, Scenario
from slotwise_solver.protocol.reports import SlotReport
from slotwise_solver.protocol.requests import Pinning, Retraining

_REFERENCE = "#/components/schemas/{model}"

_ARM = {"id": "ue-1", "model": {"kind": "throughput", "rates": "cqi"}, "min_share": 0.1}
_EXAMPLES: dict[type, Any] = {
    CellSpec: {"capacity": 2, "policy": "auto"},
    ArmSpec: _ARM,
    Scenario: {"cell": {"capacity": 2}, "arms": [_ARM]},
    Retraining: {"updates": 500},
    Pinning: {"version": 1},
    SlotReport: {"states": {"ue-1": 7}},
}

CREATED: dict[int | str, dict[str, Any]] = {
    201: {"description": "Created"},
    202: {"description": "Stored, but the wait for its plan ended first"},
}

LOG_FILES: dict[str, Any] = {
    "description": "A row for each transition",
    "content": {
        "text/csv": {
            "schema": {"type": "string"},
            "example": "arm,state,action,reward,penalty,next_state\nue-1,7,1,1.48,,9\n",
        },
        "application/x-ndjson": {"schema": {"type": "string"}},
    },
}

KNOWLEDGE_FILE: dict[str, Any] = {
    "description": "A safetensors file",
    "content": {
        "application/octet-stream": {
            "schema": {"type": "string", "format": "binary"},
            "example": "(the bytes that GET /cells/{cell}/knowledge gave)",
        }
    },
}

IMPORT_FILES: dict[str, Any] = LOG_FILES | {
    "content": LOG_FILES["content"]
    | {
        "application/json": {
            "schema": {"type": "array", "items": {"type": "object"}},
            "example": [{"arm": "ue-1", "state": 7, "action": 1, "next_state": 9}],
        }
    }
}


def _reference(shape: type) -> dict[str, Any]:
    return {"$ref": _REFERENCE.format(model=shape.__name__)}


def takes(shape: type, *, or_list: bool = False, required: bool = True) -> dict[str, Any]:
    schema = _reference(shape)
    if or_list:
        schema = {"anyOf": [schema, {"type": "array", "items": schema}]}
    content = {"application/json": {"schema": schema, "example": _EXAMPLES[shape]}}
    return {"requestBody": {"required": required, "content": content}}


def parameters(query: type[BaseModel]) -> dict[str, Any]:
    fields = query.model_json_schema()["properties"].items()
    return {"parameters": [{"name": name, "in": "query", "schema": schema} for name, schema in fields]}


def complete(app: FastAPI) -> None:
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        whole = generate()
        shapes = [shape for shape in (*_EXAMPLES, ProblemDocument) if issubclass(shape, BaseModel)]
        _, ours = models_json_schema([(shape, "validation") for shape in shapes], ref_template=_REFERENCE)
        schemas = whole["components"]["schemas"]
        schemas.update(ours["$defs"])
        schemas.update(schema_components([SlotReport], ref_template=_REFERENCE.format(model="{name}"))[1])
        del schemas["HTTPValidationError"], schemas["ValidationError"]
        problem = {
            "description": "A problem",
            "content": {MEDIA_TYPE: {"schema": _reference(ProblemDocument)}},
        }
        for path in whole["paths"].values():
            for operation in path.values():
                responses = operation["responses"]
                responses.pop("422", None)
                responses.update({"4XX": problem, "503": problem})
                for status in responses.keys() & map(str, CREATED):
                    responses[status]["content"] = responses["200"]["content"]
        return whole

    app.openapi = document  # type: ignore[method-assign]
