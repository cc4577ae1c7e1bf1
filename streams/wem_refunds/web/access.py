"""Authenticates each request, refuses routes that its token does not open, and writes the access log.

Every request to every route passes through `Gate.admit`. What a participant sees within a route is decided in
`audit/visibility.py`.
"""

import base64
import hmac
import logging
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from aiohttp import web

from wem_refunds.errors import RefundsError
from wem_refunds.settings import WebSettings, is_loopback
from wem_refunds.web.participant_routes import PARTICIPANTS_SEE
from wem_refunds.web.tokens import LIKE_A_TOKEN, Token, TokenFile, digest_of

log = logging.getLogger(__name__)
_OPEN_PATHS = ("/healthz", "/readyz")
# These routes hold no figures, and an open page polls /api/markets every second.
_NOT_WORTH_LOGGING = (*_OPEN_PATHS, "/", "/plotly.js", "/static", "/api/markets")
_MOST_LOGGED = 1_000
NOT_NOW = "these results cannot be shown just now. Settlement can say why"


class RefusalError(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


@dataclass(frozen=True)
class Viewer:
    """Who made a request. With no `participant` it is an operator, and with no `markets` it may see every market."""

    participant: str | None = None
    markets: tuple[str, ...] = ()

    def sees_market(self, code: str) -> bool:
        return not self.markets or code in self.markets


_VIEWER = web.RequestKey("viewer", Viewer)
_TOKEN = web.RequestKey("token", tuple[str, str])


def viewer_of(request: web.Request) -> Viewer:
    """Raises `KeyError` for a request that `Gate.admit` never identified."""
    return request[_VIEWER]


def is_operators(request: web.Request) -> bool:
    return _VIEWER in request and viewer_of(request).participant is None


class Gate:
    def __init__(self, settings: WebSettings) -> None:
        self._settings, self._fault = settings, ""
        self._tokens = TokenFile(settings.tokens) if settings.tokens else None
        # An access log is of use only if it is complete, whatever the log level elsewhere.
        log.setLevel(logging.INFO)

    def admit(self, request: web.Request) -> None:
        if request.path in _OPEN_PATHS:
            return
        request[_VIEWER] = viewer = self._identify(request)
        # A request that matches no route is let through, to get its 404 or 405.
        if viewer.participant is None or request.match_info.http_exception:
            return
        if request.method not in ("GET", "HEAD") or _route_of(request) not in PARTICIPANTS_SEE:
            raise RefusalError(403, "this needs an operator's token")

    async def record(self, request: web.Request, response: web.StreamResponse) -> None:
        """Log a request. This is called as each response starts, so nothing is sent that was not logged."""
        if not self._settings.needs_token or (response.status < 400 and _route_of(request) in _NOT_WORTH_LOGGING):
            return
        token, holder = request.get(_TOKEN, (None, None))
        asked = {"route": self._loggable(request.path), "query": self._loggable(request.rel_url.raw_query_string)}
        who = {"token": token, "holder": holder, "address": request.remote, "method": request.method}
        log.info("request", extra={"fields": who | asked | {"status": response.status}})

    def _identify(self, request: web.Request) -> Viewer:
        settings, offered = self._settings, _offered_token(request)
        if not settings.needs_token:
            # Otherwise any web page could point a name of its own at 127.0.0.1, and read the results.
            if not settings.no_auth and not is_loopback(_host_of(request)):
                raise RefusalError(403, "without a token, this server answers only to localhost and 127.0.0.1")
            return Viewer()
        if settings.token and hmac.compare_digest(offered, settings.token.encode()):
            request[_TOKEN] = "web-token", "operator"
            return Viewer()
        digest = digest_of(offered)
        token = (
            next((listed for listed in self._listed() if hmac.compare_digest(listed.sha256, digest)), None)
            if offered
            else None
        )
        if token is None:
            raise RefusalError(401, "give the token, as a bearer token or as the password")
        request[_TOKEN] = token.id, token.holder
        if token.state != "valid":
            raise RefusalError(401, f"this token is {token.state}. Ask for another")
        return Viewer(token.participant, token.markets)

    def _listed(self) -> list[Token]:
        """The tokens in the file. If it is unreadable, no older copy is used: a token may have been revoked since."""
        try:
            tokens = self._tokens.read() if self._tokens else []
        except RefundsError as error:
            if self._fault != str(error):
                self._fault = str(error)
                log.error("no token from the file is accepted, because %s", error)
            raise RefusalError(503, "the server cannot read its file of tokens. Its log says why") from None
        if self._fault:
            self._fault = ""
            log.info("the file of tokens can be read again")
        return tokens

    def _loggable(self, text: str) -> str:
        """The text with any token masked, since someone may put a token in the address by mistake."""
        text = LIKE_A_TOKEN.sub("[secret]", unquote(text))
        if shared := self._settings.token:
            text = text.replace(shared, "[secret]").replace(shared.replace(" ", "+"), "[secret]")
        return text[:_MOST_LOGGED].replace("\n", "\\n")


def _route_of(request: web.Request) -> str | None:
    resource = request.match_info.route.resource
    return resource.canonical if resource is not None else None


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
