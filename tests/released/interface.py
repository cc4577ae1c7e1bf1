"""Describes the interface of whichever wem_refunds is on the path. To record a release:

PYTHONPATH=RELEASE/streams python -m tests.released.interface > tests/fixtures/interface/COMMIT.txt
"""

import asyncio
import pkgutil
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from importlib import import_module
from typing import Any, Literal, get_args, get_origin
from unittest.mock import MagicMock

import typer
from aiohttp import web
from aiohttp.test_utils import make_mocked_request
from prometheus_client.parser import text_string_to_metric_families

import wem_refunds
from tests.released.python_names import defined_in, describe_names, names_in
from tests.released.record import Record, Section, as_text
from wem_refunds import cli, topics
from wem_refunds.agents.lag import Lag
from wem_refunds.agents.worker import Worker
from wem_refunds.engine.tables import TABLES
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.rules.parameters import make_rules
from wem_refunds.schemas import Schema, all_schemas
from wem_refunds.settings import WebSettings, WorkerSettings
from wem_refunds.web.health import add_health_routes
from wem_refunds.web.openapi import openapi_document
from wem_refunds.web.site import add_site
from wem_refunds.web.source import WorkerSource


def describe(released: Record | None = None) -> Record:
    """With `released`, only its Python names are looked up."""
    return _commands() | _web() | _topics() | _schemas() | _python(released)


def _commands() -> Record:
    # In 6dc8eeb, `cli.app` is the app itself.
    app = cli.app if isinstance(cli.app, typer.Typer) else cli.app.make_app()
    record: Record = {}
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [own for own in command.params if own.param_type_name == "argument"]
        options = [own for own in command.params if own not in arguments]
        section = {f"argument {place}": _parameter(own) for place, own in enumerate(arguments, 1)}
        section |= {flag: _parameter(own) for own in options for flag in (*own.opts, *own.secondary_opts)}
        record[f"command {name}"] = section
    return record


def _parameter(own: Any) -> list[str]:
    variables = [own.envvar] if isinstance(own.envvar, str) else own.envvar or []
    traits = {"required": own.required, "repeats": own.multiple or own.nargs == -1}
    return [
        "switch" if getattr(own, "is_flag", False) else "value",
        *(word for word, has in traits.items() if has),
        *(f"={choice}" for choice in _choices(own.type_descriptor.annotation)),
        *(f"${variable}" for variable in variables),
    ]


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return [member.value for member in annotation]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _web() -> Record:
    """What a worker would serve. It is never started, and its connection is a stand-in."""
    worker, site = Worker(WorkerSettings(MagicMock(), make_rules({}))), web.Application()
    worker.lag = Lag(0, 0, 0)
    add_health_routes(site, worker)
    add_site(site, WorkerSource(worker), WebSettings(0))
    handlers = {route.resource.canonical: route.handler for route in site.router.routes() if route.method == "GET"}
    record: Record = {}
    for path in handlers:
        parameters = openapi_document()["paths"].get(path, {}).get("get", {}).get("parameters", [])
        record[f"route {path}"] = {own["name"]: ["required"] * own["required"] for own in parameters}

    scraped = asyncio.run(handlers["/metrics"](make_mocked_request("GET", "/metrics"))).body.decode()
    ours = (own for own in text_string_to_metric_families(scraped) if not own.name.startswith("process_"))
    return record | {"metrics": {own.name: [own.type] for own in ours}}


def _topics() -> Record:
    section: Section = {name: [] for name in topics.SETTINGS}
    for name, event_class in EVENT_CLASSES.items():
        section[event_class.TOPIC].append(name)
    for name, table in TABLES.items():
        section[table.topic] += [name, f"key={'|'.join(table.key)}"]
    return {"topics": section}


def _schemas() -> Record:
    record: Record = {}
    for path, schema in all_schemas().items():
        folder, name = path.removesuffix(".json").split("/")
        if folder == "events":
            record[f"event {name}"] = _event(schema)
            continue
        record[f"result {name}"] = _result(schema)
        record |= {f"result {name}.{part}": _result(own) for part, own in schema.get("$defs", {}).items()}
        # Checkpoints alone are never written as CSV.
        if name != "checkpoints":
            record[f"result {name}"]["(order)"] = list(TABLES[name].schema if name in TABLES else schema["properties"])
    return record


def _event(schema: Schema) -> Section:
    section = {name: _forms(own) for name, own in schema["properties"].items()}
    for name, word in _requirements(schema, "required"):
        section[name].append(word)
    return section


def _requirements(schema: Schema, word: str) -> Iterator[tuple[str, str]]:
    yield from ((name, word) for name in schema.get("required", ()))
    for part in schema.get("allOf", ()):
        yield from _requirements(part, word)
    for branch, link in (("then", "if"), ("else", "unless")):
        if branch in schema:
            condition = ",".join(f"{name}={own['const']}" for name, own in schema["if"]["properties"].items())
            yield from _requirements(schema[branch], f"required-{link}-{condition}")


def _result(schema: Schema) -> Section:
    """A field's forms are one word, since a form that is added can break a reader too."""
    parts = schema, schema.get("else", {})
    return {
        name: ["|".join(_forms(own)), *["always"] * (name in part.get("required", ()))]
        for part in parts
        for name, own in part.get("properties", {}).items()
    }


def _forms(field: Schema) -> list[str]:
    if "anyOf" in field:
        return [form for own in field["anyOf"] for form in _forms(own)]
    return [f"={value}" for value in field["enum"]] if "enum" in field else [field.get("type", "object")]


def _python(released: Record | None) -> Record:
    if released is None:
        found = (own.name for own in pkgutil.walk_packages(wem_refunds.__path__, "wem_refunds."))
        names = ["wem_refunds", *(name for name in found if name.split(".")[1] not in ("cli", "compat", "__main__"))]
        return {f"python {own.__name__}": describe_names(own, defined_in(own)) for own in map(import_module, names)}
    record: Record = {}
    for title, section in released.items():
        if title.startswith("python "):
            with suppress(ModuleNotFoundError):
                record[title] = describe_names(import_module(title.removeprefix("python ")), names_in(section))
    return record


if __name__ == "__main__":
    print("# Written by tests/released/interface.py from the release that it is named for. Never edit it.\n")
    print(as_text(describe()), end="")
