"""The type of each MQTT payload, and its JSON Schema, which is generated from that type."""

from typing import Any

import msgspec
from msgspec import inspect

from edge.alarms.payloads import AlarmAction, AlarmState, Command, Reply
from edge.health import Health, Offline
from edge.records import SCHEMA, AlarmChange, GridEvent, Record

PAYLOADS: dict[str, Any] = {
    "record": Record,  # on estimate and backfill
    "alarm": AlarmState,
    "event": AlarmChange | GridEvent | AlarmAction,
    "status": Health | Offline,
    "command": Command,
    "reply": Reply,
}

_DRAFT = "http://json-schema.org/draft-07/schema#"
_TIMES = ("time", "raised_time", "shelved_until")
_TIME_PATTERN = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$"


def payload_schema(name: str) -> dict[str, Any]:
    """What a gateway sends may gain fields. A command may not, since a gateway refuses what it does not know."""
    kinds = getattr(PAYLOADS[name], "__args__", [PAYLOADS[name]])
    references, definitions = msgspec.json.schema_components(kinds, ref_template="#/definitions/{name}")
    if name != "command":
        for kind in kinds:
            _describe_as_sent(inspect.type_info(kind), definitions)
    root = definitions.pop(kinds[0].__name__) if len(kinds) == 1 else {"type": "object", "oneOf": list(references)}
    return {"$schema": _DRAFT, **root, "title": f"nosepoint {name}", "definitions": definitions}


def _describe_as_sent(kind: inspect.Type, definitions: dict[str, Any]) -> None:
    """msgspec describes what it would accept. A gateway also sends every field that has a default."""
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            _describe_as_sent(member, definitions)
    elif isinstance(kind, inspect.DictType):
        _describe_as_sent(kind.value_type, definitions)
    elif isinstance(kind, inspect.StructType):
        definition = definitions[kind.cls.__name__]
        left_out = {field.name for field in msgspec.structs.fields(kind.cls) if field.default is msgspec.UNSET}
        definition["required"] = [name for name in definition["properties"] if name not in left_out]
        for field in kind.fields:
            described = definition["properties"][field.name]
            described.pop("default", None)
            if field.name == "schema":
                described["const"] = SCHEMA
            elif field.name == "online":
                described["const"] = field.default
            elif field.name in _TIMES:
                described["pattern"] = _TIME_PATTERN
            _describe_as_sent(field.type, definitions)
