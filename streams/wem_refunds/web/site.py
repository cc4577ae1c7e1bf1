"""Sets up the aiohttp application: the page, the API, security headers and error responses."""

import logging
import sys
from pathlib import Path

import faust
from aiohttp import web
from aiohttp.typedefs import Handler
from confluent_kafka import KafkaException

from wem_refunds.agents.app import site_of
from wem_refunds.agents.worker import Worker
from wem_refunds.errors import BadValueError, NoSuchRowError, RefundsError
from wem_refunds.outputs.html import plotly_script
from wem_refunds.settings import WebSettings
from wem_refunds.web.access import NOT_NOW, Gate, RefusalError, is_operators
from wem_refunds.web.answering import json_response
from wem_refunds.web.api import Api
from wem_refunds.web.health import add_health_routes
from wem_refunds.web.source import Source, WorkerSource

log = logging.getLogger(__name__)
_STATIC = Path(__file__).with_name("static")
_HEADERS = {
    # The charts set styles inline. Nothing else may come from anywhere but this server.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def add_worker_site(app: faust.App, worker: Worker) -> None:
    """Add the page, the API and the health routes to a worker, if it was given a port."""
    if settings := worker.settings.web:
        # The agents give up the GIL at every NumPy call, and must get it back quickly from a busy request.
        sys.setswitchinterval(0.0005)
        add_health_routes(site_of(app), worker)
        add_site(site_of(app), WorkerSource(worker), settings)
        log.info("serving", extra={"fields": {"url": settings.url}})


def add_site(site: web.Application, source: Source, settings: WebSettings) -> None:
    gate = Gate(settings)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            gate.admit(request)
            return await handler(request)
        except (RefusalError, web.HTTPError) as error:
            response = json_response({"error": getattr(error, "reason", str(error))}, error.status)
            if error.status == 401:
                response.headers["WWW-Authenticate"] = 'Basic realm="wem-refunds: the password is the token"'
            return response
        except (BadValueError, RefundsError, KafkaException) as error:
            status = 400 if isinstance(error, BadValueError) else 404 if isinstance(error, NoSuchRowError) else 503
            if status == 503 and not is_operators(request):
                # A fault in Kafka or in a calculation can quote anyone's input.
                log.warning("a participant's request failed: %s", error)
                return json_response({"error": NOT_NOW}, status)
            return json_response({"error": str(error)}, status)

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        response.headers["Cache-Control"] = "no-store" if request.path.startswith("/api/") else "no-cache"

    def file(path: Path) -> Handler:
        async def handler(request: web.Request) -> web.FileResponse:
            return web.FileResponse(path)

        return handler

    api = Api(source)
    site.middlewares.insert(0, guard)
    site.on_response_prepare.extend([add_headers, gate.record])
    site.on_cleanup.append(api.close)
    site.add_routes(api.routes())
    # The page no longer loads plotly, but the route was released.
    site.add_routes([web.get("/", file(_STATIC / "index.html")), web.get("/plotly.js", file(plotly_script()))])
    site.add_routes([web.static("/static", _STATIC)])
