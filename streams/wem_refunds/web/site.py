"""The page and the API on an aiohttp application, and who may reach them."""

import base64
import hmac
import logging
import sys
from contextlib import suppress
from pathlib import Path

import faust
from aiohttp import web
from aiohttp.typedefs import Handler
from confluent_kafka import KafkaException

from wem_refunds.agents.app import site_of
from wem_refunds.agents.settings import WebSettings, is_loopback
from wem_refunds.agents.worker import Worker
from wem_refunds.errors import BadValueError, NoSuchRowError, RefundsError
from wem_refunds.outputs.html import plotly_script
from wem_refunds.web.api import Api, RefusalError, json_response
from wem_refunds.web.health import add_health_routes
from wem_refunds.web.source import Source, WorkerSource

log = logging.getLogger(__name__)
_STATIC = Path(__file__).with_name("static")
_OPEN_PATHS = ("/healthz", "/readyz")
_HEADERS = {
    # plotly sets styles inline. Nothing else may come from anywhere but this server.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def add_worker_site(app: faust.App, worker: Worker) -> None:
    """Everything that a worker serves, if it was given a port."""
    if settings := worker.settings.web:
        # The agents give up the GIL at every NumPy call, and must get it back quickly from a busy request.
        sys.setswitchinterval(0.0005)
        add_health_routes(site_of(app), worker)
        add_site(site_of(app), WorkerSource(worker), settings)
        log.info("serving", extra={"fields": {"url": settings.url}})


def add_site(site: web.Application, source: Source, settings: WebSettings) -> None:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            _admit(request, settings)
            return await handler(request)
        except (RefusalError, web.HTTPError) as error:
            response = json_response({"error": getattr(error, "reason", str(error))}, error.status)
            if error.status == 401:
                response.headers["WWW-Authenticate"] = 'Basic realm="wem-refunds: the password is the token"'
            return response
        except (BadValueError, RefundsError, KafkaException) as error:
            status = 400 if isinstance(error, BadValueError) else 404 if isinstance(error, NoSuchRowError) else 503
            return json_response({"error": str(error)}, status)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        response.headers["Cache-Control"] = "no-store" if request.path.startswith("/api/") else "no-cache"

    def file(path: Path) -> Handler:
        async def handler(request: web.Request) -> web.FileResponse:
            return web.FileResponse(path)

        return handler

    api = Api(source)
    site.middlewares.append(guard)
    site.on_response_prepare.append(add_headers)
    site.on_cleanup.append(api.close)
    site.add_routes(api.routes())
    site.add_routes([web.get("/", file(_STATIC / "index.html")), web.get("/plotly.js", file(plotly_script()))])
    site.add_routes([web.static("/static", _STATIC)])


def _admit(request: web.Request, settings: WebSettings) -> None:
    if request.path in _OPEN_PATHS:
        return
    if settings.token:
        if not hmac.compare_digest(_offered_token(request), settings.token.encode()):
            raise RefusalError(401, "give the token, as a bearer token or as the password")
    # Otherwise any web page could point a name of its own at 127.0.0.1, and read the results.
    elif not settings.no_auth and not is_loopback(_host_of(request)):
        raise RefusalError(403, "without a token, this server answers only to localhost and 127.0.0.1")


def _host_of(request: web.Request) -> str:
    try:
        return request.url.host or ""
    except ValueError:
        return ""


def _offered_token(request: web.Request) -> bytes:
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.encode("utf-8", "replace") if scheme.lower() == "bearer" else b""
