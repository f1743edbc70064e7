"""The parts of the OpenAPI document that FastAPI cannot see, since `bodies` reads the requests."""

from typing import Any

from fastapi import FastAPI
from msgspec.json import schema_components
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from slotwise_service.api import examples
from slotwise_service.api.problems import MEDIA_TYPE, ProblemDocument
from slotwise_solver.core.models import KINDS
from slotwise_solver.protocol.reports import SlotReport

_REFERENCE = "#/components/schemas/{model}"

CREATED: dict[int | str, dict[str, Any]] = {
    201: {"description": "Created"},
    202: {"description": "Stored, but the wait for its plan ended first"},
}

LOG_FILES: dict[str, Any] = {
    "description": "A row for each transition: the `arm`'s id, its `state` in a slot, the `action` (0 for "
    "not served, or a resource's number from 1), that slot's `reward` and `penalty` if they are known, and "
    "the `next_state`.",
    "content": {
        "text/csv": {
            "schema": {"type": "string"},
            "example": "arm,state,action,reward,penalty,next_state\nue-2.data,7,1,1.48,,9\n",
        },
        "application/x-ndjson": {"schema": {"type": "string"}},
    },
}

KNOWLEDGE_FILE: dict[str, Any] = {
    "description": "All that a cell has learned, as a safetensors file.",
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
            "example": [{"arm": "ue-2.data", "state": 7, "action": 1, "next_state": 9}],
        }
    }
}


def _reference(shape: type) -> dict[str, Any]:
    return {"$ref": _REFERENCE.format(model=shape.__name__)}


def takes(shape: type, *, or_list: bool = False, required: bool = True) -> dict[str, Any]:
    schema, example = _reference(shape), examples.REQUESTS[shape]
    if or_list:
        schema, example = {"anyOf": [schema, {"type": "array", "items": schema}]}, examples.ARMS
    content = {"application/json": {"schema": schema, "example": example}}
    return {"requestBody": {"required": required, "content": content}}


def parameters(query: type[BaseModel]) -> dict[str, Any]:
    fields = query.model_json_schema()["properties"].items()
    return {
        "parameters": [
            {"name": name, "in": "query", "description": schema.get("description"), "schema": schema}
            for name, schema in fields
        ]
    }


def complete(app: FastAPI) -> None:
    generate = app.openapi

    def document() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        whole = generate()
        shapes = [shape for shape in (*examples.REQUESTS, ProblemDocument) if issubclass(shape, BaseModel)]
        _, ours = models_json_schema([(shape, "validation") for shape in shapes], ref_template=_REFERENCE)
        schemas = whole["components"]["schemas"]
        schemas.update(ours["$defs"])
        schemas.update(schema_components([SlotReport], ref_template=_REFERENCE.format(model="{name}"))[1])
        del schemas["HTTPValidationError"], schemas["ValidationError"]
        whole["info"]["description"] = examples.INTRODUCTION
        decided = whole["paths"]["/slots"]["post"]["responses"]["200"]
        decided["content"]["application/json"]["example"] = examples.DECISION
        for model in examples.MODELS:
            schemas[KINDS[model["kind"]].__name__]["examples"] = [model]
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
