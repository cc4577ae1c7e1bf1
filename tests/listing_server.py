"""A web server on loopback that lists files as others do, and misbehaves when asked."""

import hashlib
import html
import ssl
import threading
import time
from collections import defaultdict
from contextlib import suppress
from email.utils import formatdate, parsedate_to_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import quote, unquote

FOLDER = "/public/data/"
LONG_AGO = 1_700_000_000


class Request(NamedTuple):
    path: str
    headers: dict
    at: float


def iis(folder, entries):
    rows = (
        f' {time.strftime("%m/%d/%Y %I:%M %p", time.gmtime(modified))} {size} <A HREF="{quote(folder + name)}">'
        f"{html.escape(name)}</A><br>"
        for name, size, modified in entries
    )
    return f'<H1>{folder}</H1><hr><pre><A HREF="/public/">[To Parent Directory]</A><br><br>{"".join(rows)}</pre>'


def apache(folder, entries):
    rows = (
        f'<tr><td><a href="{quote(name)}"><img src="/icons/text.gif"></a></td><td><a href="{quote(name)}">'
        f"{html.escape(name)}</a></td>\n<td>{time.strftime('%F %R', time.gmtime(modified))}</td><td>{size}</td></tr>\n"
        for name, size, modified in entries
    )
    top = '<tr><th><a href="?C=N;O=D">Name</a></th></tr><tr><td><a href="/public/">Parent Directory</a></td></tr>'
    return f"<h1>Index of {folder}</h1><table>{top}{''.join(rows)}</table>"


def nginx(folder, entries):
    rows = (
        f'<a href="{quote(name)}">{html.escape(name[:5])}..&gt;</a>   '
        f"{time.strftime('%d-%b-%Y %R', time.gmtime(modified))}   {size}\r\n"
        for name, size, modified in entries
    )
    return f'<h1>Index of {folder}</h1><hr><pre><a href="../">../</a>\r\n{"".join(rows)}</pre><hr>'


def bare(folder, entries):
    return "".join(f'<li><a href="{quote(name)}">{html.escape(name)}</a></li>' for name, _, _ in entries)


def answer(status, body=b"", **headers):
    """One answer for `Site.next`. A header of None is left out."""

    def give(handler):
        handler.send_response(status)
        for name, value in ({"Content_Length": len(body), "Connection": "close"} | headers).items():
            if value is not None:
                handler.send_header(name.replace("_", "-"), str(value))
        handler.end_headers()
        handler.wfile.write(body)

    return give


class Site:
    """`next` holds answers by name, which are given before any true one. `links` are added to the top page."""

    def __init__(self, style=iis, validators=("ETag", "Last-Modified"), certificate=None):
        self.style, self.validators = style, validators
        self.files, self.next, self.links, self.requests, self.served = {}, defaultdict(list), [], [], []
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.site, self.port = self, self._server.server_port
        if certificate:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self.port}{FOLDER}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def put(self, name, body, modified=LONG_AGO):
        self.files = self.files | {name: (body.encode() if isinstance(body, str) else body, modified)}

    def asked(self, name):
        return [request for request in self.requests if request.path == FOLDER + name]

    def page(self, folder):
        entries = {}
        for name, (body, modified) in self.files.items():
            if name.startswith(folder):
                first, slash, _ = name.removeprefix(folder).partition("/")
                entries[first + slash] = (first + slash, "&lt;dir&gt;" if slash else len(body), modified)
        links = "".join(f'<br><a href="{html.escape(link)}">more</a>' for link in self.links if not folder)
        return (self.style(FOLDER + folder, entries.values()) + links).encode()

    def close(self):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        site, name = self.server.site, unquote(self.path).removeprefix(FOLDER)
        site.requests.append(Request(unquote(self.path), dict(self.headers), time.monotonic()))
        with suppress(ConnectionError):
            (site.next[name].pop(0) if site.next[name] else self._true_answer(site, name))(self)

    def _true_answer(self, site, name):
        if name[-1:] in ("", "/"):
            return answer(200, site.page(name), Content_Type="text/html", Connection=None)
        if name not in site.files:
            return answer(404)
        body, modified = site.files[name]
        known = {"ETag": f'"{hashlib.sha256(body).hexdigest()}"', "Last-Modified": formatdate(modified, usegmt=True)}
        known = {header: known[header] for header in site.validators}
        tag, since = self.headers["If-None-Match"], self.headers["If-Modified-Since"]
        if tag == known.get("ETag", "") if tag else since and int(modified) <= parsedate_to_datetime(since).timestamp():
            return answer(304, Content_Length=None, Connection=None)
        site.served.append(name)
        return answer(200, body, Connection=None, **known)

    def log_message(self, *_):
        pass
