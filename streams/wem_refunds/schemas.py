"""JSON Schemas of the events and result rows. `python -m wem_refunds.schemas DIR` writes them."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import msgspec

from wem_refunds.engine import tables
from wem_refunds.engine.alerts import KINDS
from wem_refunds.events import EVENT_CLASSES, Event
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.results.messages import Checkpoint

Schema = dict[str, Any]
_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^\s*-?\d+(\.\d+)?([eE][+-]?\d+)?\s*$"}
_COLUMN_TYPES: dict[Any, Schema] = {
    tables.TEXT: {"type": "string"},
    tables.FLAG: {"type": "boolean"},
    tables.NUMBER: {"type": "number"},
    tables.COUNT: {"type": "integer"},
    tables.CODES: {"type": "array", "items": {"type": "string"}},
    tables.CENTS: {"type": "string", "pattern": r"^-?\d+\.\d\d$"},
}
_STAMP = {"type": "string", "pattern": r"^\d{4}-\d\d-\d\dT\d\d:[03]0:00\+08:00$"}
_NAMED_COLUMNS: dict[str, Schema] = {
    "status": {"enum": ["complete", "provisional"]},
    "interval": _STAMP,
    **dict.fromkeys(tables.ALERT_TIMES, _STAMP),
    "kind": {"enum": list(KINDS)},
    "trading_day": {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d$"},
    "month": {"type": "string", "pattern": r"^\d{4}-\d\d$"},
}
_FACILITY_CONDITIONS = [
    ("kind", "dsp", ["relevant_demand_mw", "min_load_mw", "max_hours"]),
    ("status", "unproven", ["required_level_mw"]),
]


def all_schemas() -> dict[str, Schema]:
    """Every schema, by its path within `schemas/`."""
    schemas = {f"events/{name}.json": event_schema(event_class) for name, event_class in EVENT_CLASSES.items()}
    schemas |= {f"results/{name}.json": row_schema(table) for name, table in tables.ALL_TABLES.items()}
    schemas["results/warnings.json"] = row_schema(tables.WARNINGS)
    schemas["results/runs.json"] = run_schema()
    schemas |= {"results/checkpoints.json": _generated(Checkpoint), "results/rejected.json": _generated(Rejection)}
    return {path: _DIALECT | schema for path, schema in schemas.items()}


def event_schema(event_class: type[Event]) -> Schema:
    schema = _generated(event_class)
    required = schema["required"]
    schema["properties"] = {name: _as_sent(form, name in required) for name, form in schema["properties"].items()}
    schema["required"] = ["type", *event_class.KEY]
    unless_retracted: Schema = {"required": [name for name in required if name not in schema["required"]]}
    if event_class.FINAL:
        schema["properties"]["retracted"] = {"enum": [False, None], "default": False}
    if event_class is EVENT_CLASSES["facility"]:
        unless_retracted["allOf"] = [
            {"if": _has(name, value), "then": {"required": needs}} for name, value, needs in _FACILITY_CONDITIONS
        ]
    if event_class is EVENT_CLASSES["outage_span"]:
        unless_retracted["anyOf"] = [_given("mw"), _given("remaining_mw")]
    return schema | {"if": _has("retracted", True), "else": unless_retracted}


def column_schemas(table: tables.Table) -> dict[str, Schema]:
    columns = {name: _NAMED_COLUMNS.get(name, _COLUMN_TYPES[dtype]) for name, dtype in table.schema.items()}
    return columns | {name: {"anyOf": [columns[name], {"type": "null"}]} for name in table.nullable}


def row_schema(table: tables.Table) -> Schema:
    """The schema of a result topic's message: a whole row, or a key with the status `withdrawn`."""
    columns = column_schemas(table)
    return {
        "title": table.name,
        "description": f"A message of the topic PREFIX.{table.topic}. Its key is {'|'.join(table.key)}.",
        "type": "object",
        "properties": {name: columns[name] for name in table.key} | {"version": {"type": "integer", "minimum": 0}},
        "required": [*table.key, "version"],
        "if": _has("status", tables.WITHDRAWN),
        "else": {"properties": {name: columns[name] for name in table.values}, "required": list(table.values)},
    }


def run_schema() -> Schema:
    """The schema of a settlement run's row, which is never withdrawn."""
    described = {name: row_schema(tables.RUNS)[name] for name in ("title", "description", "type")}
    return described | {"properties": column_schemas(tables.RUNS), "required": list(tables.RUNS.schema)}


def _generated(kind: type) -> Schema:
    # A definition keeps the name under which it was released, since others' schemas may refer to it.
    text = re.sub(r'(?<=["/])JournalDigest(?=")', "Proof", json.dumps(msgspec.json.schema(kind)))
    definitions: dict[str, Schema] = json.loads(text)["$defs"]
    schema = definitions.pop(kind.__name__)
    return schema | ({"$defs": definitions} if definitions else {})


def _given(name: str) -> Schema:
    return {"required": [name], "properties": {name: {"not": {"type": "null"}}}}


def _has(name: str, value: object) -> Schema:
    return {"properties": {name: {"const": value}}, "required": [name]}


def _as_sent(field: Schema, required: bool) -> Schema:
    """Widen a field's schema to what a producer may send: a number as a string, and null for an optional field."""
    notes = {key: field.pop(key) for key in ("description", "default") if key in field}
    forms = [form for form in field.get("anyOf", [field]) if form.get("type") != "null"]
    if "additionalProperties" in forms[0]:
        forms[0]["additionalProperties"] = _as_sent(forms[0]["additionalProperties"], required=False)
    if forms[0].get("type") in ("number", "integer"):
        forms.append(_NUMBER_AS_TEXT)
    if not required:
        forms.append({"type": "null"})
    return notes | (forms[0] if len(forms) == 1 else {"anyOf": forms})


if __name__ == "__main__":
    for name, content in all_schemas().items():
        target = Path(sys.argv[1], name)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(json.dumps(content, indent=2) + "\n", "utf-8")
