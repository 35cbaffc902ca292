"""The public surface as five JSON documents, and what each promises."""

import dataclasses
import inspect
import json
from enum import EnumType
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel

from fleetbid.runtime.settings import FromEnvironment
from fleetbid_cli.main import app
from fleetbid_gateway.app import create_app
from fleetbid_gateway.asyncapi import asyncapi_document
from fleetbid_platform.wiring import routers, services
from tests.release.compatibility import breaks, resolved

SNAPSHOTS = Path(__file__).parent / "snapshots"
ADDITIONS = Path(__file__).parent / "additions.json"
NAMES = ("openapi", "asyncapi", "commands", "settings", "library")
PUBLIC_MODULES = ("fleetbid_bidding.strategies", "fleetbid_studies.library")
PUBLIC_MEMBERS = {
    "Backtest": "summary report days months quarter_hours orders bids scores",
    "Strategy": "risk limit orders",
    "Expectation": "median chance",
}
"""Beside each class's fields, as docs/library.md names them."""


def snapshot(name):
    return json.loads((SNAPSHOTS / f"{name}.json").read_text())


def additions(name, document):
    """What has been added since the release, whose own snapshots never change."""
    the_other_way = breaks(promises(name, document), promises(name, snapshot(name)))
    return sorted({line.removesuffix(" is gone") for line in the_other_way if not line.endswith(" may now be missing")})


def recorded_additions():
    return json.loads(ADDITIONS.read_text())


def documents(platform):
    found = {
        "openapi": create_app(platform, routers(), services).openapi(),
        "asyncapi": asyncapi_document(platform.settings, services()),
        "commands": dict(_commands(typer.main.get_command(app), "fleetbid")),
        "settings": dict(sorted(_settings())),
        "library": dict(_library()),
    }
    return json.loads(json.dumps(found, default=str))


def promises(name, document):
    """In the form that `breaks` compares."""
    if name == "openapi":
        return dict(_routes(document))
    if name == "asyncapi":
        # An event is read by users' programs, and one that is stored must still be read by the services.
        messages = resolved(document["components"]["messages"], document)
        topics = {kind: channel["address"] for channel in document["channels"].values() for kind in channel["messages"]}
        return {
            f"{topics[kind]} {kind} {part}": {"takes": schema, "gives": schema}
            for kind, message in messages.items()
            for part, schema in zip(("envelope", "event"), message["payload"]["allOf"], strict=True)
        }
    return {key: {"takes": schema} for key, schema in document.items()}


def _object(properties, required=()):
    return {"type": "object", "properties": properties, "required": sorted(required)}


def _routes(document):
    for path, operations in resolved(document["paths"], document).items():
        for method, operation in operations.items():
            route, parameters = f"{method.upper()} {path}", operation.get("parameters", ())
            required = [one["name"] for one in parameters if one.get("required")]
            yield route, {"takes": _object({one["name"]: one["schema"] for one in parameters}, required)}
            for kind, body in operation.get("requestBody", {}).get("content", {}).items():
                yield f"{route} {kind}", {"takes": body["schema"]}
            for status, reply in operation["responses"].items():
                for kind, body in reply.get("content", {}).items():
                    yield f"{route} {status} {kind}", {"gives": body.get("schema", {})}


def _commands(command, name):
    properties, required = {}, []
    for position, option in enumerate(command.params):
        schema = {"type": "boolean" if getattr(option, "is_flag", False) else "string", "default": option.default}
        if isinstance(kind := option.type_descriptor.annotation, EnumType):
            schema["enum"] = list(kind)
        schema |= {f"{end}imum": getattr(option, end) for end in ("min", "max") if getattr(option, end) is not None}
        if not option.multiple and option.nargs == 1:
            schema["maxItems"] = 1
        names = [*option.opts, *option.secondary_opts] if option.opts[0].startswith("-") else [f"argument {position}"]
        properties |= dict.fromkeys(names, schema)
        required += names[:1] * option.required
    yield name, _object(properties, required)
    for word, below in sorted(getattr(command, "commands", {}).items()):
        yield from _commands(below, f"{name} {word}")


def _settings():
    for kind in FromEnvironment.__subclasses__():
        schema = kind.model_json_schema()
        for name, one in resolved(schema["properties"], schema).items():
            yield f"FLEETBID_{name.upper()}", one


def _library():
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}", _signature(thing)
            for member in PUBLIC_MEMBERS.get(name, "").split():
                yield f"{module.__name__}.{name}.{member}", _signature(getattr(thing, member))


def _signature(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return resolved(schema := thing.model_json_schema(), schema)
    if not (inspect.isfunction(thing) or (inspect.isclass(thing) and dataclasses.is_dataclass(thing))):
        return {}
    properties, required = {}, []
    for position, (name, one) in enumerate(inspect.signature(thing).parameters.items()):
        properties[name] = {"position": position} if one.kind is not one.KEYWORD_ONLY else {}
        if one.default is one.empty:
            required += [name] * (one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL))
        elif not callable(one.default):
            properties[name]["default"] = repr(one.default)
    return _object(properties, required)
