"""The routes of the read-only JSON API. Each request is answered from one committed version of its market."""

import asyncio
import io
from typing import Any

import msgspec
import polars as pl
from aiohttp import web
from aiohttp.typedefs import Handler

from wem_refunds.audit.history import history
from wem_refunds.audit.subjects import Subject, subject_of
from wem_refunds.audit.visibility import visible_restatements
from wem_refunds.billing.as_billed import AsBilled
from wem_refunds.engine.tables import ALL_TABLES, MONTHS, STATEMENTS, Table
from wem_refunds.errors import BadValueError, NoSuchRowError, RefundsError
from wem_refunds.events import clean_code
from wem_refunds.outputs.csv_text import write_csv
from wem_refunds.outputs.workbook import write_workbook
from wem_refunds.rules.time import stamp
from wem_refunds.web import ahead, lists, runs, views
from wem_refunds.web.access import NOT_NOW, RefusalError, viewer_of
from wem_refunds.web.answering import CSV, XLSX, MarketRequest, RequestRunner, download, json_response
from wem_refunds.web.forecast_record import forecast_record_view
from wem_refunds.web.heat_map import heat_map_view
from wem_refunds.web.openapi import openapi_document, parameters_of
from wem_refunds.web.participant_routes import MARKET
from wem_refunds.web.source import Source
from wem_refunds.web.tables import TableQuery, intervals_named
from wem_refunds.web.timeline import ChartPeriod, timeline_view

__all__ = ["Api", "RefusalError", "json_response"]


class Api:
    def __init__(self, source: Source) -> None:
        self._source, self._answering = source, RequestRunner(source)

    def routes(self) -> list[web.RouteDef]:
        as_json, about_market = self._answering.as_json, self._answering.about_market
        of_a_market: dict[str, Handler] = {
            "holders": as_json(_holders),
            "facility": as_json(_facility),
            "timeline": as_json(lambda asked: timeline_view(_stretch(asked), asked.viewer)),
            "heat-map": as_json(_heat_map),
            "forecast-record": as_json(lambda asked: forecast_record_view(_stretch(asked))),
            "explanation": as_json(_explanation),
            "history": as_json(self._history),
            "restatements": as_json(self._restatements),
            "warnings": as_json(_warnings),
            "warnings.csv": about_market(_warnings_csv),
            "approximation": as_json(lambda asked: lists.approximation_view(asked.market)),
            "refund-ranges": as_json(_refund_ranges),
            "outlook": as_json(ahead.outlook),
            "cost": as_json(ahead.cost),
            "plan": as_json(ahead.plan),
            "runs": as_json(runs.runs),
            "runs.csv": about_market(runs.runs_csv),
            "unbilled": as_json(runs.unbilled),
            "corrections": as_json(runs.corrections),
            **{f"statement.{format}": about_market(runs.statement) for format in runs.DOCUMENTS},
            "statements.xlsx": about_market(_workbook),
            **{name: as_json(_page) for name in ALL_TABLES},
            **{f"{name}.csv": self._csv for name in ALL_TABLES},
        }
        handlers: dict[str, Handler] = {
            "/api/openapi.json": self._openapi,
            "/api/markets": self._markets,
            "/api/rejected": self._rejected,
            **{f"{MARKET}/{name}": handler for name, handler in of_a_market.items()},
        }
        return [web.get(path, _checked(path, handler)) for path, handler in handlers.items()]

    async def close(self, site: web.Application) -> None:
        self._answering.threads.shutdown(wait=False, cancel_futures=True)

    async def _openapi(self, request: web.Request) -> web.Response:
        return json_response(openapi_document())

    async def _markets(self, request: web.Request) -> web.Response:
        source, viewer = self._source, viewer_of(request)
        published = {code: entry for code, entry in sorted(source.published().items()) if viewer.sees_market(code)}
        latest = {code: (views.latest_interval(entry.market), entry.version) for code, entry in published.items()}
        markets = [{"market": code, "version": v, "latest": t and stamp(t)} for code, (t, v) in latest.items()]
        known = await asyncio.to_thread(source.all_markets) if source.state == "ready" else []
        elsewhere = [code for code in filter(viewer.sees_market, known) if code not in latest and not source.owns(code)]
        withheld = [
            {"market": code, "reason": NOT_NOW if viewer.participant else reason}
            for code, reason in sorted(source.withheld().items())
            if viewer.sees_market(code)
        ]
        status = {"state": source.state, "feed": source.feed, "markets": markets, "elsewhere": elsewhere}
        whose = {"participant": viewer.participant} if viewer.participant else {"rejected": source.rejected_count}
        return json_response(status | whose | ({"withheld": withheld} if withheld else {}))

    async def _rejected(self, request: web.Request) -> web.Response:
        self._answering.require_ready()
        return json_response({"rows": await self._answering.heavy(self._source.rejections)})

    def _history(self, asked: MarketRequest) -> dict[str, Any]:
        subject = _subject(asked)
        try:
            transitions = self._source.transitions(asked.market.code, subject.intervals, asked.version)
            versions = list(history(subject, transitions))
        except NoSuchRowError as error:
            # The message describes what the journal lacks. As a `RefundsError`, it is hidden from participants.
            raise (RefundsError(error) if asked.viewer else error) from None
        return {
            "versions": [msgspec.to_builtins(v) | {"because": [*v.notes, *map(str, v.causes[:5])]} for v in versions]
        }

    def _restatements(self, asked: MarketRequest) -> dict[str, Any]:
        return {"rows": visible_restatements(self._source.restatements(asked.market.code), asked.viewer)}

    async def _csv(self, request: web.Request) -> web.StreamResponse:
        asked, table, threads = await self._answering.asked(request), _table(request), self._answering.threads
        pieces = TableQuery.parse(table, request.query, asked.viewer).pieces(asked.market)

        def as_csv(rows: pl.DataFrame | None, header: bool = False) -> bytes | None:
            if rows is None:
                return None
            write_csv(rows, text := io.BytesIO(), header)
            return text.getvalue()

        response = web.StreamResponse(headers=download(f"{table.name}.csv", CSV))
        chunk = await self._answering.heavy(lambda: as_csv(table.empty(), header=True))
        await response.prepare(request)
        while chunk is not None:
            await response.write(chunk)
            chunk = await asyncio.get_running_loop().run_in_executor(threads, lambda: as_csv(next(pieces, None)))
        return response


def _checked(path: str, handler: Handler) -> Handler:
    """Wrap a handler to refuse unknown or missing parameters. A mistyped filter must not quietly give every row."""
    known = parameters_of(path)

    async def checked(request: web.Request) -> web.StreamResponse:
        if unknown := sorted(request.query.keys() - known.keys()):
            raise BadValueError(f"{unknown[0][:40]} is not a parameter here. They are: {', '.join(known) or 'none'}")
        if absent := [name for name, required in known.items() if required and name not in request.query]:
            raise BadValueError(f"{absent[0]} is missing")
        return await handler(request)

    return checked


def _holders(asked: MarketRequest) -> dict[str, Any]:
    return views.holders_view(asked.market, _at(asked), asked.viewer)


def _facility(asked: MarketRequest) -> dict[str, Any]:
    return views.facility_view(asked.market, clean_code(asked.request.query["facility"]), _at(asked), asked.viewer)


def _stretch(asked: MarketRequest) -> ChartPeriod:
    return ChartPeriod.of(asked.market, _at(asked), asked.request.query.get("days"))


def _heat_map(asked: MarketRequest) -> dict[str, Any]:
    query = asked.request.query
    participant = clean_code(query["participant"]) if "participant" in query else None
    return heat_map_view(_stretch(asked), participant, asked.viewer)


def _explanation(asked: MarketRequest) -> dict[str, Any]:
    subject, number = _subject(asked), runs.run_number(asked)
    if number:
        billed = AsBilled(asked.books, subject, number)
        return {"explanation": billed.explanation(), "row": subject.row(billed.market)}
    return {"explanation": subject.explain(asked.market), "row": subject.row(asked.market)}


def _warnings(asked: MarketRequest) -> dict[str, Any]:
    return {"rows": lists.warnings_view(asked.market, asked.viewer).to_dicts()}


def _warnings_csv(asked: MarketRequest) -> web.Response:
    write_csv(lists.warnings_view(asked.market, asked.viewer), text := io.BytesIO())
    return web.Response(body=text.getvalue(), headers=download("warnings.csv", CSV))


def _refund_ranges(asked: MarketRequest) -> dict[str, Any]:
    return {"rows": lists.refund_ranges_view(asked.market, asked.viewer)}


def _page(asked: MarketRequest) -> dict[str, Any]:
    request = asked.request
    rows, after = TableQuery.parse(_table(request), request.query, asked.viewer).page(asked.market)
    return {"rows": rows.to_dicts(), "next": after and str(request.rel_url.update_query(after=after))}


def _workbook(asked: MarketRequest) -> web.Response:
    query = asked.request.query
    period = {name: value for name, value in query.items() if name != "participant"}
    queries = TableQuery.parse(STATEMENTS, query, asked.viewer), TableQuery.parse(MONTHS, period, asked.viewer)
    sheets = {
        table_query.table.name: pl.concat([table_query.table.empty(), *table_query.pieces(asked.market)])
        for table_query in queries
    }
    write_workbook(sheets, file := io.BytesIO())
    return web.Response(body=file.getvalue(), headers=download("statements.xlsx", XLSX))


def _table(request: web.Request) -> Table:
    return ALL_TABLES[request.path.rpartition("/")[2].removesuffix(".csv")]


def _at(asked: MarketRequest) -> int | None:
    return intervals_named(asked.request.query["at"])[-1] if "at" in asked.request.query else None


def _subject(asked: MarketRequest) -> Subject:
    code, when = asked.request.query["code"], asked.request.query["when"]
    return subject_of(code, when if len(when) <= len("2022-11-15") else stamp(intervals_named(when)[0]), asked.viewer)
