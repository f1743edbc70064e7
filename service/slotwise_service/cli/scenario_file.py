"""Reading a scenario file, in JSON or YAML, as editors and shells save one."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML, MappingNode, SequenceNode
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from slotwise_service.base.csv_tables import decode
from slotwise_service.base.errors import CommandError
from slotwise_service.base.json_records import once_each
from slotwise_solver.core.cells.specs import Scenario
from slotwise_solver.core.schema import explain

_MOST_VALUES = 2**24
_LOCATED_CHARACTERS = 2**19  # finding a line in a longer file would take many seconds


class _AsWritten(SafeConstructor):
    """An id such as 007, 0x4601 or 2026-01-05 stays the text that it is."""

    def integer(self, node: Any) -> int | str:
        return int(node.value) if re.fullmatch(r"[-+]?(0|[1-9]\d*)", node.value) else str(node.value)


_AsWritten.add_constructor("tag:yaml.org,2002:int", _AsWritten.integer)
_AsWritten.add_constructor("tag:yaml.org,2002:timestamp", _AsWritten.construct_yaml_str)


def _yaml() -> YAML:
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _AsWritten
    return reader


def read_scenario(path: Path) -> Scenario:
    text = ""
    try:
        text = re.sub(r"\r\n?", "\n", decode(path.read_bytes()).rstrip("\x1a\0"))
        text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
        if not text.strip():
            raise ValueError("it is empty")
        return Scenario.model_validate(_document(text, path.suffix.lower()))
    except OSError as error:
        cause = str(error.strerror)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: not JSON: {error.msg}"
    except MarkedYAMLError as error:
        mark, problem = error.problem_mark or error.context_mark, " ".join(str(error.problem).split())[:200]
        cause = f"line {mark.line + 1}, column {mark.column + 1}: not YAML: {problem}"
        cause += "; indent with spaces, not tabs" * ("\\t" in problem)
    except ValidationError as error:
        faults = error.errors(include_url=False)
        cause = _line(text, faults[0]["loc"]) + explain(faults)
    except RecursionError:
        cause = "it is nested too deeply"
    except (YAMLError, ValueError, TypeError) as error:
        cause = str(error).splitlines()[0]
    raise CommandError(f"{path}: {cause}")


def _document(text: str, suffix: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=once_each)
    except json.JSONDecodeError:
        if suffix == ".json" or (suffix not in (".yaml", ".yml") and text.lstrip().startswith("{")):
            raise
    document = _yaml().load(text)
    if _values(document, {}) > _MOST_VALUES:
        raise ValueError(
            f"its aliases expand to over {_MOST_VALUES:,} values; use `ids` for arms that are alike"
        )
    return document


def _values(document: Any, counted: dict[int, int]) -> int:
    """How many values the document has once its aliases are expanded. `counted` caches that by `id`."""
    if not isinstance(document, dict | list):
        return 1
    if id(document) not in counted:
        parts = document.values() if isinstance(document, dict) else document
        counted[id(document)] = 1 + sum(_values(part, counted) for part in parts)
    return counted[id(document)]


def _line(text: str, place: Sequence[int | str]) -> str:
    """Where a field is, or the nearest one around it, as "line 7: ". JSON reads as YAML."""
    with suppress(YAMLError, AssertionError):
        if len(text) <= _LOCATED_CHARACTERS and (node := _yaml().compose(text.replace("\t", " "))):
            line = node.start_mark.line
            for step in place:
                if isinstance(node, SequenceNode) and isinstance(step, int):
                    node = node.value[step]
                    line = node.start_mark.line
                elif isinstance(node, MappingNode):
                    for key, value in node.value:
                        if key.value == step:
                            node, line = value, key.start_mark.line
            return f"line {line + 1}: "
    return ""
