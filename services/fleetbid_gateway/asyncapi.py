"""The AsyncAPI document of the topics, generated from the event types and the services' handlers."""

import inspect
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic.json_schema import models_json_schema

from fleetbid import events
from fleetbid.events import EVENT_TYPES, Envelope, Event
from fleetbid.runtime.service import Service
from fleetbid.runtime.settings import Settings

_SCHEMAS = "#/components/schemas/"


def asyncapi_document(settings: Settings, services: Sequence[Service]) -> dict[str, Any]:
    models = [(model, "serialization") for model in (Envelope, *EVENT_TYPES.values())]
    _, schemas = models_json_schema(models, ref_template=_SCHEMAS + "{model}")  # type: ignore[arg-type]
    topics: dict[str, list[str]] = {}
    for name, kind in EVENT_TYPES.items():
        topics.setdefault(kind.topic, []).append(name)
    operations = {f"tell-{topic}": _operation("send", topic, names) for topic, names in topics.items()}
    for service in services:
        for topic, names in topics.items():
            if heard := list(filter(service.hears, names)):
                operations[f"{service.name}-hears-{topic}"] = _operation("receive", topic, heard)
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "fleetbid events", "version": version("fleetbid"), "description": events.__doc__},
        "defaultContentType": "application/json",
        "channels": {
            topic: {
                "address": settings.kafka_name(topic),
                "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
            }
            for topic, names in topics.items()
        },
        "operations": operations,
        "components": {
            "messages": {name: _message(kind) for name, kind in EVENT_TYPES.items()},
            "schemas": schemas["$defs"],
        },
    }


def _operation(action: str, topic: str, names: Sequence[str]) -> dict[str, Any]:
    messages = [{"$ref": f"#/channels/{topic}/messages/{name}"} for name in names]
    return {"action": action, "channel": {"$ref": f"#/channels/{topic}"}, "messages": messages}


def _message(kind: type[Event]) -> dict[str, Any]:
    name = kind.__name__
    own = {"type": {"const": name}, "version": {"const": kind.version}, "payload": {"$ref": _SCHEMAS + name}}
    return {
        "name": name,
        "description": inspect.cleandoc(kind.__doc__ or ""),
        "bindings": {"kafka": {"key": {"type": "string", "description": "The pool's id"}}},
        "payload": {"allOf": [{"$ref": f"{_SCHEMAS}Envelope"}, {"type": "object", "properties": own}]},
    }
