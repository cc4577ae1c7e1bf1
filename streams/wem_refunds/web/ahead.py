"""Handlers for the `outlook`, `cost` and `plan` routes."""

from collections.abc import Mapping
from typing import Any

import msgspec

from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code
from wem_refunds.outlook.cost import cost as cost_of
from wem_refunds.outlook.forecast import outlook as outlook_of
from wem_refunds.outlook.planning import plan as plan_of
from wem_refunds.web.answering import MarketRequest
from wem_refunds.web.tables import intervals_named


def outlook(asked: MarketRequest) -> dict[str, Any]:
    query = asked.request.query
    facility = clean_code(query["facility"]) if "facility" in query else None
    return _document(outlook_of(asked.market, asked.viewer, _number(query, "hours"), facility))


def cost(asked: MarketRequest) -> dict[str, Any]:
    query = asked.request.query
    return _document(cost_of(asked.market, clean_code(query["facility"]), *_period(query), asked.viewer))


def plan(asked: MarketRequest) -> dict[str, Any]:
    query = asked.request.query
    facility, hours, mw = clean_code(query["facility"]), _number(query, "hours") or 0, _number(query, "mw")
    kind, period = query.get("kind", "planned"), _period(query)
    return _document(plan_of(asked.market, facility, hours, *period, mw, kind, asked.viewer))


def _period(query: Mapping[str, str]) -> tuple[int, int]:
    return intervals_named(query["from"])[0], intervals_named(query["to"])[-1]


def _number(query: Mapping[str, str], name: str) -> float | None:
    try:
        return float(query[name]) if name in query else None
    except ValueError:
        raise BadValueError(f"{name} must be a number, not {query[name][:40]!r}") from None


def _document(answer: msgspec.Struct) -> dict[str, Any]:
    document: dict[str, Any] = msgspec.to_builtins(answer)
    return document
