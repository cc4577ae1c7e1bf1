"""The read-only JSON API. Each request is answered from one committed version of its market."""

import asyncio
import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import msgspec
import polars as pl
from aiohttp import web

from wem_refunds.audit.history import history
from wem_refunds.audit.subjects import Subject, subject_of
from wem_refunds.engine.events import clean_code
from wem_refunds.engine.tables import MONTHS, STATEMENTS, TABLES, Table
from wem_refunds.errors import BadValueError, NoSuchRowError
from wem_refunds.outputs.csv_text import write_csv
from wem_refunds.outputs.workbook import write_workbook
from wem_refunds.rules.time import stamp
from wem_refunds.web import views
from wem_refunds.web.openapi import XLSX, openapi_document, parameters_of
from wem_refunds.web.source import Published, Source
from wem_refunds.web.tables import TableQuery, intervals_named

Result = TypeVar("Result")
_MOST_WAITING = 32
_MARKET = "/api/markets/{market}"


class RefusalError(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def json_response(document: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), status=status, content_type="application/json")


class Api:
    """Calculation runs on two threads of its own, so that neither the agents nor the health checks wait for it."""

    def __init__(self, source: Source) -> None:
        self._source, self._waiting = source, 0
        self._threads = ThreadPoolExecutor(2, thread_name_prefix="web")

    def routes(self) -> list[web.RouteDef]:
        handlers: dict[str, Any] = {
            "/api/openapi.json": self._openapi,
            "/api/markets": self._markets,
            "/api/rejected": self._rejected,
            f"{_MARKET}/holders": self._about_market(self._holders),
            f"{_MARKET}/facility": self._about_market(self._facility),
            f"{_MARKET}/explanation": self._about_market(self._explanation),
            f"{_MARKET}/history": self._about_market(self._history),
            f"{_MARKET}/restatements": self._about_market(self._restatements),
            f"{_MARKET}/warnings": self._about_market(self._warnings),
            f"{_MARKET}/warnings.csv": self._warnings_csv,
            f"{_MARKET}/refund-ranges": self._about_market(self._refund_ranges),
            f"{_MARKET}/statements.xlsx": self._workbook,
            **{f"{_MARKET}/{name}": self._about_market(self._page) for name in TABLES},
            **{f"{_MARKET}/{name}.csv": self._csv for name in TABLES},
        }
        return [web.get(path, self._checked(path, handler)) for path, handler in handlers.items()]

    async def close(self, site: web.Application) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _checked(self, path: str, handler: Any) -> Any:
        """A mistyped filter must not quietly give every row."""
        known = parameters_of(path)

        async def checked(request: web.Request) -> Any:
            if unknown := sorted(request.query.keys() - known.keys()):
                raise BadValueError(
                    f"{unknown[0][:40]} is not a parameter here. They are: {', '.join(known) or 'none'}"
                )
            if absent := [name for name, required in known.items() if required and name not in request.query]:
                raise BadValueError(f"{absent[0]} is missing")
            return await handler(request)

        return checked

    async def _openapi(self, request: web.Request) -> web.Response:
        return json_response(openapi_document())

    async def _markets(self, request: web.Request) -> web.Response:
        source = self._source
        latest = {code: (views.latest_interval(own.market), own.version) for code, own in source.published().items()}
        markets = [{"market": code, "version": v, "latest": t and stamp(t)} for code, (t, v) in sorted(latest.items())]
        known = await asyncio.to_thread(source.all_markets) if source.state == "ready" else []
        elsewhere = [code for code in known if code not in latest and not source.owns(code)]
        status = {"state": source.state, "markets": markets, "elsewhere": elsewhere, "rejected": source.rejected_count}
        withheld = [{"market": code, "reason": reason} for code, reason in sorted(source.withheld().items())]
        return json_response(status | ({"withheld": withheld} if withheld else {}))

    async def _rejected(self, request: web.Request) -> web.Response:
        self._require_ready()
        return json_response({"rows": await self._heavy(self._source.rejections)})

    def _about_market(self, view: Callable[[Published, web.Request], dict[str, Any]]) -> Any:
        async def handler(request: web.Request) -> web.Response:
            own = await self._published(request)
            return await self._heavy(lambda: json_response({"version": own.version} | view(own, request)))

        return handler

    def _holders(self, own: Published, request: web.Request) -> dict[str, Any]:
        return views.holders_view(own.market, _at(request))

    def _facility(self, own: Published, request: web.Request) -> dict[str, Any]:
        return views.facility_view(own.market, clean_code(request.query["facility"]), _at(request))

    def _explanation(self, own: Published, request: web.Request) -> dict[str, Any]:
        subject = _subject(request)
        return {"explanation": subject.explain(own.market), "row": subject.row(own.market)}

    def _history(self, own: Published, request: web.Request) -> dict[str, Any]:
        subject = _subject(request)
        versions = history(subject, self._source.transitions(own.market.code, subject.intervals, own.version))
        return {
            "versions": [msgspec.to_builtins(v) | {"because": [*v.notes, *map(str, v.causes[:5])]} for v in versions]
        }

    def _restatements(self, own: Published, request: web.Request) -> dict[str, Any]:
        return {"rows": self._source.restatements(own.market.code)}

    def _warnings(self, own: Published, request: web.Request) -> dict[str, Any]:
        return {"rows": views.warnings_view(own.market).to_dicts()}

    def _refund_ranges(self, own: Published, request: web.Request) -> dict[str, Any]:
        return {"rows": views.refund_ranges_view(own.market)}

    async def _warnings_csv(self, request: web.Request) -> web.Response:
        market, text = (await self._published(request)).market, io.BytesIO()
        await self._heavy(lambda: write_csv(views.warnings_view(market), text))
        return web.Response(body=text.getvalue(), headers=_download("warnings.csv", "text/csv; charset=utf-8"))

    def _page(self, own: Published, request: web.Request) -> dict[str, Any]:
        rows, after = TableQuery.parse(_table(request), request.query).page(own.market)
        return {"rows": rows.to_dicts(), "next": after and str(request.rel_url.update_query(after=after))}

    async def _csv(self, request: web.Request) -> web.StreamResponse:
        own, table = await self._published(request), _table(request)
        pieces = TableQuery.parse(table, request.query).pieces(own.market)

        def as_csv(rows: pl.DataFrame | None, header: bool = False) -> bytes | None:
            if rows is None:
                return None
            write_csv(rows, text := io.BytesIO(), header)
            return text.getvalue()

        response = web.StreamResponse(headers=_download(f"{table.name}.csv", "text/csv; charset=utf-8"))
        chunk = await self._heavy(lambda: as_csv(table.empty(), header=True))
        await response.prepare(request)
        while chunk is not None:
            await response.write(chunk)
            chunk = await asyncio.get_running_loop().run_in_executor(self._threads, lambda: as_csv(next(pieces, None)))
        return response

    async def _workbook(self, request: web.Request) -> web.Response:
        own = await self._published(request)

        def workbook() -> bytes:
            period = {name: value for name, value in request.query.items() if name != "participant"}
            queries = TableQuery.parse(STATEMENTS, request.query), TableQuery.parse(MONTHS, period)
            sheets = {q.table.name: pl.concat([q.table.empty(), *q.pieces(own.market)]) for q in queries}
            write_workbook(sheets, file := io.BytesIO())
            return file.getvalue()

        return web.Response(body=await self._heavy(workbook), headers=_download("statements.xlsx", XLSX))

    async def _published(self, request: web.Request) -> Published:
        code = clean_code(request.match_info["market"])
        if own := self._source.published().get(code):
            return own
        self._require_ready()
        if fault := self._source.withheld().get(code):
            raise RefusalError(503, fault)
        if not self._source.owns(code) and code in await asyncio.to_thread(self._source.all_markets):
            raise RefusalError(
                421, f"another worker owns the market {code}. Ask the others: /api/markets lists each one's own"
            )
        raise NoSuchRowError(f"nothing has been published for a market {code}")

    def _require_ready(self) -> None:
        if self._source.state != "ready":
            raise RefusalError(503, f"this worker is {self._source.state}")

    async def _heavy(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= _MOST_WAITING:
            raise RefusalError(503, "too many requests are waiting")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self._waiting -= 1


def _table(request: web.Request) -> Table:
    return TABLES[request.path.rpartition("/")[2].removesuffix(".csv")]


def _at(request: web.Request) -> int | None:
    return intervals_named(request.query["at"])[-1] if "at" in request.query else None


def _subject(request: web.Request) -> Subject:
    when = request.query["when"]
    return subject_of(
        request.query["code"], when if len(when) <= len("2022-11-15") else stamp(intervals_named(when)[0])
    )


def _download(name: str, content_type: str) -> dict[str, str]:
    return {"Content-Type": content_type, "Content-Disposition": f'attachment; filename="{name}"'}
