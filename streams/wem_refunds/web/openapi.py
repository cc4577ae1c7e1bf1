"""The API's OpenAPI document. Each route checks its query parameters against this document."""

from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec

from wem_refunds.audit.facility_month import AMOUNTS
from wem_refunds.audit.history import RowVersion
from wem_refunds.audit.restatements import Restatement
from wem_refunds.audit.tree import Step
from wem_refunds.engine.tables import ALL_TABLES, FACTORS, INTERVALS, RUNS, STATEMENTS, WARNINGS, Table
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.outlook.cost import Cost
from wem_refunds.outlook.forecast import Outlook
from wem_refunds.outlook.planning import Plan
from wem_refunds.schemas import Schema, column_schemas
from wem_refunds.web.answering import XLSX
from wem_refunds.web.forecast_record import OUTCOMES
from wem_refunds.web.participant_routes import PARTICIPANTS_SEE
from wem_refunds.web.runs import DOCUMENTS, NOT_YET_ISSUED
from wem_refunds.web.source import FEEDS
from wem_refunds.web.tables import DEFAULT_LIMIT, MAX_LIMIT
from wem_refunds.web.timeline import MOST_DAYS, USUAL_DAYS
from wem_refunds.web.views import SERIES

_TEXT, _NUMBER, _WHOLE = ({"type": name} for name in ("string", "number", "integer"))
_MAYBE_TEXT, _MAYBE_NUMBER = ({"type": [name, "null"]} for name in ("string", "number"))
_WHEN = "An interval, a Trading Day (2022-11-15) or a month (2022-11)."
_PARAMETERS = {
    "from": f"{_WHEN} Included.",
    "to": f"{_WHEN} Included.",
    "facility": "A facility's code.",
    "participant": "A participant's code.",
    "limit": f"Rows a page: {DEFAULT_LIMIT:,} unless given, and at most {MAX_LIMIT:,}.",
    "after": "Set by the `next` link.",
    "at": "The last interval with results up to this one; by default, the latest.",
    "days": f"How many days, up to `at`: {USUAL_DAYS} unless given, and at most {MOST_DAYS}.",
    "code": "A facility, or with a month, a participant too. If a code is both, `facility:CODE` asks for the facility.",
    "when": "An interval, or a month.",
    "month": "A Trading Month (2022-11).",
    "hours": "A number of hours, such as 1.5.",
    "mw": "The size of the outage. By default, all of the facility.",
    "kind": "planned (the default), forced or consequential.",
    "run": "The number of one of the month's settlement runs.",
}
_ERRORS = {
    "400": "A parameter cannot be used.",
    "401": "The token is missing, wrong, expired or revoked.",
    "403": "The route needs an operator's token, or the request named a host other than this machine's own.",
    "404": "There is no such market or row.",
    "421": "Another worker owns the market.",
    "503": "The worker is not ready, is too busy, cannot read its file of tokens, or cannot calculate a run again.",
}


def _record(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties), "additionalProperties": False}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _get(summary: str, body: Schema | str, optional: tuple[str, ...] = (), required: tuple[str, ...] = ()) -> Schema:
    """`body` is a JSON schema, or the media type of a download."""
    parameters = [
        {"name": name, "in": "query", "required": name in required, "description": _PARAMETERS[name], "schema": _TEXT}
        for name in (*required, *optional)
    ]
    content = {body: {}} if isinstance(body, str) else {"application/json": {"schema": body}}
    error = {"application/json": {"schema": _ref("Error")}}
    errors = {status: {"description": meaning, "content": error} for status, meaning in _ERRORS.items()}
    return {
        "get": {
            "summary": summary,
            "parameters": parameters,
            "responses": {"200": {"description": "OK", "content": content}} | errors,
        }
    }


def _answer(kind: type) -> Schema:
    return {"allOf": [_ref(kind.__name__), {"properties": {"version": _WHOLE}, "required": ["version"]}]}


def _filters(table: Table) -> tuple[str, ...]:
    return ("from", "to", *(name for name in ("facility", "participant") if name in table.schema))


def _paths_over_time() -> dict[str, Schema]:
    def answer(**properties: Schema) -> Schema:
        heading = {"version": _WHOLE, "interval": _TEXT, "alert_factor": _NUMBER, "max_factor": _NUMBER}
        return _record(heading | properties)

    columns = _record({"interval": _list(_TEXT), "spare_mw": _list(_NUMBER), "factor": _list(_NUMBER)})
    timeline = answer(
        is_dynamic={"type": "boolean"},
        breakpoints_mw=_list(_NUMBER),
        row=_ref(INTERVALS.name),
        actual=columns,
        forecast=columns,
        provisional=_list(_record({"interval": _TEXT, "missing": _list(_TEXT)})),
    )
    cells = dict.fromkeys(("refund_factor", "outage_mw", "forced_mw", "refund"), _list(_MAYBE_NUMBER))
    facility = _record({"facility": _TEXT, "credits_mw": _NUMBER, **cells})
    heat_map = answer(starts=_list(_TEXT), intervals_per_column=_WHOLE, rows=_list(facility))
    errors = _or_null(_record(dict.fromkeys(("mean_error", "bias", "worst_error"), _NUMBER)))
    peaks: dict[str, Schema] = {"forecast_peak": _MAYBE_NUMBER, "actual_peak": _NUMBER}
    spike = _record({"start": _TEXT, "end": _TEXT, "outcome": {"enum": list(OUTCOMES)}, **peaks})
    record = answer(compared=_WHOLE, left_out=_WHOLE, spare_mw=errors, factor=errors, spikes=_list(spike))
    return {
        "timeline": _get("Spare capacity and the factor that is paid, actual and forecast", timeline, ("at", "days")),
        "heat-map": _get("Each facility's outages, factor and refunds", heat_map, ("at", "days", "participant")),
        "forecast-record": _get("The forecast's errors, and what became of each spike", record, ("at", "days")),
    }


def _market_paths() -> dict[str, Schema]:
    def versioned(**properties: Schema) -> Schema:
        return _record({"version": _WHOLE, **properties})

    series = {name: _list(_MAYBE_NUMBER) for name in SERIES}
    amounts: dict[str, Schema] = dict.fromkeys(("payments", "charged", "headroom"), _NUMBER)
    cap = {"capacity_year": _WHOLE, "to_month": _TEXT, **amounts, "group": _record(amounts)}
    trip: dict[str, Schema] = {
        "first": _TEXT,
        "last": _TEXT,
        "intervals": _WHOLE,
        "highest_factor": _NUMBER,
        "refund": _MAYBE_NUMBER,
    }
    run: dict[str, Schema] = {"first": _TEXT, "last": _TEXT, "mw": _NUMBER}
    span: dict[str, Schema] = dict.fromkeys(("id", "kind", "start", "end"), _TEXT)
    facility = versioned(
        row=_ref("Holder"),
        outage_window_from=_TEXT,
        eligibility_window_from=_TEXT,
        forced_outages=_list(_record(run)),
        obligation=_or_null(_ref("Step")),
        obligations=_list(_record(run)),
        deficits=_list(_record(run | {"cause": _TEXT})),
        windows=_list(_record(dict.fromkeys(("first_day", "last_day", "hours", "source", "mark"), _TEXT))),
        spans=_list(_record(span | {"mw": _MAYBE_NUMBER, "remaining_mw": _MAYBE_NUMBER})),
        series=_record({"interval": _list(_TEXT), **series}),
        cap=_or_null(_record(cap)),
        trip=_or_null(_record(trip)),
    )
    holders = versioned(interval=_TEXT, breakpoints_mw=_list(_NUMBER), holders=_list(_ref("Holder")))
    explanation = versioned(
        explanation=_ref("Step"),
        row={"anyOf": [_ref(FACTORS.name), _ref(STATEMENTS.name), _ref("FacilityMonth"), {"type": "null"}]},
    )
    row_version = {"allOf": [_ref("RowVersion"), {"properties": {"because": _list(_TEXT)}, "required": ["because"]}]}
    restatement = {"allOf": [_ref("Restatement"), {"properties": {"version": _WHOLE, "origin": _TEXT}}]}
    paths = {
        "holders": _get("Every holder in one interval, with when its eligibility lapses", holders, ("at",)),
        "facility": _get(
            "One facility's windows, annual cap, and the cost of a full trip", facility, ("at",), ("facility",)
        ),
        "explanation": _get(
            "A row's calculation as a tree: now, or as a run billed it", explanation, ("run",), ("code", "when")
        ),
        "history": _get("Each version of a row", versioned(versions=_list(row_version)), required=("code", "when")),
        "restatements": _get("The latest 500 restatements, newest first", versioned(rows=_list(restatement))),
        "warnings": _get("The warnings that stand", versioned(rows=_list(_record(column_schemas(WARNINGS))))),
        "warnings.csv": _get("The warnings as CSV", "text/csv"),
        "approximation": _get(
            "What the results rest on besides the rule text, if anything, and a key to the marks",
            versioned(premises=_list(_record(dict.fromkeys(("subject", "mark", "text"), _TEXT))), key=_TEXT),
        ),
        "refund-ranges": _get(
            "The statements whose refunds could rise once missing readings are in, and how high",
            versioned(rows=_list(_record(dict.fromkeys(("month", "participant", "refunds", "highest"), _TEXT)))),
        ),
        "statements.xlsx": _get("Statements and months as a workbook", XLSX, _filters(STATEMENTS)),
    }
    paths |= _paths_over_time()
    draft = {name: schema for name, schema in column_schemas(RUNS).items() if name not in NOT_YET_ISSUED}
    paths |= {
        "runs": _get(
            "What was billed, by month, run and participant",
            versioned(rows=_list(_record(column_schemas(RUNS)))),
            _filters(RUNS),
        ),
        "runs.csv": _get("The runs as CSV", "text/csv", _filters(RUNS)),
        "unbilled": _get(
            "The rows that closing each closed month again would adjust, and the months for which that is not known",
            versioned(rows=_list(_record(draft)), unknown=_list(_record({"month": _TEXT, "reason": _TEXT}))),
            _filters(RUNS),
        ),
        "corrections": _get(
            "The corrections behind a run, or with no run, behind what is unbilled",
            versioned(causes=_list(_TEXT)),
            ("run",),
            ("month",),
        ),
    }
    paths |= {
        "outlook": _get(
            "The forecast intervals after the last results: factors, refunds, the cost of a trip, and the alerts",
            _answer(Outlook),
            ("facility", "hours"),
        ),
        "plan": _get(
            "What an outage would cost at each start in a period, and the cheapest",
            _answer(Plan),
            ("mw", "kind"),
            ("facility", "hours", "from", "to"),
        ),
        "cost": _get(
            "What a facility's outages in a period cost its owner", _answer(Cost), required=("facility", "from", "to")
        ),
    }
    for format, content_type in DOCUMENTS.items():
        summary = "A participant's statement for a run: by default the month's last, or a draft if it was never closed"
        paths[f"statement.{format}"] = _get(summary, content_type.partition(";")[0], ("participant", "run"), ("month",))
    for name, table in ALL_TABLES.items():
        page = versioned(rows=_list(_ref(name)), next=_MAYBE_TEXT)
        paths[name] = _get(f"A page of {name}, sorted by key", page, (*_filters(table), "limit", "after"))
        paths[f"{name}.csv"] = _get(f"All of {name} as CSV", "text/csv", _filters(table))
    market = {"parameters": [{"name": "market", "in": "path", "required": True, "schema": _TEXT}]}
    return {f"/api/markets/{{market}}/{name}": market | path for name, path in paths.items()}


def _facility_month() -> Schema:
    owner = _record({"participant": _TEXT, **dict.fromkeys(AMOUNTS, _MAYBE_NUMBER)})
    heading = dict.fromkeys(("market", "month", "facility", "status"), _TEXT)
    return _record({**heading, "warm": {"type": "boolean"}, **dict.fromkeys(AMOUNTS, _NUMBER), "owners": _list(owner)})


def _with_access(path: str, described: Schema) -> Schema:
    seen = PARTICIPANTS_SEE.get(path, "Nothing: it is refused.")
    return described | {"get": described["get"] | {"description": f"What a participant's token sees: {seen}"}}


@cache
def openapi_document() -> Schema:
    _, generated = msgspec.json.schema_components(
        [Step, RowVersion, Restatement, Rejection, Outlook, Cost, Plan], ref_template="#/components/schemas/{name}"
    )
    standing: dict[str, Schema] = {
        "kind": _TEXT,
        "credits_mw": _NUMBER,
        "outage_mw": _NUMBER,
        "forced_mw": _NUMBER,
        "missing": {"type": "boolean"},
        "last_qualified": _MAYBE_TEXT,
        "lapses": _MAYBE_TEXT,
    }
    schemas = generated | {name: _record(column_schemas(table)) for name, table in ALL_TABLES.items()}
    schemas |= {"Holder": _record(column_schemas(FACTORS) | standing), "Error": _record({"error": _TEXT})}
    schemas["FacilityMonth"] = _facility_month()
    own_market = _record({"market": _TEXT, "version": _WHOLE, "latest": _MAYBE_TEXT})
    markets = _record({"state": _TEXT, "markets": _list(own_market), "elsewhere": _list(_TEXT)})
    markets["properties"]["feed"] = {"enum": list(FEEDS), "description": "Where the results come from."}
    markets["properties"]["rejected"] = _WHOLE | {"description": "How many events were. Always given to an operator."}
    markets["properties"]["participant"] = _TEXT | {"description": "Whose the token is, if it is a participant's."}
    markets["properties"]["withheld"] = _list(_record({"market": _TEXT, "reason": _TEXT}))
    paths = {
        "/api/openapi.json": _get("This document", {"type": "object"}),
        "/api/markets": _get("The server's state, its markets, and those that other workers own", markets),
        "/api/rejected": _get("The latest 500 rejections, newest first", _record({"rows": _list(_ref("Rejection"))})),
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "wem-refunds", "version": version("wem-refunds")},
        "paths": {path: _with_access(path, described) for path, described in (paths | _market_paths()).items()},
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{}, {"token": []}],
    }


def parameters_of(path: str) -> dict[str, bool]:
    """Each query parameter's name, and whether it is required."""
    described: list[dict[str, Any]] = openapi_document()["paths"][path]["get"]["parameters"]
    return {parameter["name"]: parameter["required"] for parameter in described}
