"""JSON Schemas, generated from the types that they describe."""

import json
from typing import Any

import msgspec

from edge.settings.model import Settings

SCHEMAS: dict[str, type] = {"settings": Settings}

_DRAFT = "http://json-schema.org/draft-07/schema#"  # the latest that every editor's YAML support reads


def json_schema(name: str) -> dict[str, Any]:
    (reference,), definitions = msgspec.json.schema_components([SCHEMAS[name]], ref_template="#/definitions/{name}")
    root = definitions.pop(reference["$ref"].rpartition("/")[2])
    schema: dict[str, Any] = _to_draft_7(
        {"$schema": _DRAFT, **root, "title": f"nosepoint {name}", "definitions": definitions}
    )
    return schema


def schema_text(name: str) -> str:
    return json.dumps(json_schema(name), indent=2, ensure_ascii=False)


def _to_draft_7(part: Any) -> Any:
    """msgspec writes draft 2020-12, which differs here only in how it describes a tuple."""
    if isinstance(part, list | tuple):
        return [_to_draft_7(item) for item in part]
    if not isinstance(part, dict):
        return part
    converted = {key: _to_draft_7(value) for key, value in part.items()}
    if "prefixItems" in converted:
        converted["items"] = converted.pop("prefixItems")
    return converted
