"""Helpers for all routes: finding a request's market, calculating off the event loop, and building responses."""

import asyncio
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import quote

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from wem_refunds.billing.books import Books
from wem_refunds.engine.market import Market
from wem_refunds.errors import NoSuchRowError
from wem_refunds.events import clean_code
from wem_refunds.web.access import NOT_NOW, RefusalError, viewer_of
from wem_refunds.web.source import Source

Result = TypeVar("Result")
CSV = "text/csv; charset=utf-8"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MOST_WAITING = 32


@dataclass(frozen=True)
class MarketRequest:
    """A request about one committed version of a market. `viewer` is the participant who asks, if one does."""

    request: web.Request
    market: Market
    version: int
    viewer: str | None
    source: Source

    @property
    def books(self) -> Books:
        return self.source.books(self.market, self.version)


def json_response(document: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), status=status, content_type="application/json")


def download(name: str, content_type: str) -> dict[str, str]:
    """The headers for a file download. The name may hold a user's code, so unsafe characters are replaced."""
    safe = re.sub(r"[^\w.~-]", "_", name)
    plain = re.sub(r"[^ -~]", "_", safe)
    disposition = f'attachment; filename="{plain}"' + f"; filename*=UTF-8''{quote(safe)}" * (plain != safe)
    return {"Content-Type": content_type, "Content-Disposition": disposition}


class RequestRunner:
    """Runs route handlers on two dedicated threads, so that neither the agents nor the health checks wait for them."""

    def __init__(self, source: Source) -> None:
        self.source, self._waiting = source, 0
        self.threads = ThreadPoolExecutor(2, thread_name_prefix="web")

    def as_json(self, view: Callable[[MarketRequest], dict[str, Any]]) -> Handler:
        return self.about_market(lambda asked: json_response({"version": asked.version} | view(asked)))

    def about_market(self, answer: Callable[[MarketRequest], web.Response]) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            asked = await self.asked(request)
            return await self.heavy(lambda: answer(asked))

        return handler

    async def asked(self, request: web.Request) -> MarketRequest:
        code, viewer = clean_code(request.match_info["market"]), viewer_of(request)
        if viewer.sees_market(code):
            if latest := self.source.published().get(code):
                return MarketRequest(request, latest.market, latest.version, viewer.participant, self.source)
            self.require_ready()
            if fault := self.source.withheld().get(code):
                raise RefusalError(503, NOT_NOW if viewer.participant else fault)
            if not self.source.owns(code) and code in await asyncio.to_thread(self.source.all_markets):
                raise RefusalError(
                    421, f"another worker owns the market {code}. Ask the others: /api/markets lists each one's own"
                )
        raise NoSuchRowError(f"nothing has been published for a market {code}")

    def require_ready(self) -> None:
        if self.source.state != "ready":
            raise RefusalError(503, f"this worker is {self.source.state}")

    async def heavy(self, work: Callable[[], Result]) -> Result:
        if self._waiting >= _MOST_WAITING:
            raise RefusalError(503, "too many requests are waiting")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self.threads, work)
        finally:
            self._waiting -= 1
